"""Imputing for take-some nonrespondents, and the variance that goes with it."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.populations import last_panel
from occasio.methods.estimation.estimator import Estimator, Responses
from occasio.methods.fieldwork.peers import Peers
from occasio.methods.margins import margin_of
from occasio.methods.planning.monte_carlo import Errors
from occasio.methods.planning.simulation import Period, play
from occasio.methods.rotation.occasion import Rotation
from occasio.methods.selection.design import make_design
from tests.monte_carlo import within

RNG = np.random.default_rng
UNITS = np.arange(4000)
SIZE, DOMAIN = RNG(1).lognormal(2, 1, len(UNITS)), UNITS % 3
DESIGN = make_design(SIZE, 150, strata=UNITS % 2)
MARGIN = margin_of(["a", "b", "c"], DOMAIN, SIZE, DESIGN, 10)


def estimator_of(values, refuses, rng, dead=None):
    """Calibrated to the sizes of three domains. The arrays have a row for each unit of the frame."""
    occasions = values.shape[1]
    panel = last_panel(play([Period(UNITS, DESIGN, SIZE)] * occasions, Rotation(rate=0.1), rng))
    closed = None if dead is None else (dead & ~refuses)[panel.key]
    responses = Responses(np.where(refuses, np.nan, values)[panel.key], out_of_scope=closed, imputes_all=True)
    return Estimator(replace(panel, margins=([MARGIN] * occasions,)), responses)


def by_domain(estimator):
    return estimator.estimate(np.tile(DOMAIN[estimator.panel.key, None], estimator.seen.shape[1]), 3)


def test_the_level_for_a_size_is_the_kernel_mean_of_the_other_peers():
    size = np.exp([0.0, 1, 2, 4, 6])
    values, weight = size * [5, 4, 3, 2, 1], np.array([0.0, 1, 1, 1, 1])
    kernel = np.exp(-((np.log(size[1:]) / 2) ** 2) / 2)
    # It leans on the stratum's ratio as on two peers of its own size, which is 1.
    expected = (kernel @ values[1:] + 2 * values[1:].sum() / size[1:].sum()) / (kernel @ size[1:] + 2)
    found = Peers(np.zeros(5, dtype=int), size, weight).level_in_stratum(values)
    assert found[0] == pytest.approx(expected)


def test_a_domain_that_has_none_of_the_variable_is_given_none():
    rng = RNG(2)
    values = (SIZE * (DOMAIN > 0))[:, None] * rng.lognormal(0, 0.2, (len(UNITS), 2))
    estimator = estimator_of(values, rng.random(values.shape) < 0.3, rng)
    assert estimator.observed.predicted[DOMAIN[estimator.panel.key] == 0].sum() > 20
    assert by_domain(estimator)["composite"]["level"].estimate[0] == pytest.approx(0, abs=1e-6)


def test_with_full_response_it_changes_nothing():
    values = SIZE[:, None] * RNG(3).lognormal(0, 0.3, (len(UNITS), 2))
    imputing = estimator_of(values, np.zeros(values.shape, dtype=bool), RNG(4))
    reweighting = Estimator(imputing.panel, Responses(values[imputing.panel.key]))
    for name, found in imputing.estimate()["composite"].items():
        expected = reweighting.estimate()["composite"][name].interval()
        assert np.ravel(found.interval()) == pytest.approx(np.ravel(expected))


@pytest.mark.parametrize("power", [0.85, 1.15])
def test_a_trend_with_size_is_followed_to_the_small_units(power):
    """The kernel alone misses a unit at the 2.5th percentile by 29% and 43%."""
    level = Peers(np.zeros(len(SIZE), dtype=int), SIZE, np.ones(len(SIZE))).level_in_stratum(SIZE**power)
    small = np.argsort(SIZE)[100]
    assert level[small] == pytest.approx(SIZE[small] ** (power - 1), rel=0.1)


@pytest.mark.parametrize("closed_before", [False, True])
def test_a_unit_that_later_reports_its_closure_was_closed_if_its_like_were(closed_before):
    dead = (UNITS % 5 == 0)[:, None] & np.array([closed_before, True])
    refuses = (UNITS % 7 == 0)[:, None] & np.array([True, False])
    values = SIZE[:, None] * ~dead
    estimator = estimator_of(values, refuses, RNG(6), dead)
    key = estimator.panel.key
    imputed = estimator.observed.predicted[:, 0] & estimator.panel.sampled[:, 1]
    assert (imputed & dead[key, 1]).any()
    assert estimator.observed.values[imputed, 0, 0] == pytest.approx(values[key[imputed], 0], abs=1e-9)


@pytest.mark.parametrize("replicates", [60, pytest.param(400, marks=pytest.mark.slow)])
@pytest.mark.parametrize("small_refuse_more", [False, True])
def test_the_intervals_hold_where_a_prediction_by_size_alone_is_wrong(small_refuse_more, replicates):
    """Values are not in proportion to size, one domain's are doubled, and a tenth of the units are dead."""
    rng = RNG(5)
    lasting = SIZE**0.85 * np.where(DOMAIN == 0, 2, 1) * rng.lognormal(0, 0.3, len(UNITS))
    dead = np.tile(rng.random((len(UNITS), 1)) < 0.1, 2)
    values = lasting[:, None] * rng.lognormal([0, 0.1], 0.15, dead.shape) * ~dead
    rate = np.where(SIZE < 20, 0.3, 0.15)[:, None] if small_refuse_more else 0.25
    truth = np.array([values.sum(axis=0), values[DOMAIN == 0].sum(axis=0)])
    truths, rows = {"level": truth[:, 1], "change": truth[:, 1] - truth[:, 0]}, []
    for _ in range(replicates):
        chance = rng.random(dead.shape)
        refuses = np.where(rng.random((len(UNITS), 1)) < 0.5, chance[:, :1], chance) < rate
        estimator = estimator_of(values, refuses, rng, dead)
        rows.append(
            [
                (each.estimate[0] - true, each.standard_error[0], each.margin_towards(true)[0])
                for place, found in enumerate((estimator.estimate(), by_domain(estimator)))
                for each, true in ((found["composite"][name], truths[name][place]) for name in truths)
            ]
        )
    for errors in (Errors(*each) for each in np.transpose(rows, (1, 2, 0))):
        assert within(errors.bias_in_sd(), -0.3, 0.3)
        assert within(errors.variance_ratio(), 0.9, 1.3)
        assert within(errors.coverage(), 0.93, 1)
