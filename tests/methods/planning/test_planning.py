"""The plan's predictions, against simulation on a generated population that meets its assumptions."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.populations import last_panel
from occasio.methods import knottnerus
from occasio.methods.estimation.estimator import Estimator, Responses
from occasio.methods.planning.precision import Forecast, Search
from occasio.methods.planning.prn import unit_variances
from occasio.methods.planning.rates import Year, by_rate
from occasio.methods.planning.respondents import Outlook, Respondents
from occasio.methods.planning.simulation import Period, play
from occasio.methods.rotation.occasion import Rotation
from occasio.methods.selection.design import Planner
from occasio.methods.selection.order_sampling import PRN_METHODS

UNITS, REPLICATES, PLANS = 1500, 250, 12
# Three Monte Carlo errors of a root MSE, and 5% for formulas that are of the first order.
TOLERANCE = 3 / (2 * REPLICATES) ** 0.5 + 0.05
WEIGHTS = np.array([0.6, 0.1, 0.3])


@dataclass
class World:
    occasions: int = 1
    delta: float = 2.0
    is_index: bool = False
    weights: np.ndarray | None = None
    nonresponse: float = 0.0

    def __post_init__(self):
        self.rng = rng = np.random.default_rng(1)
        self.size, self.strata = rng.lognormal(0, 1.1, UNITS), np.arange(UNITS) % 3
        lags = np.abs(np.subtract.outer(*[np.arange(self.occasions)] * 2))
        noise = rng.multivariate_normal(np.zeros(self.occasions), 0.85**lags, UNITS)
        spread = np.array([0.05, 0.1, 0.25])[self.strata] * self.size ** (self.delta / 2 - 1)
        self.relatives = 1 + spread[:, None] * noise
        self.totals = self.relatives * self.size[:, None]
        self.total_size = np.bincount(self.strata, self.size)
        self.planner = Planner(self.size, self.strata, take_all_size=12)

    def truth(self):
        by_stratum = np.array([np.bincount(self.strata, y) for y in self.totals.T])
        if self.weights is not None:
            return by_stratum / self.total_size @ self.weights
        return by_stratum.sum(axis=1) / (self.size.sum() if self.is_index else 1)

    def survey(self, n, rotation):
        design = self.planner.design(np.full(3, n))
        panel = last_panel(
            play([Period(np.arange(UNITS), design, y) for y in self.totals.T], rotation, self.rng)
        )
        values = (self.relatives if self.is_index else self.totals)[panel.key, -len(panel.occasions) :]
        values[self.rng.random(values.shape) < self.nonresponse] = np.nan
        return Estimator(panel, Responses(values, is_index=self.is_index))

    def respondents(self, n, rotation):
        estimator = self.survey(n, rotation)
        panel = estimator.panel
        outlook = Outlook(panel.stratum, self.planner.forced[panel.key], self.total_size, self.weights)
        return Respondents(estimator, outlook)

    def errors(self, estimator):
        """In the order of `Precision`, as shares of the level."""
        if self.weights is None:
            found = estimator.estimate()
        else:
            found = estimator.estimate_with_weights(
                estimator.panel.stratum, np.c_[self.weights, self.weights]
            )
        levels = self.truth()
        truth = {"level": levels[-1], **({"change": levels[-1] - levels[-2]} if len(levels) > 1 else {})}
        pairs = ((s, e) for s in truth for e in ("direct", "composite"))
        return [(found[e][s].estimate[0] - truth[s]) / levels[-1] for s, e in pairs]


def root_mean_square(rows):
    return np.sqrt(np.mean(np.square(rows), axis=0))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("world", "method", "target"),
    [
        ({}, "sps", 0.006),
        ({"nonresponse": 0.3}, "pareto", 0.01),
        ({"is_index": True}, "rhc", 0.012),
        ({"is_index": True, "weights": WEIGHTS, "nonresponse": 0.2}, "sps", 0.006),
    ],
)
def test_the_sample_planned_for_a_target_reaches_it(world, method, target):
    world, rotation = World(**world), Rotation(method, "prn" if method in PRN_METHODS else "independent")
    plans = []
    for _ in range(PLANS // 2):
        search = Search(world.respondents(70, rotation), world.planner, method)
        plans.append(search.smallest(target, search.optimal).sample_sizes)
    errors = [world.errors(world.survey(plans[r % len(plans)], rotation))[0] for r in range(REPLICATES)]
    assert root_mean_square(errors) == pytest.approx(target, rel=TOLERANCE)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("occasions", "past", "planned"),
    [
        (3, Rotation(rate=0.25), Rotation(rate=0.6)),
        (2, Rotation(rate=0.25), Rotation("rhc", "ghangurde-rao", 0.5)),
        (2, Rotation("sps", "prasad-graham", 0.3), Rotation("sps", "prasad-graham", 0.6)),
    ],
)
def test_precision_at_a_rate_that_the_survey_has_not_used(occasions, past, planned):
    world, predicted = World(occasions), []
    for _ in range(PLANS):
        respondents = world.respondents(60, past)
        forecast = Forecast(respondents, world.planner.design(np.full(3, 60)), planned.method)
        steering = respondents.estimator.observed.values[:, :, 0]
        predicted.append(by_rate(forecast, planned, occasions, steering).errors[planned.rate])
    simulated = [world.errors(world.survey(60, planned)) for _ in range(REPLICATES)]
    assert root_mean_square(predicted) == pytest.approx(root_mean_square(simulated), rel=TOLERANCE)


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "every"), [(1 / 12, 1), (0.25, 4)])
def test_precision_of_the_change_on_a_year_before(rate, every):
    world, predicted, simulated = World(6), [], []
    design, levels = world.planner.design(np.full(3, 60)), world.truth()
    for _ in range(PLANS):
        respondents = world.respondents(60, Rotation())
        forecast, steering = (
            Forecast(respondents, design, "sps"),
            respondents.estimator.observed.values[:, :, 0],
        )
        predicted.append(by_rate(forecast, Rotation(rate=rate), 2, steering, Year(4), every).yearly[rate])
    periods = [Period(np.arange(UNITS), design, y) for y in world.totals.T]
    for replicate in range(REPLICATES):
        rotates = [(t + replicate) % every == 0 for t in range(6)]
        occasions, found = play(periods, Rotation(rate=rate), world.rng, rotates=rotates), []
        for end in (2, 6):
            panel = last_panel(occasions[:end], 2)
            both = Estimator(panel, Responses(world.totals[panel.key, end - 2 : end])).estimate()
            found.append(
                [both[name]["level"].estimate[0] - levels[end - 1] for name in ("direct", "composite")]
            )
        simulated.append(np.subtract(*found) / levels[-1])
    assert root_mean_square(predicted) == pytest.approx(root_mean_square(simulated), rel=TOLERANCE)


@given(st.floats(0.05, 0.95), st.floats(0, 0.95))
def test_two_occasions_of_a_small_sample_give_the_textbook_variances(rate, rho):
    """Cochran's Sampling Techniques, chapter 12, with `rate` as the unmatched share."""
    chance = 1e-6
    found = chance * unit_variances(np.array([chance]), np.ones(1), [rate], rho, 0.0)[0]
    level, change = (1 - rate * rho**2) / (1 - rate**2 * rho**2), 2 * (1 - rho) / (1 - rate * rho)
    assert found == pytest.approx([1, level, 2 * (1 - (1 - rate) * rho), change], rel=1e-4)


@pytest.mark.parametrize("delta", [0.4, 2.0])
def test_pps_is_compared_as_the_whole_population_would_have_it(delta):
    world = World(delta=delta)
    design = world.planner.design(np.full(3, 60))
    own = (world.strata == 2) & ~design.take_all
    whole = knottnerus.compare(world.totals[own, 0], world.size[own], design.take_some_n[2], equation=9)
    found = [Forecast(world.respondents(60, Rotation()), design, "sps").comparisons()[2] for _ in range(100)]
    for name in ("pps_variance", "ratio_variance"):
        values = [getattr(each, name) for each in found]
        assert np.mean(values) == pytest.approx(getattr(whole, name), abs=4 * np.std(values) / 100**0.5)
    assert (np.median([each.efficiency for each in found]) > 1) == (delta > 1)


def test_the_optimal_allocation_follows_weight_times_spread():
    world = World(is_index=True, weights=WEIGHTS)
    planner = Planner(world.size, world.strata)
    n = Search(world.respondents(400, Rotation()), planner, "sps").optimal(60)
    assert n == pytest.approx(knottnerus.optimal_allocation([0.05, 0.1, 0.25], 60, weights=WEIGHTS), abs=3)
