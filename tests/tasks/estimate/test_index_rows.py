"""Indexes of price relatives: what a change is, what is imputed, and the chain."""

import numpy as np
import polars as pl
import pytest

from occasio.schemas.errors import InputError
from occasio.schemas.findings import Topic
from testkit.price_surveys import differences, periods, series

SIZES = [300, 100, 100, 100, 100, 100, 100, 100]


def indexed(survey, relatives=None, **more):
    estimates = {"totals": None, "domains": None, "indexes": ["rel"], "relatives": relatives}
    return survey.set(frame={"strata": None}, design={"sample_size": 8}, estimates=estimates).set(**more)


def month(survey, period, relatives, sizes=SIZES):
    table = pl.DataFrame({"employees": sizes, "rel": relatives}, strict=False)
    table = table.with_columns(unit_id=pl.format("u{}", pl.int_range(pl.len()))).drop_nulls("employees")
    survey.put("frames", period, table.drop("rel"))
    survey.put("responses", period, table)
    return survey


def in_series(survey, statistic):
    where = f"statistic = '{statistic}' AND estimator = 'composite' AND domain = 'all'"
    return dict(survey.query(f"SELECT period, estimate FROM series WHERE {where} ORDER BY period"))


@pytest.mark.slow
@pytest.mark.parametrize("no_change", [100, 1])
def test_relatives_to_the_period_before_are_chained_and_a_correction_reaches_every_level(survey, no_change):
    indexed(survey, "previous-period", estimates={"window": 2})
    for period, rise in zip(periods("2026-01", 4), (3, 2, 1, 0), strict=True):
        month(survey, period, [no_change * (1 + rise / 100)] * 8)
    survey.store()
    assert list(series(survey).values()) == pytest.approx([103, 105.06, 106.1106, 106.1106])
    assert list(series(survey, "percent_change").values()) == pytest.approx([3, 2, 1, 0])
    assert in_series(survey, "percent_change")["2026-03"] == pytest.approx(1)
    month(survey, "2026-01", [no_change * 1.0] * 8).store()
    assert series(survey)["2026-04"] == pytest.approx(103.02)
    assert differences(survey) == []


def test_a_missing_link_leaves_the_level_blank_until_it_comes(survey):
    month(month(indexed(survey, "previous-period"), "2026-01", [102.0] * 8), "2026-03", [101.0] * 8)
    month(survey, "2026-02", [110.0] * 8)
    (survey.path / "responses/2026-02.csv").unlink()
    survey.store()
    assert series(survey)["2026-03"] is None
    assert "chain lacks" in series(survey, column="note")["2026-03"]
    month(survey, "2026-02", [110.0] * 8).store()
    assert series(survey)["2026-03"] == pytest.approx(102 * 1.1 * 1.01)


@pytest.mark.parametrize("relatives", [None, "fixed-base"])
@pytest.mark.parametrize("sizes", [[200, *SIZES[1:]], [None, *SIZES[1:]]], ids=["resized", "gone"])
def test_new_weights_are_no_change(survey, relatives, sizes):
    prices = [150.0] + [100.0] * 7
    month(month(indexed(survey, relatives), "2026-01", prices), "2026-02", prices, sizes)
    findings = month(survey, "2026-03", [1.1 * each for each in prices], sizes).store()
    assert list(series(survey, "percent_change").values()) == pytest.approx([0, 10])
    unchained = np.average(prices, weights=[each or 0 for each in sizes])
    assert series(survey)["2026-02"] == pytest.approx(115 if relatives else unchained)
    assert in_series(survey, "percent_change") == pytest.approx(
        {"2026-02": 0, "2026-03": 10} if relatives else {}
    )
    assert ("fixed base" in (series(survey, "change", column="note")["2026-02"] or "")) == (not relatives)
    assert any(each.topic == "relatives" for each in findings) == (not relatives)


@pytest.mark.parametrize(("relatives", "imputed"), [("previous-period", 100), ("fixed-base", 120)])
def test_a_silent_units_relative_carries_over_only_from_a_fixed_base(survey, relatives, imputed):
    others = [100.0, 100.2, 99.8, 100.1, 99.9, 100.0, 100.0]
    month(indexed(survey, relatives), "2026-01", [120.0, *others])
    month(survey, "2026-02", [None, *others]).store()
    assert survey.read("2026-02", "imputed")["value"].to_list() == pytest.approx([imputed], abs=0.01)


