"""An operator's month under a real `occasio serve` with a password, in Chromium and with no shell.

Set OCCASIO_SCREENS to a folder to get a picture of each screen.
"""

import os
import re
import sqlite3
import threading
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import duckdb
import httpx
import polars as pl
import pytest
from playwright.sync_api import expect, sync_playwright

from occasio.cli.main import execute
from testkit.surveys import SurveyFolder
from tests.conftest import free_port
from tests.flows.services import PATIENCE, Api, Command, month, populations, until, webhook, with_slip
from tests.flows.test_browser import CHROMIUM, OFFLINE

pytestmark = pytest.mark.slow
USER, PASSWORD = "operator", "long-and-odd"
NAME, PERIOD = "retail (east)", month(-1)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """Two surveys. The one that comes last by name has just run into a unit error."""
    folder, port = tmp_path_factory.mktemp("month"), free_port()
    base, secret = f"http://127.0.0.1:{port}", f"{USER}:{PASSWORD}"
    contact = pl.format("<b>{}</b> MARKER 555 0100", "unit_id")
    tables = {
        period: table.with_columns(contact=contact) for period, table in populations(-3, -2, -1).items()
    }
    calm = SurveyFolder(folder / "building", name="building").add(populations(-1), responses=False)
    calm.work()
    with webhook() as (hook, messages):
        survey = SurveyFolder(folder / "retail", name=NAME, schedule={"notify": hook, "backup_keep": None})
        survey.add(tables, responses=False).add(
            {each: tables[each] for each in (month(-3), month(-2))}
        ).work()
        assert execute(["approve", str(survey.path), "--earlier"]) == 0
        slipped, unit = with_slip(survey, PERIOD, tables[PERIOD])
        silent = survey.read(PERIOD).filter(pl.col("unit_id") != unit)["unit_id"][0]
        survey.put("responses", PERIOD, slipped.filter(pl.col("unit_id") != silent))
        arguments = ("serve", calm.path, survey.path, "--port", port, "--show-units")
        with Command(folder / "home", *arguments, PREFECT_SERVER_API_AUTH_STRING=secret) as command:
            command.says("The Prefect UI is at")
            api = Api(f"{base}/api", secret)
            found = api.ended(api.start(NAME))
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

    def opens_the_surveys(self, state):
        """Gives the part of the page that is about the survey."""
        self.page.goto(f"{self.base}/surveys")
        card = self.page.get_by_role("article", name=NAME)
        assert card.locator(".state").inner_text() == state
        self.look("surveys")
        return card

    def submits(self, **fields):
        """Fill in the form that is open, and land on the page of its run."""
        page = self.page
        expect(page.get_by_text("The path of the survey's survey.toml.")).to_be_visible()
        for name, text in fields.items():
            self.box(name).fill(text)
        self.look("form")
        with page.expect_response("**/create_flow_run") as answer:
            page.get_by_role("button", name="Submit").click()
        assert answer.value.ok, answer.value.text()
        page.get_by_role("button", name="View run").or_(
            page.get_by_role("link", name="View run")
        ).first.click()
        page.wait_for_url("**/runs/flow-run/*")

    def box(self, name):
        return self.page.get_by_label(re.compile(f"^{name}", re.IGNORECASE))

    def looks_on_a_phone(self):
        page, size = self.page, self.page.viewport_size
        page.set_viewport_size({"width": 360, "height": 1500})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.locator("script, link, img").count() == 0
        self.look("phone")
        page.set_viewport_size(size)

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
        page = browser.new_page(viewport={"width": 1400, "height": 1000})
        page.set_default_timeout(1000 * PATIENCE)
        expect.set_options(timeout=1000 * PATIENCE)
        page.route(lambda url: not url.startswith(f"{served.base}/"), lambda route: route.abort())
        yield Operator(page, served.base)


