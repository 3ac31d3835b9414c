import numpy as np
import polars as pl
import pytest

from occasio.schemas.findings import band
from testkit.surveys import registers


@pytest.mark.parametrize(("times", "warned"), [(0, True), (3, True), (1.2, False)])
def test_an_unusual_answer_that_is_carried_on_to_a_silent_month_is_warned_of(survey, times, warned):
    rng, large = np.random.default_rng(1), pl.col("unit_id") == "u0"
    size = np.r_[900, rng.integers(10, 60, 99)]
    usual = size * rng.lognormal(0, 0.3, 100)
    frame = pl.DataFrame({"unit_id": [f"u{number}" for number in range(100)], "employees": size})
    months = {
        f"2026-0{n}": frame.with_columns(turnover=usual * rng.uniform(0.95, 1.05, 100)) for n in range(1, 5)
    }
    survey.set(frame={"strata": None}, design={"sample_size": 100}, estimates={"domains": []}).add(months)
    odd = pl.col("turnover") * pl.when(large).then(times).otherwise(1)
    survey.put("responses", "2026-03", months["2026-03"].with_columns(odd))
    survey.put("responses", "2026-04", months["2026-04"].filter(~large))
    found = [each for each in survey.store() if "unlike the unit's others" in each.text]
    assert [each.is_doubt for each in found] == [True] * warned
    if warned:
        error = abs(months["2026-04"]["turnover"].sum() / survey.estimate("2026-04")["estimate"] - 1)
        assert f"off by {band(error)}" in found[0].text


def test_a_change_across_skipped_periods_says_so_in_the_series(survey):
    months = {period: table for period, table in registers(4).items() if period != "2026-02"}
    survey.set(gate={"allow_gaps": True}).add(months).store()
    noted = survey.query(
        "SELECT DISTINCT period, statistic FROM series WHERE note LIKE '%is 2026-01: those%'"
    )
    assert {period for period, _ in noted} == {"2026-03"}
    assert {"change", "percent_change"} <= {statistic for _, statistic in noted}
    assert not any("level" in statistic for _, statistic in noted)


def test_a_variable_that_most_respondents_leave_blank_is_held_until_it_is_accepted(survey):
    exports = pl.when(pl.int_range(pl.len()) % 4 == 0).then("turnover")
    survey.set(estimates={"totals": ["turnover", "exports"], "domains": []})
    survey.add({"2026-01": registers(1)["2026-01"].with_columns(exports=exports)})
    doubts = [each for each in survey.store() if each.is_doubt]
    assert {each.variable for each in doubts} == {"exports"}
    assert any("write 0" in each.text for each in doubts)
    survey.put("decisions", "2026-01", "unit_id,decision,reason,variable\n*,accept,It is optional,exports\n")
    assert not any(each.is_doubt for each in survey.store())
