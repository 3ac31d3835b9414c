"""An operator's month under a real `occasio serve` with a password, in Chromium and with no shell.

Set OCCASIO_SCREENS to a folder to get a picture of each screen.
"""

import os
import re
from pathlib import Path
from types import SimpleNamespace

import duckdb
import httpx
import polars as pl
import pytest
from playwright.sync_api import expect, sync_playwright

from occasio.cli.main import execute
from tests.conftest import free_port
from tests.flows.services import PATIENCE, Api, Command, month, populations, until, webhook, with_slip
from tests.flows.test_browser import CHROMIUM, OFFLINE
from tests.surveys import SurveyFolder

pytestmark = pytest.mark.slow
USER, PASSWORD = "operator", "long-and-odd"
NAME, PERIOD = "retail (east)", month(-1)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder, port, tables = tmp_path_factory.mktemp("month"), free_port(), populations(-4, -3, -2, -1)
    base, secret = f"http://127.0.0.1:{port}", f"{USER}:{PASSWORD}"
    with webhook() as (hook, messages):
        survey = SurveyFolder(folder / "retail", name=NAME, schedule={"notify": hook}).add(
            tables, responses=False
        )
        survey.add({period: table for period, table in tables.items() if period != PERIOD}).work()
        assert execute(["approve", str(survey.path), "--earlier"]) == 0
        arguments = ("serve", survey.path, "--port", port)
        with Command(folder / "home", *arguments, PREFECT_SERVER_API_AUTH_STRING=secret) as command:
            command.says("The Prefect UI is at")
            api = Api(f"{base}/api", secret)
            yield SimpleNamespace(**locals())


class Operator:
    def __init__(self, page, base):
        self.page, self.base, self.screens = page, base, 0

    def look(self, title):
        self.screens += 1
        if folder := os.environ.get("OCCASIO_SCREENS"):
            self.page.wait_for_timeout(1500)
            self.page.screenshot(path=Path(folder) / f"{self.screens:02}-{title}.png")

    def reloads(self):
        # Prefect's UI forgets the password if it is reloaded while it checks it.
        expect(self.page.get_by_role("link", name="Deployments", exact=True).first).to_be_visible()
        self.page.reload()

    def start(self, deployment, **fields):
        """Fill in a deployment's form, and land on the page of its run."""
        page = self.page
        # Otherwise the last run's notice, with its own link, may still be on the screen.
        self.reloads()
        page.get_by_role("link", name="Deployments", exact=True).first.click()
        link = page.get_by_role("link", name=deployment, exact=True)
        expect(link).to_be_visible()
        self.look("deployments")
        link.click()
        page.get_by_role("button", name="Run", exact=True).click()
        page.get_by_role("menuitem", name="Custom run").click()
        expect(page.get_by_text("The path of the survey's survey.toml.")).to_be_visible()
        for name, text in fields.items():
            page.get_by_label(re.compile(f"^{name}", re.IGNORECASE)).fill(text)
        self.look("form")
        page.get_by_role("button", name="Submit").click()
        page.get_by_role("button", name="View run").or_(
            page.get_by_role("link", name="View run")
        ).first.click()
        page.wait_for_url("**/runs/flow-run/*")

    def sees(self, state):
        expect(self.page.get_by_text(state, exact=True).first).to_be_visible()
        self.look(state)

    def opens_the_artifact(self, heading):
        self.reloads()
        self.page.get_by_role("tab", name="Artifacts").click()
        self.page.get_by_role("link").filter(has_text="-last-").click()
        expect(self.page.get_by_role("heading", name=heading)).to_be_visible()
        self.look("artifact")


@pytest.fixture
def operator(served):
    if CHROMIUM is None:
        pytest.skip("no chromium on PATH: install it to test the pages")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE, timeout=1000 * PATIENCE)
        # The browser asks for these when a report is opened.
        credentials = {"username": USER, "password": PASSWORD}
        page = browser.new_page(viewport={"width": 1400, "height": 1000}, http_credentials=credentials)
        page.set_default_timeout(1000 * PATIENCE)
        expect.set_options(timeout=1000 * PATIENCE)
        page.route(lambda url: not url.startswith(f"{served.base}/"), lambda route: route.abort())
        yield Operator(page, served.base)