def test_an_operator_finds_the_review_and_the_unit_and_follows_the_month_to_its_release(served, operator):
    page, survey = operator.page, served.survey
    page.goto(re.match(r"Start at (\S+),", served.command.output)[1])
    operator.look("sign-in")
    page.get_by_label("Paste the whole password").fill(served.secret)
    page.get_by_role("button", name="Sign in").click()
    expect(page.get_by_role("heading", name="Surveys", exact=True)).to_be_visible()
    assert page.locator("article h2").all_inner_texts() == [NAME, "building"]
    assert page.locator(".state").all_inner_texts() == [f"{PERIOD} needs review", "Waiting for responses"]
    assert served.unit not in page.content()
    operator.look("surveys")
    operator.looks_on_a_phone()

    page.get_by_role("link", name="Whom to call").click()
    first = page.locator("article").nth(1)
    assert first.locator("h3").inner_text() == served.unit
    assert f"<b>{served.unit}</b> MARKER 555 0100" in first.inner_text()
    assert page.locator("article h3").last.inner_text() == served.silent
    operator.look("whom-to-call")
    operator.looks_on_a_phone()
    page.get_by_role("link", name=f"Back to {NAME}").click()

    page.get_by_role("link", name="Read the report").first.click()
    expect(page.locator("h1")).to_contain_text(PERIOD)
    operator.look("report")
    page.locator("a[rel=prev]").click()
    expect(page.locator("h1")).to_contain_text(month(-2))
    page.get_by_role("link", name=NAME).click()
    page.get_by_role("link", name="All surveys").click()

    page.get_by_role("link", name="Prefect's dashboard").click()
    expect(page.get_by_role("tab", name="failed-crashed runs")).to_have_text("1")
    page.get_by_role("button", expanded=False).filter(has_text="needs-review").press("Enter")
    operator.sees("AwaitsReview")
    page.get_by_role("link", name=f"{NAME} {PERIOD} review", exact=True).click()
    expect(page.get_by_text(f"The next step is at {served.base}/surveys").first).to_be_visible()
    operator.look("reminder")

    (alert,) = until(lambda: served.messages, "the alert")
    assert alert["subject"] == f"{NAME} {PERIOD}: NeedsReview"
    assert f"All surveys: {served.base}/surveys\n" in alert["body"]
    page.goto(alert["body"].splitlines()[-1])
    operator.sees("NeedsReview")
    operator.opens_the_artifact(f"NeedsReview: {NAME}")
    expect(page.get_by_text(f"{PERIOD} needs review:").first).to_be_visible()
    page.get_by_role("link", name="All surveys").click()
    expect(page.get_by_role("heading", name="Surveys", exact=True)).to_be_visible()

    survey.put("responses", PERIOD, served.tables[PERIOD])
    operator.opens_the_surveys("A run is due").get_by_role("button", name="Run").click()
    page.get_by_role("link", name="Follow it in Prefect").click()
    operator.sees("Completed")
    operator.opens_the_artifact(f"Completed: {NAME}")
    level = survey.estimate(PERIOD, estimator="composite")["estimate"]
    # Prefect was shown the figure with the unit error, and the difference would be the unit's value.
    expect(page.get_by_text("Prefect is not shown this draft's figures").first).to_be_visible()
    assert f"{level:,.0f}" not in page.content()
    page.get_by_role("link", name=f"Open the report for {PERIOD}").click()
    expect(page.locator("#state h2")).to_contain_text("vintage 2")

    card = operator.opens_the_surveys(f"{PERIOD} waits for approval")
    assert f"Release 1 has {month(-3)} to {month(-2)}" in card.inner_text()
    card.get_by_role("link", name="Go to the draft").click()
    page.get_by_label("Your name").fill("the operator")
    page.get_by_role("button", name=f"Approve and publish {PERIOD}").click()
    expect(page.locator(".state")).to_have_text("Up to date")
    series = pl.read_csv(survey.path / "published/series.csv", infer_schema_length=None)
    wanted = {"period": PERIOD, "domain": "all", "statistic": "level", "estimator": "composite"}
    assert series.filter(**wanted).select("estimate", "release").row(0) == pytest.approx(
        (level, 2), rel=1e-11
    )

    page.get_by_role("link", name="Back up").click()
    operator.submits()
    operator.sees("BackedUp")
    backup = max((survey.path / "backups").iterdir())
    with duckdb.connect(backup, read_only=True) as copy:
        approvals = copy.sql("SELECT period, vintage, approved_by FROM approvals").fetchall()
    assert (PERIOD, 2, "the operator") in approvals

    assert execute(["verify", str(survey.path)]) == 0
    card = operator.opens_the_surveys("Up to date")
    facts = dict(zip(card.locator("dt").all_inner_texts(), card.locator("dd").all_inner_texts(), strict=True))
    assert facts["Published"].startswith(f"{PERIOD}, vintage 2\nturnover {level:,.0f}")
    assert facts["Not approved"] == "Nothing waits"
    assert facts["Last backup"].endswith("UTC, on the store's own disk")
    assert facts["Last verification"].startswith("Verified,")
    card.get_by_role("link", name=PERIOD, exact=True).click()
    expect(page.get_by_role("heading", name="Approved for publication")).to_be_visible()

    page.goto(f"{served.base}/v2/dashboard")
    expect(page.get_by_text("You currently have 0 failed or crashed runs.")).to_be_visible()
    operator.look("dashboard")
    overviews = {"artifacts": {"key": {"any_": ["occasio-overview"]}}, "sort": "CREATED_DESC"}
    page.goto(
        f"{served.base}/v2/artifacts/artifact/{served.api.call('/artifacts/filter', **overviews)[0]['id']}"
    )
    expect(page.get_by_role("row").filter(has_text=NAME)).to_contain_text("Up to date")
    operator.look("overview")

    assert len(served.messages) == 1
    assert "Traceback" not in served.command.output
    kept = b"".join(file.read_bytes() for file in (served.folder / "home").glob("prefect.db*"))
    assert [each for each in (served.unit, "MARKER") if each.encode() in kept] == []


