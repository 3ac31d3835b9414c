"""A month from an uploaded file to a downloaded release, in Chromium with no script and no shell.

Set OCCASIO_SCREENS to a folder to get a picture of each screen, on a laptop and on a phone in the dark.
"""

import os
import re
import socket
from pathlib import Path
from types import SimpleNamespace

import httpx
import polars as pl
import pytest
from playwright.sync_api import expect, sync_playwright

from testkit.price_surveys import priced
from testkit.surveys import SurveyFolder, registers
from tests.conftest import free_port
from tests.flows.services import PATIENCE, Api, Command, until
from tests.flows.test_browser import CHROMIUM, OFFLINE

pytestmark = pytest.mark.slow
JANUARY, FEBRUARY = registers(2).values()
SHOPS = pl.DataFrame(
    {"unit_id": [f"shop{n}" for n in range(12)], "group": "food", "item": "bread", "size": 5}
)
PRICES = [
    SHOPS.select("unit_id", product=pl.lit("rye"), price=2 + step * (pl.int_range(pl.len()) + 1) / 200)
    for step in (0, 1)
]


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """January is estimated in each survey. February is the operator's."""
    folder, port = tmp_path_factory.mktemp("desk"), free_port()
    surveys = {
        name: SurveyFolder(folder / name, name=name, release={"decimals": None})
        for name in ("trade", "ppi", "spare")
    }
    priced(surveys["ppi"]).put("frames", "2026-01", SHOPS)
    surveys["ppi"].put("responses", "2026-01", PRICES[0])
    for name, survey in surveys.items():
        (survey if name == "ppi" else survey.add({"2026-01": JANUARY})).work()
    arguments = ("serve", *(each.path for each in surveys.values()), "--port", port, "--show-units")
    with Command(folder / "home", *arguments) as command:
        password, base = command.password(), f"http://127.0.0.1:{port}"
        with httpx.Client(
            base_url=base, auth=tuple(password.split(":")), trust_env=False, timeout=PATIENCE
        ) as client:
            yield SimpleNamespace(**locals(), api=Api(f"{base}/api", password))


class Operator:
    def __init__(self, page, name):
        self.page, self.name, self.screens = page, name, 0

    def look(self, title):
        """No screen is wider than a phone."""
        self.screens += 1
        for device, width, scheme in (("phone", 375, "dark"), ("laptop", 1280, "light")):
            self.page.set_viewport_size({"width": width, "height": 800})
            self.page.emulate_media(color_scheme=scheme)
            assert self.page.evaluate("document.documentElement.scrollWidth") <= width
            if folder := os.environ.get("OCCASIO_SCREENS"):
                path = Path(folder) / f"{self.name}-{self.screens:02}-{title}-{device}.png"
                self.page.screenshot(path=path, full_page=True)

    def sends(self, kind, table, verdict):
        form = self.page.get_by_role("form", name=kind)
        expect(form.get_by_label("Period")).to_have_value("2026-02")
        content = {"name": "feb (final).csv", "mimeType": "text/csv", "buffer": table.write_csv().encode()}
        form.locator("[type=file]").set_input_files(content)
        form.locator("button").click()
        expect(self.page.locator("h2")).to_have_text(verdict)
        self.look("checked")

    def presses(self, button, state):
        self.page.get_by_role("button", name=button).first.click()
        expect(self.page.get_by_role("article", name="State").locator(".state")).to_have_text(state)
        self.look("survey")

    def approves(self):
        """Gives the draft's headline, as its readers would see it."""
        page = self.page
        page.get_by_role("link", name="Read it as its readers would").click()
        read = page.locator("body").inner_text()
        self.look("draft")
        page.get_by_role("link", name="Go back to approve it").click()
        page.get_by_label("Your name").fill("the operator")
        self.presses("Approve and publish", "Up to date")
        with page.expect_download() as download:
            page.get_by_role("link", name="series.csv").click()
        rows = pl.read_csv(download.value.path(), infer_schema_length=None)
        level = rows.filter(period="2026-02", domain="all", statistic="level")["estimate"].item()
        assert f"{level:,}".removesuffix(".0") in read
        return level