def test_an_operator_takes_a_month_from_a_slip_to_a_backup(served, operator):
    page, survey, correct = operator.page, served.survey, served.tables[PERIOD]
    page.goto(served.base)
    page.locator("input[type=password]").fill(served.secret)
    page.keyboard.press("Enter")

    survey.put("responses", PERIOD, with_slip(survey, PERIOD, correct)[0])
    operator.start(NAME)
    operator.sees("NeedsReview")
    (alert,) = until(lambda: served.messages, "the alert")
    assert alert["subject"] == f"{NAME} {PERIOD}: NeedsReview"
    page.goto(alert["body"].splitlines()[-1])
    operator.sees("NeedsReview")
    operator.opens_the_artifact(f"NeedsReview: {NAME}")
    expect(page.get_by_text(f"{PERIOD} needs review:").first).to_be_visible()

    survey.put("responses", PERIOD, correct)
    operator.start(NAME)
    operator.sees("Completed")
    operator.opens_the_artifact(f"Completed: {NAME}")
    level = survey.estimate(PERIOD, estimator="composite")["estimate"]
    expect(page.get_by_role("cell", name=f"{level:,.0f}")).to_be_visible()
    page.get_by_role("link", name=f"Open the report for {PERIOD}").click()
    expect(page.locator("#state h2")).to_contain_text("vintage 2")
    operator.look("report")
    page.go_back()

    operator.start(f"{NAME} approve", by="the operator")
    operator.sees("Approved")
    series = pl.read_csv(survey.path / "published/series.csv", infer_schema_length=None)
    wanted = {"period": PERIOD, "domain": "all", "statistic": "level", "estimator": "composite"}
    assert series.filter(**wanted)["estimate"].item() == level

    operator.start(f"{NAME} backup")
    operator.sees("BackedUp")
    (backup,) = (survey.path / "backups").iterdir()
    with duckdb.connect(backup, read_only=True) as copy:
        assert (PERIOD, 2, "the operator") in copy.sql(
            "SELECT period, vintage, approved_by FROM approvals"
        ).fetchall()

    operator.opens_the_artifact(f"BackedUp: {NAME}")
    page.get_by_role("link", name="All surveys").click()
    newest = page.get_by_role("link", name=re.compile("^[0-9a-f]{8}$")).first
    expect(newest).to_be_visible()
    operator.look("overviews")
    newest.click()
    expect(page.get_by_role("row").filter(has_text=NAME)).to_contain_text("BackedUp")
    operator.look("overview")
    page.get_by_role("link", name=PERIOD, exact=True).click()
    expect(page.get_by_role("heading", name="Approved for publication")).to_be_visible()
    operator.look("approved-report")
    assert len(served.messages) == 1
    assert "Traceback" not in served.command.output


def test_a_report_takes_the_password_and_no_other_file_is_served(served):
    folder, earlier = served.survey.path, month(-2)
    report = f"/reports/{NAME}/{earlier}"
    with httpx.Client(
        base_url=served.base, auth=(USER, PASSWORD), trust_env=False, timeout=PATIENCE
    ) as client:
        page = client.get(report)
        written = (folder / "output" / earlier / "report.html").read_text(encoding="utf-8")
        assert page.text == written.replace('href="../', 'href="').replace('/report.html"', '"')
        assert page.headers["Content-Security-Policy"].startswith("sandbox;")
        assert [client.get(report, auth=each).status_code for each in (None, (USER, "guess"))] == [401, 401]
        assert client.get(report, headers={"Origin": "https://other.example"}).status_code == 403
        assert client.post(report).status_code == 405

        (folder / "output/2001-01").mkdir()
        (folder / "output/2001-01/report.html").symlink_to(folder / "survey.toml")
        tails = ["sample.csv", "report.html", "%2e%2e/%2e%2e/survey.toml"]
        others = [f"{earlier}/{tail}" for tail in tails] + [
            "",
            "%2e%2e",
            "..%2fsurvey.toml",
            "2001-01",
            "2002-01",
        ]
        for path in [*(f"/reports/{NAME}/{each}" for each in others), f"/reports/%2e%2e/{earlier}"]:
            assert client.get(path).status_code == 404, path
