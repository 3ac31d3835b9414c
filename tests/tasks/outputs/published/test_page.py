"""index.html, as a reader uses it in Chromium."""

import shutil

import polars as pl
import pytest
from playwright.sync_api import expect, sync_playwright

from occasio.tasks.outputs.files import write_published
from testkit.series_surveys import approve, firms, published, steady

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
PLANTED = "</script><img src=x onerror=alert(1)>"


@pytest.fixture
def page(survey):
    """The page of a survey with a hidden region, on a phone in the dark. It may ask for nothing else."""
    regions = pl.Series(["north"] * 8 + [PLANTED] * 8 + ["east"] * 3 + ["west"])
    steady(survey, 5, firms(range(20)).with_columns(region=regions))
    survey.set(release={"decimals": None, "base": 2025}, disclosure={"min_count": 3}).store()
    approve(survey)
    write_published(survey.load())
    address, incidents = (survey.path / "published/index.html").as_uri(), []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=CHROMIUM, args=["--disable-gpu"], timeout=180_000
        )
        page = browser.new_page(viewport={"width": 375, "height": 700}, color_scheme="dark", offline=True)
        page.set_default_timeout(180_000)
        page.on("request", lambda request: request.url != address and incidents.append(request.url))
        page.on("console", lambda message: message.type == "error" and incidents.append(message.text))
        page.on("pageerror", lambda error: incidents.append(error))
        page.goto(address)
        yield page
    assert not incidents


def table(page):
    return [row.split("\t") for row in page.locator("#figures tbody tr").all_inner_texts()][::-1]


@pytest.mark.slow
def test_a_reader_finds_a_domains_series_by_keyboard(survey, page):
    rows = published(survey)
    index = rows.filter(statistic="index", domain="all")["estimate"][-1]
    expect(page.locator(".card b")).to_have_text(f"{index:.1f}")
    page.get_by_label("Search the domains").focus()
    page.keyboard.type("onerror")
    expect(page.locator("#chosen")).to_contain_text(PLANTED)
    own = rows.filter(statistic="index", domain=f"region={PLANTED}")
    assert [row[:2] for row in table(page)] == [[p, f"{v:.1f}"] for p, v in own["period", "estimate"].rows()]
    assert page.evaluate("chart.data.at(-1).y") == own["estimate"].to_list()
    assert page.locator("#chart .point").count() == 5
    page.keyboard.press("Shift+Tab")
    page.keyboard.press("Home")
    page.reload()
    expect(page.locator("#chosen")).to_contain_text(f"{PLANTED} · Level")

    page.get_by_label("Domain", exact=True).select_option(label="west")
    assert {(row[1], row[3]) for row in table(page)} == {("–", "confidential")}
    assert page.locator("img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert page.evaluate("getComputedStyle(document.documentElement).backgroundColor") != "rgb(255, 255, 255)"
    for link in page.locator("#files a").all():
        assert (survey.path / "published" / link.get_attribute("href")).is_file()
