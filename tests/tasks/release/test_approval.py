import re

import duckdb
import polars as pl
import pytest

from occasio.tasks.run.agenda import make_agenda
from testkit.price_surveys import month, periods, priced
from testkit.surveys import registers
from tests.flows.services import with_slip

MONTHS = registers(2)
APPROVALS = "SELECT period, vintage, approved_by, reason, needed_review, published FROM approvals"


def published(survey, period, statistic="level"):
    table = pl.read_csv(survey.path / "published/series.csv", infer_schema_length=None)
    rows = table.filter(period=period, domain="all", statistic=statistic, estimator="composite")
    return rows["estimate"].item() if len(rows) else None


def level(survey, period):
    return survey.estimate(period, estimator="composite")["estimate"]


def reviews(survey):
    return survey.history().open_reviews


def test_a_later_vintage_is_published_only_once_it_too_is_approved(survey):
    survey.add(MONTHS).store()
    assert survey.approve("--period", "2026-01", "--by", "<b>first</b>").status == 0
    january = published(survey, "2026-01")
    assert january == pytest.approx(level(survey, "2026-01"), rel=1e-12)
    assert published(survey, "2026-02") is None

    survey.put("responses", "2026-01", MONTHS["2026-01"].with_columns(pl.col("turnover") * 1.1))
    survey.work()
    assert published(survey, "2026-01") == january
    page = survey.path / "output/2026-01/report.html"
    section = re.search(r'(?s)<section id="publication">.*?</section>', page.read_text())[0]
    assert "This vintage is not approved" in section
    assert "&lt;b&gt;first&lt;/b&gt;" in section
    assert "+10.00%" in section

    outcome = survey.approve("--by", "second")
    assert 'The latest vintages of "2026-01" are not approved' in outcome.out
    growth = 100 * (level(survey, "2026-02") / january - 1)
    assert published(survey, "2026-02", "percent_change") == pytest.approx(growth)

    assert survey.approve("--by", "third", "--earlier").status == 0
    assert published(survey, "2026-01") == pytest.approx(1.1 * january)
    assert "What release 3 revises" in page.read_text()
    assert survey.query(APPROVALS) == [
        ("2026-01", 1, "<b>first</b>", None, False, False),
        ("2026-02", 2, "second", None, False, True),
        ("2026-01", 2, "third", None, False, True),
    ]
    assert "approved already" in survey.approve().out
    assert len(survey.query(APPROVALS)) == 3
    assert make_agenda(survey.load()).steps == []


def test_a_vintage_that_needs_review_takes_a_reason(survey):
    months = registers(3)
    survey.add({"2026-01": months["2026-01"]}).add(months, responses=False).store()
    slipped, _ = with_slip(survey, "2026-02", months["2026-02"])
    survey.put("responses", "2026-02", slipped)
    survey.store()
    opened_by = reviews(survey)["2026-02"].opened_by
    survey.put("responses", "2026-02", slipped.with_columns(pl.col("turnover") + 1))
    survey.add({"2026-03": months["2026-03"]}).store()
    assert (reviews(survey)["2026-02"].vintage.number, reviews(survey)["2026-02"].opened_by) == (2, opened_by)

    for arguments, message in [
        (["--period", "2026-02"], "give a reason"),
        (["--period", "2026-02", "--reason", " "], "give a reason"),
        (["--earlier"], "Vintage 2 of 2026-02 needs review"),
        (["--period", "2026-02", "--reason", "read", "--vintage", "1"], "is 2, and not 1"),
        (["--period", "2026-04"], "has no estimates"),
    ]:
        outcome = survey.approve(*arguments)
        assert (outcome.status, message in outcome.err) == (2, True), outcome.err
    assert survey.query(APPROVALS) == []
    assert not (survey.path / "published").exists()

    assert survey.approve("--period", "2026-02", "--reason", "it is so", "--by", "me").status == 0
    assert survey.query(APPROVALS) == [("2026-02", 2, "me", "it is so", True, True)]
    assert "2026-02" not in reviews(survey)


@pytest.mark.slow
def test_approving_tells_of_a_yearly_figure_that_rests_on_a_period_in_doubt(survey):
    later = dict(zip(("2025-Q2", "2025-Q3", "2025-Q4"), registers(3).values(), strict=True))
    survey.set(frequency="quarterly", estimates={"window": 2})
    survey.add({"2025-Q1": later["2025-Q2"], **later}, responses=False).store()
    survey.add({"2025-Q1": later["2025-Q2"], **later})
    survey.put("responses", "2025-Q2", with_slip(survey, "2025-Q2", later["2025-Q2"])[0])
    survey.store()
    assert "2025-Q2" in reviews(survey)
    said = survey.approve("--by", "me", "--reason", "read")
    assert "The longer figures of 2025-Q4 rest on 2025-Q2, which needs review" in said.out


@pytest.mark.slow
def test_approving_tells_of_a_yearly_change_from_a_level_that_has_been_corrected_since(survey):
    quarters = dict(zip(periods("2025-Q1", 5, "quarterly"), registers(5).values(), strict=True))
    survey.set(frequency="quarterly", estimates={"window": 2, "domains": []})
    survey.add(dict(list(quarters.items())[:4])).store()
    survey.approve("--earlier")
    survey.put("responses", "2025-Q1", quarters["2025-Q1"].with_columns(pl.col("turnover") * 1.1))
    survey.add({"2026-Q1": quarters["2026-Q1"]}).store()
    survey.approve("--period", "2025-Q4")
    assert 'The latest vintages of "2025-Q1"' in survey.approve().out
    assert "latest vintages" not in survey.approve("--earlier").out


