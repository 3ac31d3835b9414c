"""The forecasts, against the real estimators in simulation and against the textbook."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from occasio.methods import knottnerus
from occasio.methods.estimation.estimator import Estimator, Responses
from occasio.methods.panel import line_up
from occasio.methods.planning.comparison import comparisons
from occasio.methods.planning.prn import Estimation, correlations, relative_variances
from occasio.methods.planning.rates import by_rate
from occasio.methods.rotation.occasion import Rotation
from tests.methods.planning.worlds import World

REPLICATES, PLANS, WINDOW = 200, 12, 3
# Three Monte Carlo errors of a root MSE, and 5% for formulas that are of the first order.
TOLERANCE = 3 / (2 * REPLICATES) ** 0.5 + 0.05


def root_mean_square(rows):
    return np.sqrt(np.mean(np.square(rows), axis=0))


def models(world, rotation):
    """Without their margins, which a simulation does not have."""
    for _ in range(PLANS):
        model = world.model(60, rotation)
        model.margin = 1
        yield model


@pytest.mark.slow
@pytest.mark.parametrize(
    ("world", "rate", "every", "lag"),
    [
        ({}, 0.3, 1, 1),
        ({"calibrated": True, "power": 0.75}, 0.25, 2, 3),
        ({"calibrated": True, "nonresponse": 0.25}, 0.1, 1, 1),
        ({"nonresponse": 0.25}, 0.1, 1, 1),
    ],
)
def test_levels_and_changes_under_a_design_that_the_survey_has_not_used(world, rate, every, lag):
    world, rotation, n = World(WINDOW + lag, **world), Rotation(rate=rate), np.array([50, 70, 110])
    design, how = world.planner.design(n), {"window": WINDOW, "every": every}
    predicted = [
        [
            [
                world.forecast(model, rotation, span, composite=each, **how).cvs(design)[:3]
                for span in (0, lag)
            ]
            for each in (False, True)
        ]
        for model in models(world, Rotation())
    ]
    simulated = []
    for replicate in range(REPLICATES):
        rotates = [(t + replicate) % every == 0 for t in range(world.occasions)]
        occasions, answers = world.play(n, rotation, rotates=rotates)
        now, before = (world.errors(each, answers) for each in (occasions[lag:], occasions[:WINDOW]))
        simulated.append([[now[name], now[name] - before[name]] for name in ("direct", "composite")])
    assert root_mean_square(predicted) == pytest.approx(root_mean_square(simulated), rel=TOLERANCE)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("past", "planned"),
    [
        (Rotation(rate=0.25), Rotation("rhc", "ghangurde-rao", 0.5)),
        (Rotation("sps", "prasad-graham", 0.3), Rotation("sps", "prasad-graham", 0.6)),
    ],
)
def test_the_second_occasion_of_a_pair_at_another_rate(past, planned):
    world, simulated = World(2), []
    design, levels = world.planner.design(np.full(3, 60)), world.values.sum(axis=0)
    predicted = [
        by_rate(world.forecast(each, planned), design, each.answers.values)[planned.rate]
        for each in models(world, past)
    ]
    for _ in range(REPLICATES):
        panel = line_up(world.play(60, planned)[0])
        found = Estimator(panel, Responses(world.values[panel.key])).estimate()
        truth = {"level": levels[1], "change": levels[1] - levels[0]}
        simulated.append([found[e][s].estimate[0] - truth[s] for s in truth for e in ("direct", "composite")])
    assert root_mean_square(predicted) == pytest.approx(
        root_mean_square(simulated) / levels[1], rel=TOLERANCE
    )


@given(st.floats(0.05, 0.95), st.floats(0, 0.95))
def test_two_occasions_of_a_small_sample_give_the_textbook_variances(rate, rho):
    """Cochran's Sampling Techniques, chapter 12, with `rate` as the unmatched share."""

    def variance(composite, lag):
        how = Estimation(Rotation(rate=rate), window=2, composite=composite)
        return relative_variances(np.array([1e-6]), how, rho, lag, correlations(2 + lag, rho, 12, None))[0]

    expected = [1, (1 - rate * rho**2) / (1 - rate**2 * rho**2), 2 * (1 - (1 - rate) * rho)]
    assert [variance(False, 0), variance(True, 0), variance(False, 1)] == pytest.approx(expected, rel=2e-3)


def test_the_margin_grows_with_the_tails():
    usual, skewed = World(3), World(3)
    skewed.values *= skewed.rng.lognormal(0, 1, (skewed.units, 1))
    assert 1 < usual.model(100, Rotation()).margin < 1.25 < skewed.model(100, Rotation()).margin <= 1.4


def test_the_response_rate_and_its_lasting_share_are_found():
    model = World(8, nonresponse=0.3).model(200, Rotation())
    assert (model.response.mean(), model.persistence) == pytest.approx((0.7, 0.5), abs=0.06)
    assert model.correlation(1) == pytest.approx(0.85, abs=0.04)


@pytest.mark.parametrize("delta", [0.4, 2.0])
def test_pps_is_compared_as_the_whole_population_would_have_it(delta):
    world = World(delta=delta)
    design = world.planner.design(np.full(3, 60))
    own = (world.strata == 2) & ~design.take_all
    whole = knottnerus.compare(world.values[own, 0], world.size[own], design.take_some_n[2], equation=9)
    found = [comparisons(world.model(60, Rotation()), design)[2] for _ in range(60)]
    for name in ("pps_variance", "ratio_variance"):
        values = [getattr(each, name) for each in found]
        assert np.mean(values) == pytest.approx(getattr(whole, name), abs=4 * np.std(values) / 60**0.5)
    assert (np.median([each.efficiency for each in found]) > 1) == (delta > 1)