@pytest.mark.skipif(CHROMIUM is None, reason="no chromium on PATH: install it to test the pages")
@pytest.mark.parametrize("name", ["trade", "ppi"])
def test_an_operator_takes_a_month_through_a_unit_error_and_a_late_return_to_its_release(served, name):
    frame, returns, column = (
        (SHOPS, PRICES[1], "price") if name == "ppi" else (FEBRUARY.drop("turnover"), FEBRUARY, "turnover")
    )
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE, timeout=1000 * PATIENCE)
        page = browser.new_context(java_script_enabled=False).new_page()
        page.set_default_timeout(1000 * PATIENCE)
        expect.set_options(timeout=1000 * PATIENCE)
        page.route(lambda url: not url.startswith(f"{served.base}/"), lambda route: route.abort())
        operator = Operator(page, name)
        page.goto(f"{served.base}/surveys")
        page.get_by_label("Paste the whole password").fill(served.password)
        page.get_by_role("button", name="Sign in").click()
        operator.look("surveys")
        page.get_by_role("link", name=name, exact=True).click()

        operator.sends("Frame", frame, "The file can be used")
        operator.presses("Use this file, and run", "2026-01 waits for approval")
        with page.expect_download() as download:
            page.get_by_role("link", name="The sample of 2026-02").click()
        sample = pl.read_csv(download.value.path(), infer_schema=False)["unit_id"]
        returns, (mistaken, late) = returns.filter(pl.col("unit_id").is_in(sample.implode())), sample[-2:]
        true = returns.filter(unit_id=mistaken)[column].item()
        sent = returns.with_columns(pl.col(column) * pl.when(unit_id=mistaken).then(1000).otherwise(1))
        operator.sends(
            "Responses",
            sent.filter(pl.col("unit_id") != late),
            "The file can be used, but the period will need review",
        )
        operator.presses("Use this file, and run", "2026-02 needs review")

        page.get_by_role("link", name="Whom to call", exact=True).click()
        operator.look("whom-to-call")
        unit = page.get_by_role("article", name=mistaken, exact=True)
        unit.get_by_label("Correct").check()
        for label, text in {
            "True value": str(true),
            "Reason": "MARKER called",
            "Your name": "the operator",
        }.items():
            unit.get_by_label(label).fill(text)
        unit.get_by_role("button", name="Record").click()
        expect(unit).to_contain_text("by the operator: MARKER called")
        operator.look("decided")
        operator.presses("Run with the new decisions", "2026-02 waits for approval")
        first = operator.approves()

        operator.sends("Responses", sent, "The file can be used")
        operator.presses("Use this file, and run", "2026-02 waits for approval")
        expect(page.get_by_role("article", name="Draft")).to_contain_text("Will be revised")
        assert operator.approves() != first
        page.get_by_role("link", name="Whom to call in 2026-02").click()
        expect(unit.first).to_contain_text("Corrected")
        page.get_by_role("link", name=f"Back to {name}").click()
        page.get_by_role("link", name="Any domain's series").click()
        page.get_by_label("Domain").select_option(index=1)
        page.get_by_role("button", name="Show").click()
        expect(page.locator("tbody th")).to_have_text(["2026-02", "2026-01"])
        operator.look("series")
        page.goto(f"{served.base}/reports/{name}/2026-02")
        operator.look("report")

    survey = served.surveys[name]
    assert survey.query("SELECT unit_id, reported, value FROM corrections") == [(mistaken, 1000 * true, true)]
    assert len(list((survey.path / "replaced").glob("*/responses/*"))) == 1
    kept = b"".join(file.read_bytes() for file in (served.folder / "home").glob("prefect.db*"))
    assert [each for each in (mistaken, "MARKER") if each.encode() in kept] == []
    assert "Traceback" not in served.command.output


def approval_form(served):
    page = served.client.get("/surveys/spare").text
    form = re.search(r'(?s)<form[^>]*/approve".*?</form>', page)[0]
    return {**dict(re.findall(r'name="(\w+)" value="([^"]*)"', form)), "by": "the operator"}


def test_a_form_from_another_website_or_without_the_password_does_nothing(served):
    form = approval_form(served)
    for path in ("approve", "run", "use-file", "check-file", "2026-01/decide"):
        address = f"/surveys/spare/{path}"
        assert (
            served.client.post(address, data=form, headers={"Origin": "https://other.example"}).status_code
            == 403
        )
        assert served.client.post(address, data=form, auth=None).status_code == 401
    assert served.api.runs("spare approve", "SCHEDULED", "PENDING", "RUNNING", "COMPLETED", "FAILED") == []


def test_a_faulty_upload_names_its_line_and_replaces_nothing(served):
    file, fields = (
        served.surveys["spare"].path / "responses/2026-01.csv",
        {"kind": "responses", "period": "2026-01"},
    )
    before, address = file.read_bytes(), "/surveys/spare/check-file"
    faulty = JANUARY.with_columns(turnover=pl.lit("<b>lots</b>")).write_csv()
    answer = served.client.post(address, data=fields, files={"file": ("../../survey.csv", faulty)})
    assert (answer.status_code, "responses/2026-01.csv, line" in answer.text) == (422, True)
    assert ("&lt;b&gt;lots" in answer.text, "Use this file" in answer.text) == (True, False)
    assert served.client.post(address, data=fields, files={"file": ("run.exe", b"MZ")}).status_code == 409
    signed = served.client.auth._auth_header
    with socket.create_connection(("127.0.0.1", served.port), PATIENCE) as raw:
        lines = [
            f"POST {address} HTTP/1.1",
            "Host: x",
            f"Authorization: {signed}",
            f"Content-Length: {10**9}",
        ]
        raw.sendall("\r\n".join([*lines, "", ""]).encode())
        assert raw.recv(100).startswith(b"HTTP/1.1 413"), "before any of it is sent"
    assert file.read_bytes() == before


def test_a_stale_draft_is_refused_and_a_form_that_is_sent_twice_approves_once(served):
    survey, stale = served.surveys["spare"], approval_form(served)
    survey.put("responses", "2026-01", JANUARY.with_columns(pl.col("turnover") * 1.01))
    survey.work()
    refused = served.client.post("/surveys/spare/approve", data=stale)
    assert (refused.status_code, "The draft has changed" in refused.text) == (409, True)
    assert "Approve and publish" not in served.client.get(f"/surveys/spare?read={stale['draft']}").text
    form = approval_form(served)
    first, second = (served.client.post("/surveys/spare/approve", data=form) for _ in range(2))
    assert (first.status_code, first.headers["location"]) == (303, second.headers["location"])
    until(lambda: served.api.runs("spare approve", "COMPLETED", "FAILED"), "the approval")
    assert len(served.api.runs("spare approve", "SCHEDULED", "PENDING", "RUNNING", "COMPLETED")) == 1
    assert survey.query("SELECT period, vintage FROM approvals") == [("2026-01", 2)]
    for path in ("published/..%2fsurvey.toml", "published/history.duckdb", "2026-01/estimates.csv"):
        assert served.client.get(f"/surveys/spare/{path}").status_code == 404
