"""A take-all unit that is unlike the rest, and whose last answer falls out of the window."""

import polars as pl
import pytest

from testkit.price_surveys import differences

MONTHS = range(1, 6)
IS_ODD = pl.col("unit_id") == "u0"
FRAME = pl.DataFrame({"unit_id": [f"u{number}" for number in range(20)], "employees": [30, *range(11, 30)]})


def growing(number):
    """All grow by a tenth a month. The odd unit has five times the others' turnover for its size."""
    per_employee = pl.when(IS_ODD).then(5).otherwise(1) * 1.1**number
    return FRAME.with_columns(turnover=pl.col("employees") * per_employee)


def census(survey, answers, silenced, **estimates):
    """`silenced` turns the true answers into those that are given from the second month on."""
    survey.set(frame={"strata": None}, design={"sample_size": 20})
    survey.set(estimates={"domains": [], "window": 2, **estimates})
    for number in MONTHS:
        table = answers(number)
        survey.put("frames", f"2026-0{number}", FRAME)
        survey.put("responses", f"2026-0{number}", silenced(table) if number > 1 else table)
    return survey.store()


def without_the_odd_unit(table):
    return table.filter(~IS_ODD)


def in_series(survey, variable="turnover", domain="all"):
    rows = survey.query(
        f"SELECT estimate FROM series WHERE (variable, domain) = ('{variable}', '{domain}') "
        "AND statistic = 'level' AND estimator = 'composite' ORDER BY period"
    )
    return [level for (level,) in rows]


@pytest.mark.slow
def test_it_keeps_its_own_level_and_its_domain_with_a_warning(survey):
    def answers(number):
        return growing(number).with_columns(activity=pl.int_range(pl.len()) % 2)

    findings = census(survey, answers, without_the_odd_unit, domains=["activity"])
    assert in_series(survey) == pytest.approx([answers(n)["turnover"].sum() for n in MONTHS])
    truth = [answers(n).filter(activity=0)["turnover"].sum() for n in MONTHS]
    assert in_series(survey, domain="activity=0") == pytest.approx(truth)
    assert survey.estimate("2026-05", statistic="percent_change")["estimate"] == pytest.approx(10)
    assert survey.read("2026-05", "imputed")["imputed_from"].to_list() == ["2026-01"]
    assert [each.text[:9] for each in findings if "older than the window" in each.text] == ["20 to 50%"] * 3


def test_it_keeps_its_own_split_of_a_sum(survey):
    def answers(number):
        exports = pl.col("turnover") * pl.when(IS_ODD).then(0.9).otherwise(0.1)
        return growing(number).with_columns(exports=exports, home=pl.col("turnover") - exports)

    def without_the_split(table):
        return table.with_columns(pl.when(~IS_ODD).then(pl.col("home", "exports")))

    parts = ["home", "exports"]
    census(survey, answers, without_the_split, totals=["turnover", *parts], sums={"turnover": parts})
    assert in_series(survey, "exports") == pytest.approx([answers(n)["exports"].sum() for n in MONTHS])


def test_it_keeps_its_own_relative_to_a_fixed_base(survey):
    def answers(number):
        return FRAME.with_columns(price=pl.when(IS_ODD).then(160).otherwise(100) * 1.01**number)

    census(survey, answers, without_the_odd_unit, totals=[], indexes=["price"], relatives="fixed-base")
    truth = [answers(n)["price"].dot(FRAME["employees"]) / FRAME["employees"].sum() for n in MONTHS]
    assert in_series(survey, "price") == pytest.approx(truth)


@pytest.mark.slow
def test_a_correction_of_its_last_answer_reaches_the_last_month_and_every_vintage_replays(survey):
    census(survey, growing, without_the_odd_unit)
    corrected = growing(1).with_columns(pl.col("turnover") * pl.when(IS_ODD).then(0.8).otherwise(1))
    survey.put("responses", "2026-01", corrected)
    survey.work()
    assert in_series(survey)[-1] == pytest.approx(corrected["turnover"].sum() * 1.1**4)
    assert differences(survey) == []