def test_the_later_reports_of_an_index_warn_of_an_unsettled_link_until_it_is_approved(survey):
    def warning_reports():
        pages = sorted((survey.path / "output").glob("*/report.html"))
        return [each.parent.name for each in pages if "still to be reviewed" in each.read_text()]

    priced(survey)
    for period in periods("2025-01", 3):
        month(survey, period, a=1000 if period >= "2025-02" else 10)
    survey.work()
    assert warning_reports() == ["2025-03"]
    survey.approve("--period", "2025-02", "--reason", "it is so")
    assert warning_reports() == []
    assert "Nothing is due" in survey.cli("run").out


@pytest.mark.slow
@pytest.mark.parametrize(("slipped", "wanted"), [("2025-02", "2025-08"), ("2025-08", "2025-01")])
def test_an_index_level_that_rests_on_an_unsettled_link_or_reference_takes_a_reason(survey, slipped, wanted):
    priced(survey, reference="2025-08")
    for period in periods("2025-01", 8):
        month(survey, period, a=1000 if period >= slipped else 10)
    survey.store()
    refused = survey.approve("--period", wanted)
    assert (refused.status, f'rests on "{slipped}"' in refused.err) == (2, True)
    assert survey.query(APPROVALS) == []
    assert f"rests on {slipped}" in survey.approve("--period", wanted, "--reason", "read").out
    survey.approve("--period", slipped, "--reason", "it is so")
    assert survey.approve("--period", "2025-05").status == 0


def test_an_approval_outlasts_a_redraw_and_verify_covers_it(survey):
    survey.add({"2026-01": MONTHS["2026-01"]}).store()
    survey.approve()
    file, before = survey.path / "published/series.csv", published(survey, "2026-01")
    survey.set(design={"sample_size": 90}).redraw("too small")
    survey.work()
    assert level(survey, "2026-01") != pytest.approx(before)
    assert (survey.cli("verify").status, published(survey, "2026-01")) == (0, before)

    file.write_text(file.read_text().replace("2026-01", "2026-02"))
    assert "published/series.csv differs" in survey.cli("verify").err
    with duckdb.connect(survey.load().store) as store:
        store.execute("UPDATE internal.approval SET approved_by = 'another'")
    assert "the table approval was altered" in survey.cli("verify").err


def test_approving_a_correction_tells_of_the_later_periods_that_it_changes(survey):
    survey.add(MONTHS).store()
    survey.approve("--earlier", "--by", "me")
    survey.put("responses", "2026-01", MONTHS["2026-01"].with_columns(pl.col("turnover") * 1.1))
    survey.store()
    said = survey.approve("--period", "2026-01", "--by", "me")
    assert re.search(r'It revises \d+ published figures, of "2026-01", "2026-02"', said.out)


def test_what_an_approved_period_did_not_estimate_is_not_taken_for_zero(survey):
    months = {period: table.with_columns(exports=pl.col("turnover") / 2) for period, table in MONTHS.items()}
    survey.set(estimates={"ratios": {"share": ["exports", "turnover"]}}).add(months).store()
    survey.approve("--period", "2026-01", "--by", "me")
    more = {"totals": ["turnover", "exports"], "domains": ["region", "industry"]}
    survey.set(estimates={**more, "ratios": {"share": ["turnover", "exports"]}}).store(revise=True)
    survey.approve("--by", "me")
    table = pl.read_csv(survey.path / "published/series.csv", infer_schema_length=None)
    changes = table.filter(statistic="change", period="2026-02")
    known = (pl.col("variable") == "turnover") & ~pl.col("domain").str.starts_with("industry")
    assert changes.filter(known)["estimate"].null_count() == 0
    assert changes.filter(~known)["estimate"].unique().to_list() == [None]


def test_the_reports_headline_is_the_change_that_is_published(survey):
    survey.add(MONTHS).work()
    survey.approve("--earlier", "--by", "me")
    growth = published(survey, "2026-02", "percent_change")
    revised = survey.estimate("2026-02", statistic="percent_change", estimator="composite")["estimate"]
    assert round(growth, 1) != round(revised, 1)
    page = (survey.path / "output/2026-02/report.html").read_text()
    assert re.search(rf"Change on 2026-01: <strong>.?{abs(growth):.1f}%", page)
    series = re.search(r"(?s)<summary>Series</summary>.*?</table>", page)[0]
    assert re.findall(r"[\d.,]+(?=</td>)", series)[-2] == f"{abs(growth):.1f}"


def test_the_report_has_no_headline_change_where_the_series_has_none(survey):
    january, february = ({period: table} for period, table in MONTHS.items())
    survey.set(estimates={"totals": [], "ratios": {"share": ["turnover", "employees"]}}).add(january).store()
    survey.set(estimates={"ratios": {"share": ["employees", "turnover"]}}).add(february).work()
    assert survey.estimate("2026-02", statistic="percent_change")["estimate"] is not None
    assert survey.query("SELECT count(estimate) FROM series WHERE statistic = 'percent_change'") == [(0,)]
    assert "Change on 2026-01" not in (survey.path / "output/2026-02/report.html").read_text()
