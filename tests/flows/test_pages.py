"""The page of surveys and the lists of units, for surveys that are out of the ordinary."""

from occasio.flows.web.records import Records
from occasio.flows.web.review import review_page
from occasio.flows.web.site import Site
from occasio.flows.web.surveys import surveys_page
from testkit.price_surveys import priced
from testkit.surveys import SurveyFolder, registers

SITE = Site("", show_units=True)


def page_of(*surveys):
    paths = {each.settings["name"]: str(each.path / "survey.toml") for each in surveys}
    return surveys_page(SITE, paths, {name: Records() for name in paths})


def test_unreadable_settings_take_no_other_survey_off_the_page_and_names_stay_text(survey, tmp_path):
    survey.set(name="détail (east)").add(registers(1)).work()
    broken = SurveyFolder(tmp_path / "broken", name="broken", frequency="<b>often</b>")
    page = page_of(survey, broken)
    assert page.index("The settings cannot be read") < page.index("2026-01 waits for approval")
    assert 'href="/reports/d%C3%A9tail%20%28east%29/2026-01/report.html"' in page
    assert ("&lt;b&gt;often" in page, "<b>often" in page) == (True, False)


def test_a_published_figure_that_is_confidential_is_not_shown_as_published(survey):
    survey.set(disclosure={"min_count": 1000}).add(registers(1)).work()
    assert survey.approve("--reason", "a trial").status == 0
    assert "turnover is confidential" in page_of(survey)


def test_a_price_survey_shows_its_index_and_the_quote_to_check(survey):
    priced(survey)
    frame = "unit_id,group,item,size\n" + "".join(f"shop{n},food,bread,{n + 1}\n" for n in range(4))
    for period, prices in (("2026-01", [2, 2, 2, 2]), ("2026-02", [2000, 2, 2])):
        survey.put("frames", period, frame)
        quotes = "".join(f"shop{n},rye loaf,{price}\n" for n, price in enumerate(prices))
        survey.put("responses", period, f"unit_id,product,price\n{quotes}")
    survey.work()
    assert survey.approve("--period", "2026-01", "--reason", "the first month").status == 0
    page, lists = page_of(survey), review_page(SITE, str(survey.path), "2026-02")
    assert ("2026-02 needs review" in page, "Release 1 has 2026-01" in page, "shop" in page) == (
        True,
        True,
        False,
    )
    to_check, _, to_chase = lists.partition('id="nonrespondents"')
    assert ("shop0, rye loaf" in to_check, "shop3" in to_chase) == (True, True)
