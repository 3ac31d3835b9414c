"""Short versions of `python -m benchmarks.accuracy` and `python -m benchmarks.monthly`."""

import pytest

from benchmarks import monthly
from benchmarks.accuracy import retention, study
from benchmarks.populations import coal, counties, refreshed_walk, steady
from tests.monte_carlo import within

real_data = pytest.mark.usefixtures("data_folder")


@real_data
@pytest.mark.parametrize(("population", "level", "change"), [(counties, 0.5, 0.15), (coal, 0.7, 0.7)])
@pytest.mark.slow
def test_the_composite_beats_the_direct_estimator(population, level, change):
    studies = study(population(), 400)
    for statistic, most in (("level", level), ("change", change)):
        composite = studies["composite", statistic]
        assert within(composite.mse_ratio(studies["direct", statistic]), 0, most)
        assert within(composite.bias_in_sd(), -0.05, 0.05)
        assert within(composite.variance_ratio(), 1.0, 1.15)
        assert within(composite.coverage(), 0.94, 0.96)


@real_data
def test_three_quarters_are_retained_in_every_band_of_probability():
    assert retention(counties(), 60) == pytest.approx([0.75] * 3, abs=0.03)


@pytest.mark.slow
@real_data
@pytest.mark.parametrize("persistent", [False, True])
def test_nonresponse_leaves_the_estimates_honest(persistent):
    for each in study(counties(), 300, nonresponse=0.2, persistent=persistent).values():
        assert within(each.bias_in_sd(), -0.15, 0.15)
        assert within(each.variance_ratio(), 0.85, 1.25)
        assert within(each.coverage(), 0.92, 1)


def test_the_composite_loses_nothing_in_the_month_that_sizes_are_refreshed():
    studies = study(refreshed_walk(), 200)
    for statistic, most in (("level", 1.0), ("change", 0.57)):
        assert within(studies["composite", statistic].mse_ratio(studies["direct", statistic]), 0, most)


def test_the_variance_is_honest_where_units_hardly_change():
    for each in study(steady(), 200).values():
        assert within(each.variance_ratio(), 0.8, 1.25)


@real_data
@pytest.mark.slow
@pytest.mark.parametrize("rate", ["0.25", "1/24"])
@pytest.mark.parametrize(("panel", "months"), [("airlines", range(12, 33)), ("texas", range(12, 24))])
def test_the_composite_is_safe_in_every_month(panel, months, rate):
    studies = monthly.study(monthly.PANELS[panel](), monthly.TURNOVERS[rate], 40, months=months)
    for statistic in ("level", "change"):
        ratios = monthly.mse_ratios(studies, statistic)
        assert [month for month in months if not within(ratios[month], 0, 1.1)] == []
        assert sum(each.value for each in ratios.values()) / len(months) < 1


@pytest.mark.slow
@pytest.mark.parametrize("rate", monthly.TURNOVERS)
def test_the_figures_that_span_months_have_honest_intervals(rate):
    studies = monthly.study(
        monthly.PANELS["seasonal"](), monthly.TURNOVERS[rate], 120, months=(), spanning=[23]
    )
    assert {name for *_, name in studies} == {
        "year_change",
        "year_percent_change",
        "quarter_total",
        "year_total",
    }
    for each in studies.values():
        assert within(each.variance_ratio(), 0.8, 1.3)
        assert within(each.coverage(), 0.92, 1)
