"""Short versions of `python -m benchmarks.accuracy`. A target may be missed by three Monte Carlo errors."""

import pytest

from benchmarks.accuracy import retention, study
from benchmarks.populations import coal, counties

pytestmark = pytest.mark.usefixtures("data_folder")


def within(figure, low, high):
    value, error = figure
    return low - 3 * error <= value <= high + 3 * error


@pytest.mark.parametrize(("population", "level", "change"), [(counties, 0.5, 0.15), (coal, 0.7, 0.7)])
def test_the_composite_beats_the_direct_estimator(population, level, change):
    studies = study(population(), 400)
    for statistic, most in (("level", level), ("change", change)):
        composite = studies["composite", statistic]
        assert within(composite.mse_ratio(studies["direct", statistic]), 0, most)
        assert within(composite.bias_in_sd(), -0.05, 0.05)
        assert within(composite.variance_ratio(), 1.0, 1.15)
        assert within(composite.coverage(), 0.94, 0.96)


def test_three_quarters_are_retained_in_every_band_of_probability():
    assert retention(counties(), 60) == pytest.approx([0.75] * 3, abs=0.03)


@pytest.mark.parametrize("persistent", [False, True])
def test_nonresponse_leaves_the_estimates_honest(persistent):
    for each in study(counties(), 300, nonresponse=0.2, persistent=persistent).values():
        assert within(each.bias_in_sd(), -0.15, 0.15)
        assert within(each.variance_ratio(), 0.85, 1.25)
        assert within(each.coverage(), 0.92, 1)
