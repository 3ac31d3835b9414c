"""Intervals for skewed levels."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import t as student

from benchmarks.populations import last_panel
from occasio.methods.estimation.estimator import Estimator, Responses
from occasio.methods.estimation.statistics import Statistic
from occasio.methods.planning.simulation import Period, play
from occasio.methods.rotation.occasion import Rotation
from occasio.methods.selection.design import make_design


def level(estimate=100.0, error=10.0, freedom=30.0, **more):
    return Statistic(*np.array([[estimate], [error], [freedom]]), np.array([False]), **more)


def sampled(values, n, rng):
    units = np.arange(len(values))
    periods = [Period(units, make_design(np.ones(len(units)), n), values[:, 0])] * values.shape[1]
    panel = last_panel(play(periods, Rotation(), rng))
    return Estimator(panel, Responses(values[panel.key])).estimate()["direct"], values[panel.key, -1]


@pytest.mark.parametrize("skewness", [0.05, 0.25, 0.4])
def test_the_far_limit_solves_halls_equation_and_the_near_one_is_students(skewness):
    (low,), (high,) = level(skewness=skewness).interval()
    t, studentised = student.ppf(0.975, 30), (100 - high) / 10
    transformed = studentised + skewness * (studentised**2 / 3 + 1 / 6) + skewness**2 * studentised**3 / 27
    assert (low, transformed) == pytest.approx((100 - 10 * t, -t))
    mirrored = level(skewness=-skewness).interval()
    assert np.ravel(mirrored) == pytest.approx([200 - high, 200 - low])


@pytest.mark.parametrize("skewness", [0.6, 1.0])
def test_one_extreme_unit_at_most_doubles_the_reach_of_an_interval(skewness):
    plain, skewed = level(), level(skewness=skewness)
    assert skewed.margin_towards(np.inf) == pytest.approx(2 * plain.margin_towards(np.inf))


def test_the_skewness_is_the_sample_s_over_the_root_of_its_size():
    rng = np.random.default_rng(1)
    found, y = sampled(rng.lognormal(0, 1, (5000, 1)), 200, rng)
    deviation = y - y.mean()
    assert found["level"].skewness == pytest.approx([(deviation**3).sum() / (deviation**2).sum() ** 1.5])


@pytest.mark.parametrize("signed", [False, True])
def test_only_a_level_that_cannot_be_negative_stops_at_zero(signed):
    values = np.zeros((40, 2))
    values[1::2] = -0.01 * signed
    # The same seed draws the same sample, of which one unit is given all that there is.
    values[
        sampled(np.c_[np.arange(40.0), np.arange(40.0)], 12, np.random.default_rng(2))[1][:1].astype(int)
    ] = 100
    found, _ = sampled(values, 12, np.random.default_rng(2))
    low, _ = found["level"].interval()
    assert found["level"].estimate < 2 * found["level"].standard_error
    assert low < 0 if signed else low == 0
    assert sum(found["change"].interval()) == pytest.approx(2 * found["change"].estimate)


def test_a_skewed_total_is_covered_more_often_than_by_students_interval():
    rng = np.random.default_rng(3)
    values = rng.lognormal(0, 1.3, (2000, 1))
    found, truth = [sampled(values, 40, rng)[0]["level"] for _ in range(400)], values.sum()

    def coverage(levels):
        return np.mean([np.abs(each.estimate - truth) <= each.margin_towards(truth) for each in levels])

    # The Monte Carlo error is 0.013.
    assert coverage(found) > 0.92 - 3 * 0.013
    assert coverage(found) > coverage([replace(each, skewness=0.0) for each in found])
