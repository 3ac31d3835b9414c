"""The allocation, against enumeration and against a general optimiser."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.sparse import csr_array

from occasio.methods.arrays import DesignError
from occasio.methods.planning.search import Limits, smallest_sample
from occasio.methods.planning.targets import Respondents
from occasio.methods.rotation.occasion import Rotation
from occasio.methods.selection.design import Planner
from tests.methods.planning.worlds import World

ROTATION = Rotation(rate=0.1)


def small_problem(seed):
    """A level and a change in four overlapping domains, with take-all units and nonresponse."""
    world = World(3, units=120, nonresponse=0.1, power=0.75, seed=seed)
    model = world.model(20, ROTATION)
    forecasts = [world.forecast(model, ROTATION, lag) for lag in (0, 1)]
    usual = np.array([each.cvs(world.planner.design(np.full(3, 15))) for each in forecasts])
    return world.targets(forecasts, usual * world.rng.uniform(0.7, 1.3, usual.shape))


def every_allocation(targets):
    """The total and the worst ratio of a CV to its target, for all 40 by 40 by 40 sample sizes."""
    cells, tables = targets.respondents.cells, []
    for n in range(1, 41):
        design, never = targets.planner.attempt(np.full(3, n)), np.zeros(4, dtype=bool)
        with np.errstate(all="ignore"):
            parts = np.array(
                [cells.table(each.by_cell(design, never)).toarray() for each in targets.forecasts]
            )
        tables.append(np.where((design.take_some_n >= 2) | (n == 40), parts, np.inf))
    first, second, third = np.moveaxis(tables, -1, 0)
    variance = first[:, None, None] + second[:, None] + third
    return np.indices((40, 40, 40)).sum(axis=0) + 3, (np.sqrt(variance) / targets.cv).max(axis=(3, 4))


@pytest.mark.parametrize("seed", range(12))
def test_no_smaller_sample_meets_the_targets(seed):
    targets = small_problem(seed)
    (total, worst), n = every_allocation(targets), targets.smallest().n
    assert worst[*(n - 1)] <= 1 + 1e-6
    assert n.sum() == total[worst <= 1].min()


@pytest.mark.parametrize("seed", range(2))
def test_no_sample_of_a_given_size_comes_closer_to_them(seed):
    targets = small_problem(seed)
    (total, worst), n = every_allocation(targets), targets.best_with(40).n
    assert n.sum() == 40
    assert worst[*(n - 1)] == pytest.approx(worst[total == 40].min(), rel=0.01)
    with pytest.raises(DesignError, match="too small"):
        targets.best_with(5)


@pytest.mark.parametrize("strata", [8, 60])
def test_bethels_problem_has_the_solution_that_slsqp_finds(strata):
    rng = np.random.default_rng(strata)
    a = rng.lognormal(0, 1, (6, strata)) * (rng.random((6, strata)) < 0.6) * 100 / strata
    planner = Planner(np.ones(1000 * strata), np.repeat(np.arange(strata), 1000))
    limits = Limits(lambda design: csr_array(a / (design.take_some_n + design.take_all_count)), np.ones(6))
    found = smallest_sample(planner, lambda _: limits)
    peer = minimize(
        lambda x: (np.exp(x).sum() / 1000, np.exp(x) / 1000),
        np.full(strata, 5.0),
        jac=True,
        bounds=[np.log([2, 1000])] * strata,
        constraints={"type": "ineq", "fun": lambda x: 1 - a @ np.exp(-x)},
        options={"ftol": 1e-10, "maxiter": 500},
    )
    assert (a @ (1 / found.n) <= 1 + 1e-6).all()
    assert 0 <= found.n.sum() - np.exp(peer.x).sum() <= (2 if strata == 8 else 6)
    assert found.n == pytest.approx(np.exp(peer.x), abs=3)


def test_the_tightest_target_bears_the_cost():
    world = World(3, calibrated=True)
    forecast = world.forecast(world.model(60, ROTATION), ROTATION)
    found = world.targets([forecast], [[0.05, 0.05, 0.01, np.nan]]).smallest()
    assert found.cost.round(2).tolist() == [[0, 0, 1, 0]]


def test_a_domain_is_given_just_enough_to_be_calibrated_where_that_is_cheapest():
    world = World(3, calibrated=True)
    forecast = world.forecast(world.model(60, ROTATION), ROTATION)
    design = world.planner.design(world.targets([forecast], [[np.nan, np.nan, 0.1, np.nan]]).smallest().n)
    assert 10 <= design.probability[(world.region == 1) & ~design.take_all].sum() < 11
    assert forecast.cvs(design)[2] < 0.1


def test_a_loose_target_still_gets_three_enterprises_on_most_occasions():
    world = World(1, nonresponse=0.2)
    forecast, owner = world.forecast(world.model(60, ROTATION), ROTATION), world.key // 10
    needed = Respondents(world.cells, forecast.model.response, owner).needed(3)
    n = world.targets([forecast], [[0.9] * 4], needed).smallest().n
    enough = []
    for _ in range(400):
        [occasion], answers = world.play(n, ROTATION)
        units = occasion.sample.units[~np.isnan(answers[occasion.sample.units, 0])]
        enough.append([len(set(owner[units][each[units] == 1])) >= 3 for each in world.members])
    assert np.mean(enough, axis=0).min() > 0.95 - 3 * (0.05 * 0.95 / 400) ** 0.5
    assert n.sum() < 30