def test_relatives_to_the_year_before_give_the_yearly_change_and_no_other(survey):
    month(month(indexed(survey, "previous-year"), "2026-01", [105.0] * 8), "2026-02", [103.0] * 8).store()
    assert set(survey.read("2026-02", "estimates")["statistic"]) == {
        "level",
        "year_change",
        "year_percent_change",
    }
    assert in_series(survey, "year_percent_change") == pytest.approx({"2026-01": 5, "2026-02": 3})


def test_levels_from_before_the_setting_are_not_compared_with_chained_ones(survey):
    month(indexed(survey), "2026-01", [103.0] * 8).store()
    month(survey.set(estimates={"relatives": "previous-period"}), "2026-02", [102.0] * 8).store()
    assert in_series(survey, "percent_change") == {"2026-02": None}
    survey.store(revise=True)
    assert series(survey) == pytest.approx({"2026-01": 103, "2026-02": 105.06})


def test_relatives_of_zero_or_less_need_review_and_are_refused_once_their_meaning_is_set(survey):
    month(indexed(survey), "2026-01", [102.0, 0, -101, 102, 103, 102, 101, 103])
    assert any(
        f.topic == Topic.NEEDS_REVIEW and "2 price relatives of zero or less" in f.text
        for f in survey.store()
    )
    with pytest.raises(InputError, match=r"line 3: rel is zero or negative .and in 1 more row"):
        survey.set(estimates={"relatives": "fixed-base"}).store(revise=True)


def test_a_years_error_counts_that_the_same_units_keep_raising_their_prices(survey):
    """With one sample throughout and the same relatives each quarter, the links' errors are all the same."""
    rng = np.random.default_rng(1)
    sizes, relatives = rng.integers(10, 30, 300).tolist(), rng.normal(101, 2, 300).tolist()
    indexed(
        survey, "previous-period", frequency="quarterly", design={"sample_size": 40}, rotation={"rate": 0}
    )
    for period in periods("2026-Q1", 5, "quarterly"):
        month(survey, period, relatives, sizes)
    survey.store()
    link, year, level = (
        survey.estimate("2027-Q1", statistic=name)
        for name in ("percent_change", "year_percent_change", "level")
    )
    factor, error = 1 + link["estimate"] / 100, link["standard_error"]
    assert year["estimate"] == pytest.approx(100 * factor**4 - 100)
    assert year["standard_error"] == pytest.approx(4 * factor**3 * error, rel=0.01)
    assert level["standard_error"] == pytest.approx(5 * factor**4 * error, rel=0.01)


def test_a_fixed_base_keeps_its_link_over_a_period_without_responses(survey):
    relatives, reweighted = [150.0] + [100.0] * 7, [600, *SIZES[1:]]
    month(indexed(survey, "fixed-base"), "2026-01", relatives)
    for period in periods("2026-02", 3):
        month(survey, period, relatives, reweighted)
    (survey.path / "responses/2026-03.csv").unlink()
    survey.store()
    assert series(survey) == pytest.approx(dict.fromkeys(["2026-01", "2026-02", "2026-04"], 115))


def test_a_yearly_chain_does_not_start_again_after_a_gap(survey):
    indexed(survey, "previous-period", frequency="annual")
    for year in ("2020", "2021", "2022"):
        month(survey, year, [110.0] * 8)
    (survey.path / "responses/2021.csv").unlink()
    survey.store()
    assert series(survey) == {"2020": pytest.approx(110), "2022": None}


def test_a_chain_over_a_skipped_period_needs_review(survey):
    indexed(survey, "previous-period", gate={"allow_gaps": True})
    findings = month(month(survey, "2026-01", [102.0] * 8), "2026-03", [101.0] * 8).store()
    (doubt,) = (each.text for each in findings if each.topic == Topic.NEEDS_REVIEW)
    assert "chained on to 2026-01" in doubt
