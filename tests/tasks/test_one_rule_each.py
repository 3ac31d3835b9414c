"""Cases that the run, the estimates, the series and the approval each have to treat alike."""

import polars as pl
import pytest

from occasio.schemas.errors import InputError, OccasioError
from occasio.tasks.estimate.figures import Note
from occasio.tasks.outputs.report.results import load_results
from occasio.tasks.run.loop import RunRequest, run_due
from testkit.price_surveys import figures, month, periods, priced
from testkit.series_surveys import approve
from testkit.surveys import SurveyFolder, registers

FIRMS = pl.DataFrame({"unit_id": range(40), "industry": ["a", "b", "c", "d"] * 10, "employees": 10})


def census(survey, frequency="monthly", **estimates):
    return survey.set(
        frequency=frequency, design={"sample_size": 40}, estimates={"totals": [], "domains": [], **estimates}
    )


def answer(survey, period, **values):
    survey.put("frames", period, FIRMS)
    survey.put("responses", period, FIRMS.select("unit_id", **values))
    return survey


@pytest.mark.slow
def test_a_correction_in_the_reference_year_reaches_every_period(survey, tmp_path, prefect_server):
    quarters, fresh = periods("2025-Q1", 5, "quarterly"), SurveyFolder(tmp_path / "fresh")
    for each in (survey, fresh):
        priced(each, frequency="quarterly", reference="2025")
        for number, period in enumerate(quarters):
            month(each, period, a=10 + number)
    survey.store()
    assert month(survey, "2025-Q1", a=9).cli("run").status == 0
    month(fresh, "2025-Q1", a=9).store()
    assert figures(survey).equals(figures(fresh))
    assert pl.read_csv(survey.path / "output/series.csv")["period"].unique().sort().to_list() == quarters


def test_a_step_that_is_due_again_on_the_same_inputs_is_a_fault(survey):
    survey.add(registers(1))
    with pytest.raises(OccasioError, match="2026-01: the draw is due again on the same inputs"):
        run_due(survey.load(), RunRequest(), lambda step: "did nothing")


def test_an_annual_index_on_the_previous_year_is_guarded_as_a_chain(survey):
    census(survey, "annual", indexes=["price"], relatives="previous-year")
    for year in range(2019, 2024):
        slip = (pl.col("unit_id") == 3) & (year == 2020)
        answer(survey, str(year), price=pl.when(slip).then(10_200).otherwise(102 + pl.col("unit_id") % 3))
    survey.store()
    with pytest.raises(InputError, match='rests on "2020"'):
        approve(survey, "2023", earlier=False)


@pytest.mark.parametrize("no_change", [100, 1])
def test_the_scale_of_relatives_is_the_variable_s(survey, no_change):
    census(survey, indexes=["price"], relatives="previous-period")
    price = pl.when(pl.col("industry") == "a").then(0.08).when(industry="b").then(12.0).otherwise(1.0)
    answer(survey, "2026-01", price=no_change * price).store()
    levels = [survey.estimate("2026-01", domain=f"stratum={name}")["estimate"] for name in "abc"]
    assert levels == pytest.approx([8, 1200, 100])


def test_no_change_is_given_across_a_change_of_kind(survey):
    answer(census(survey, indexes=["y"], relatives="fixed-base"), "2026-01", y=100).store()
    answer(
        survey.set(estimates={"totals": ["y"], "indexes": [], "relatives": None}), "2026-02", y=100
    ).store()
    for view in ("estimates", "series"):
        changes = (
            f"SELECT DISTINCT estimate, note FROM {view} WHERE period = '2026-02' AND statistic <> 'level'"
        )
        assert survey.query(changes) == [(None, Note.REDEFINED)]


def test_a_doubt_marks_its_own_variable_alone(survey):
    census(survey, totals=["turnover", "turnover abroad"])
    for period, abroad in (("2026-01", 5), ("2026-02", 5000)):
        own = pl.col("unit_id") + int(period[-1])
        answer(survey, period, turnover=100 + own, **{"turnover abroad": abroad * (100 + own)})
    survey.store()
    results, _ = load_results(history := survey.history(), history.vintages[-1], None)
    assert {each.variable: each.in_doubt for each in results} == {"turnover": False, "turnover abroad": True}


@pytest.mark.parametrize("calibrated", [["turnover"], ["turnover", "staff", "per head"]])
def test_a_ratio_is_the_quotient_of_its_totals_or_says_why_not(survey, calibrated):
    table = registers(1)["2026-01"].with_columns(staff="employees", register=pl.col("turnover") * 0.9 + 30)
    auxiliary = dict.fromkeys(calibrated, "register")
    survey.set(
        estimates={
            "totals": ["turnover", "staff"],
            "ratios": {"per head": ["turnover", "staff"]},
            "auxiliary": auxiliary,
        }
    )
    survey.add({"2026-01": table}).store()
    for (domain,), rows in survey.read("2026-01", "estimates").filter(estimator="direct").group_by("domain"):
        top, bottom, ratio = rows["estimate"]
        noted = Note.NOT_THE_QUOTIENT in (rows["note"][-1] or "")
        assert noted == (ratio != pytest.approx(top / bottom)) == (len(calibrated) == 1), domain


@pytest.mark.slow
def test_a_reason_is_stored_on_the_period_that_needs_it(survey):
    census(survey, totals=["y"])
    for number, factor in enumerate((1, 1, 1000), start=1):
        answer(survey, f"2026-0{number}", y=factor * (100 + number + pl.col("unit_id")))
    survey.store()
    approve(survey, reason="A real rise")
    assert survey.query("SELECT period, reason FROM approvals ORDER BY period") == [
        ("2026-01", None),
        ("2026-02", None),
        ("2026-03", "A real rise"),
    ]
    assert survey.query("SELECT count(DISTINCT recorded_at) FROM approvals") == [(1,)]