def test_a_form_sent_while_prefect_s_database_is_busy_makes_one_run(served):
    form = f"{served.base}/api/deployments/{served.api.deployment('building')['id']}/create_flow_run"
    with closing(
        sqlite3.connect(served.folder / "home/prefect.db", PATIENCE, check_same_thread=False)
    ) as other:
        other.execute("BEGIN IMMEDIATE")
        (writer := threading.Timer(2, other.rollback)).start()
        answer = httpx.post(form, json={}, auth=(USER, PASSWORD), trust_env=False, timeout=PATIENCE)
        writer.join()
    assert answer.status_code == 201
    served.api.ended(answer.json())
    assert len(served.api.runs("building", "SCHEDULED", "PENDING", "RUNNING", "COMPLETED")) == 1


def test_the_pages_take_the_password(served):
    with httpx.Client(base_url=served.base, trust_env=False, timeout=PATIENCE) as client:
        for page in ("/surveys", f"/surveys/{NAME}/{PERIOD}/review"):
            answers = [client.get(page, auth=each) for each in (None, (USER, "guess"), (USER, PASSWORD))]
            assert [each.status_code for each in answers] == [401, 401, 200]
            assert answers[-1].headers["Cache-Control"] == "no-store"
        for page in (f"/surveys/building/{PERIOD}/review", f"/surveys/other/{PERIOD}/review"):
            assert client.get(page, auth=(USER, PASSWORD)).status_code == 404


def test_a_report_takes_the_password_and_no_other_file_is_served(served):
    folder, earlier = served.survey.path, month(-2)
    report = f"/reports/{NAME}/{earlier}"
    with httpx.Client(
        base_url=served.base, auth=(USER, PASSWORD), trust_env=False, timeout=PATIENCE
    ) as client:
        page = client.get(report)
        written = (folder / "output" / earlier / "report.html").read_text(encoding="utf-8")
        assert re.sub("<nav style.*?</nav>", "", page.text, count=1) == written
        assert client.get(f"{report}/report.html").text == page.text
        moved = client.get(report, headers={"Accept": "text/html"}, follow_redirects=True)
        assert moved.url.path == f"{report}/report.html", "where its links to other periods hold"
        assert page.headers["Content-Security-Policy"].startswith("sandbox;")
        assert [client.get(report, auth=each).status_code for each in (None, (USER, "guess"))] == [401, 401]
        assert client.get(report, headers={"Origin": "https://other.example"}).status_code == 403
        assert client.post(report).status_code == 405

        (folder / "output/2001-01").mkdir()
        (folder / "output/2001-01/report.html").symlink_to(folder / "survey.toml")
        tails = ["sample.csv", "report.html/sample.csv", "%2e%2e/%2e%2e/survey.toml"]
        others = [f"{earlier}/{tail}" for tail in tails] + [
            "",
            "%2e%2e",
            "..%2fsurvey.toml",
            "2001-01",
            "2002-01",
        ]
        for path in [*(f"/reports/{NAME}/{each}" for each in others), f"/reports/%2e%2e/{earlier}"]:
            assert client.get(path).status_code == 404, path
