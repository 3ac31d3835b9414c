"""Headless Chromium opens a run and its artifacts in Prefect's own UI, and the report."""

import shutil
import uuid

import httpx
import polars as pl
import pytest
from playwright.sync_api import expect, sync_playwright

from testkit.surveys import SurveyFolder, registers

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE_MS = 180_000
STRATA = [
    "<script>alert(1)</script>",
    '"><img src=planted onerror=alert(1)>',
    "**bold** | [link](planted) `code`",
    "'); DROP TABLE draws; --",
    "www.planted.invalid a@planted.invalid",
]
VARIABLE = "<b>net</b> *sales* | $x_{$"

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="no chromium on PATH: install it to test the pages")


@pytest.fixture(scope="module")
def estimated(tmp_path_factory, prefect_server):
    """A survey with hostile names, whose second period was estimated by the real flows."""
    from occasio.flows.survey import run_survey

    # Two take-some units in each stratum and a few nonrespondents bring the names into the warnings.
    survey = SurveyFolder(
        tmp_path_factory.mktemp("browser") / "survey",
        name=f"s{uuid.uuid4().hex[:8]}",
        design={"sample_size": None, "sample_size_per_stratum": 2},
        estimates={"totals": [VARIABLE]},
        frame={"size": None},
    )
    tables = {
        period: table.with_columns(pl.col("industry").replace(table["industry"].unique().sort(), STRATA))
        for period, table in registers(2).items()
    }
    survey.add(tables, responses=False).work()
    for period, table in tables.items():
        survey.work()
        sample = survey.read(period)
        answering = sample if period == "2026-01" else sample.unique("stratum", keep="first")
        survey.put(
            "responses",
            period,
            table.join(answering, on="unit_id", how="semi").rename({"turnover": VARIABLE}),
        )
    run_survey(str(survey.path))
    return survey


@pytest.fixture(scope="module")
def browser(estimated):
    """Started after the flows have run, since Playwright takes over the thread's event loop."""
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE, timeout=PATIENCE_MS)


@pytest.fixture
def page(browser, prefect_server):
    """A page that reaches nothing but the test's own server, and on which no planted markup may act."""
    page, incidents = browser.new_page(viewport={"width": 1400, "height": 1000}), []
    page.set_default_timeout(PATIENCE_MS)
    expect.set_options(timeout=PATIENCE_MS)
    ours = (prefect_server.removesuffix("api"), "file:", "data:")
    page.route(lambda url: not url.startswith(ours), lambda route: route.abort())
    page.on("dialog", lambda dialog: (incidents.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: "planted" in request.url and incidents.append(request.url))
    yield page
    page.close()
    assert incidents == []


@pytest.mark.slow
def test_an_operator_opens_a_run_and_each_of_its_artifacts(estimated, page, prefect_server):
    name = estimated.settings["name"]
    summary = httpx.get(f"{prefect_server}/artifacts/{name}-2026-02-summary/latest", timeout=120).json()
    page.goto(f"{prefect_server.removesuffix('api')}v2/runs/flow-run/{summary['flow_run_id']}")
    expect(page.get_by_text(f"{name} 2026-02").first).to_be_visible()
    page.get_by_role("tab", name="Artifacts").click()

    def visit(subject):
        page.get_by_role("link").filter(has_text=f"{name}-2026-02-{subject}").click()
        expect(page.get_by_role("tab", name="Raw")).to_be_visible()

    visit("summary")
    expect(page.get_by_role("heading", name="2026-02: Estimated, but needs review")).to_be_visible()
    level = estimated.estimate("2026-02", estimator="composite")["estimate"]
    row = page.get_by_role("row").filter(has_text="composite")
    expect(row.get_by_role("cell").nth(0)).to_have_text(VARIABLE)
    expect(row.get_by_role("cell").nth(2)).to_have_text(f"{level:,.0f}")
    warning = page.get_by_role("listitem").filter(has_text="DROP TABLE").first
    assert all(f'"{stratum}"' in warning.inner_text().replace("\u2060", "") for stratum in STRATA)
    assert warning.locator("*").evaluate_all("all => all.map(each => each.textContent)") == ["Warning:"]
    page.go_back()

    visit("strata")
    for stratum in STRATA:
        expect(page.get_by_role("cell", name=stratum, exact=True)).to_be_visible()
    assert page.locator("td a, td img, td script, td strong, td code").count() == 0
    page.go_back()

    visit("chart")
    expect(page.get_by_text(f"Series of {VARIABLE}, in draft {estimated.digest()}")).to_be_visible()
    expect(page.locator("svg").get_by_text("between the limits of its 95% interval")).to_be_visible()
    expect(page.locator("svg").get_by_text("2026-01")).to_be_visible()
    assert "base64" not in page.inner_text("body")


@pytest.mark.slow
def test_the_report_opens_offline_and_fits_a_screen_and_a_sheet(estimated, page):
    address, requests = (estimated.path / "output/2026-02/report.html").as_uri(), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address)
    expect(page.locator("#state h2")).to_contain_text("Estimated")
    assert page.locator("#design tbody th").all_inner_texts() == [*sorted(STRATA), "All strata"]
    assert all(stratum in page.locator("#state").inner_text() for stratum in STRATA)
    expect(page.locator("#variable-1 h2")).to_contain_text(VARIABLE)
    assert page.locator("#variable-1 svg").first.bounding_box()["width"] > 400
    assert page.locator("script, img").count() == 0
    assert requests == [address]
    # A phone, and the width of A4 within its margins.
    for media, width in (("screen", 390), ("print", 688)):
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 900})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator("#variable-1 svg text").first.bounding_box()["height"] >= 11
        answers = page.locator("#answers").bounding_box()
        assert answers["y"] + answers["height"] < 800
