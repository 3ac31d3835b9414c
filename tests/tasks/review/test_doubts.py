import numpy as np
import polars as pl
import pytest

from benchmarks import review
from testkit.price_surveys import periods
from testkit.surveys import registers
from tests.tasks.review.firms import (
    TURNOVER,
    UNIT,
    answer,
    decide,
    doubts,
    drawn,
    firms,
    lightest,
    suspects,
    with_turnover,
)

JANUARY, FEBRUARY = "2026-01", "2026-02"


def report(survey, period):
    survey.work()
    return (survey.path / "output" / period / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_winsorising_hides_no_slip_and_the_report_says_so_until_it_is_corrected(survey):
    months = firms(2)
    unit = lightest(drawn(survey.set(estimates={"outliers": "winsorise"}), months)[FEBRUARY])
    answer(survey, {**months, FEBRUARY: with_turnover(months[FEBRUARY], unit, 1000 * TURNOVER)})
    assert survey.read(FEBRUARY, "outliers")["unit_id"][0] == unit
    assert suspects(survey, FEBRUARY) == [unit]
    (doubt,) = doubts(survey, FEBRUARY)
    assert unit not in doubt
    top, _ = report(survey, FEBRUARY).split('<section id="variable-1">')
    assert "needs review" in top
    assert doubt in top
    assert "in doubt" in top
    assert "too small to tell" not in top
    answer(survey, {FEBRUARY: months[FEBRUARY]})
    assert doubts(survey, FEBRUARY) == []
    assert "needs review" not in report(survey, FEBRUARY)


def test_a_file_in_another_unit_is_an_implausible_change_until_it_is_accepted(survey):
    months = firms(2)
    survey.add({**months, FEBRUARY: months[FEBRUARY].with_columns(TURNOVER / 1000)}).store()
    (doubt,) = doubts(survey, FEBRUARY)
    assert "times its previous size" in doubt
    decide(survey, FEBRUARY, "*,accept,the currency was redenominated")
    assert doubts(survey, FEBRUARY) == []


def test_a_small_stratum_that_slipped_as_a_whole_is_suspect(survey):
    months = {
        p: table.with_columns(industry=pl.when(UNIT > "u284").then(pl.lit("C")).otherwise("industry"))
        for p, table in firms(2).items()
    }
    survey.set(design={"sample_size": 150}, rotation={"rate": 0.0})
    slipped = months[FEBRUARY].with_columns(
        TURNOVER * pl.when(pl.col("industry") == "C").then(1000).otherwise(1)
    )
    survey.add({**months, FEBRUARY: slipped}).store()
    assert set(suspects(survey, FEBRUARY)) == set(survey.read(FEBRUARY).filter(stratum="C")["unit_id"])


def test_a_total_that_crosses_zero_is_no_slip_of_units(survey):
    """Half the firms gain what the other half lose, so a small shift multiplies the net total."""
    months = firms(2, units=60)
    gains = 100 * pl.col("employees") * (pl.int_range(pl.len()) % 2 * 2 - 1)
    table = months[JANUARY].slice(1).with_columns(turnover=gains).with_columns(TURNOVER - TURNOVER.mean())
    shifted = {JANUARY: table.with_columns(TURNOVER - 2), FEBRUARY: table.with_columns(TURNOVER + 50)}
    findings = survey.set(design={"sample_size": 59}).add(shifted).store()
    row = survey.estimate(FEBRUARY, statistic="percent_change")
    assert (row["estimate"], row["note"]) == (pytest.approx(2600), "the level crosses zero")
    assert not [each for each in findings if each.warning]


def test_heavy_imputation_needs_review_until_the_giant_answers_or_is_accepted(survey):
    table = firms()[JANUARY].with_columns(
        pl.col("employees", "turnover") * pl.when(UNIT == "u000").then(5).otherwise(1)
    )
    survey.add({JANUARY: with_turnover(table, "u000", None)}).store()
    (doubt,) = doubts(survey, JANUARY)
    assert "imputation for 1 nonrespondent" in doubt
    decide(survey, JANUARY, "u000,accept,agrees with its accounts")
    assert doubts(survey, JANUARY) == []
    answer(survey, {JANUARY: with_turnover(table, "u000", 1000 * TURNOVER)})
    assert suspects(survey, JANUARY) == ["u000"]


def test_routine_remarks_call_for_no_review(survey):
    months = {
        period: table.with_columns(turnover=pl.when(pl.int_range(pl.len()) % 7 > 0).then(TURNOVER))
        for period, table in registers(3).items()
    }
    findings = survey.add(months).store()
    assert any(each.warning for each in findings)
    assert [text for period in months for text in doubts(survey, period)] == []


@pytest.mark.slow
def test_the_texas_bars_seldom_need_review_and_their_slips_are_caught(tmp_path, data_folder):
    months = review.texas_months("2015-01", "2016-03")
    survey = review.run_texas(tmp_path / "texas", months, "tax", n=1000, seed=11, outliers="winsorise")
    assert review.months_in_review(survey) <= len(months) / 5
    assert np.mean(list(review.slips_caught(survey, months, np.random.default_rng(11), per_month=3))) >= 0.95


@pytest.mark.parametrize("between", ["missing", "zeros"])
def test_a_file_in_another_unit_is_caught_after_a_period_that_gives_no_scale(survey, between):
    months = firms(3)
    drawn(survey, months)
    empty = {FEBRUARY: months[FEBRUARY].with_columns(turnover=0.0)} if between == "zeros" else {}
    slipped = months["2026-03"].with_columns(TURNOVER * 1000)
    answer(survey, {JANUARY: months[JANUARY], **empty, "2026-03": slipped})
    assert any("times its previous size" in each for each in doubts(survey, "2026-03"))


def test_many_small_slips_are_suspect_together(survey):
    months = firms(2)
    sample = drawn(survey.set(design={"sample_size": 200}), months)[FEBRUARY]
    units = sample.filter(~pl.col("take_all"))["unit_id"].head(20).to_list()
    slipped = months[FEBRUARY].with_columns(TURNOVER / pl.when(UNIT.is_in(units)).then(1000).otherwise(1))
    answer(survey, {**months, FEBRUARY: slipped})
    assert set(suspects(survey, FEBRUARY)) == set(units)


@pytest.mark.slow
def test_a_first_period_in_another_unit_is_doubted_again_in_the_yearly_change(survey):
    (table,) = firms().values()
    quarters = {
        period: table.with_columns(TURNOVER * 1.01**t)
        for t, period in enumerate(periods("2025-Q1", 5, "quarterly"))
    }
    survey.set(frequency="quarterly", estimates={"window": 2})
    survey.add({**quarters, "2025-Q1": table.with_columns(TURNOVER * 1000)}).store()
    assert doubts(survey, "2025-Q4") == []
    (doubt,) = doubts(survey, "2026-Q1")
    assert "its size of a year before" in doubt


def test_a_slip_in_the_auxiliary_of_an_unsampled_unit_needs_review_once(survey):
    months = {p: table.with_columns(register=100.0 * pl.col("employees")) for p, table in firms(3).items()}
    survey.set(estimates={"auxiliary": {"turnover": "register"}}, rotation={"rate": 0.0})
    sample = drawn(survey, {JANUARY: months[JANUARY]})[JANUARY]
    unit = months[JANUARY].join(sample, on="unit_id", how="anti")["unit_id"].min()
    slip = pl.col("register") * pl.when(unit == UNIT).then(1000).otherwise(1)
    survey.add(
        {p: table if p == JANUARY else table.with_columns(slip) for p, table in months.items()}
    ).store()
    assert [any("against register" in each for each in doubts(survey, p)) for p in months] == [
        False,
        True,
        False,
    ]
