"""The variance of one occasion's direct estimate under any design, and the smallest sample that will do."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from occasio.methods.arrays import Bools, DesignError, Floats, Ints, divide, group_sum
from occasio.methods.knottnerus import Comparison, estimate_comparison
from occasio.methods.knottnerus.estimators import estimate_moments
from occasio.methods.planning.respondents import Respondents
from occasio.methods.selection.allocation import Allocation, allocate, smallest_sizes
from occasio.methods.selection.design import Design, Planner, measure_of

_UNSEEN_TAIL = 4
# From n, N and Knottnerus's ρ to the share of the with-replacement variance that a method keeps.
_CORRECTIONS: dict[str, Callable[[Ints, Ints, Floats], Floats]] = {
    "pps-wr": lambda n, count, rho: np.ones(len(n)),
    "rhc": lambda n, count, rho: divide(count - n, count - 1),
}


def _without_replacement(n: Ints, count: Ints, rho: Floats) -> Floats:
    """Knottnerus's (10)."""
    return np.maximum(1 + (n - 1) * rho, 0)


class Precision(NamedTuple):
    direct_level: float
    composite_level: float
    direct_change: float
    composite_change: float


class Forecast:
    """A design's variance, from those respondents that it would leave to chance."""

    def __init__(self, respondents: Respondents, design: Design, method: str) -> None:
        self.respondents, self.design, self.method = respondents, design, method
        self.take_some = _left_to_chance(respondents, design)
        count, n, total = design.stratum_count, design.take_some_n, design.take_some_size
        self.strata, self.size = respondents.strata[self.take_some], respondents.size[self.take_some]
        self.values, weight = respondents.values[self.take_some], respondents.weight[self.take_some]
        self.weight = weight * divide(total, group_sum(self.strata, weight * self.size, count))[self.strata]
        moments = estimate_moments(self.values, self.size, self.weight, self.strata, count)
        self.residual = self.values - moments.ratio[self.strata] * self.size
        if design.size_power != 1:
            # The estimator still takes out the ratio to the size, but the measure sets the probabilities.
            moments = estimate_moments(self.residual, self.measure, self.weight, self.strata, count)
        few, per_measure = np.isnan(moments.spread), divide(total, design.take_some_measure, 1.0)
        self.spread, total = (
            np.where(few, respondents.spread * per_measure**2, moments.spread),
            design.take_some_measure,
        )
        squares = group_sum(design.strata, design.measure**2 * ~design.take_all, count)
        rho = np.where(few, -divide(squares, total**2), moments.rho)
        correction = _CORRECTIONS.get(method, _without_replacement)
        kept = correction(n, design.unit_count - design.take_all_count, rho)
        replacing, rate = divide(total**2 * self.spread, n), respondents.response_rate
        self.replacing_variance = float((replacing / rate).sum())
        """What `sampling_variance` would be with replacement. It is in inverse proportion to n."""
        self.sampling_variance = float(replacing @ (kept + 1 / rate - 1))
        self.take_all_variance = float(respondents.take_all_variance[~self.take_some].sum())

    @property
    def measure(self) -> Floats:
        return measure_of(self.size, self.design.size_power)

    @property
    def inflation(self) -> Floats:
        """What each respondent's squared residual adds to the variance, for all the units it stands for."""
        observed = (self.design.slope * self.respondents.response_rate)[self.strata] * self.measure
        return self.weight * np.maximum(divide(1, observed) - 1, 0)

    def cv_range(self, confidence: float = 0.9) -> tuple[float, float]:
        """Where the design's true CV may lie. That is wide if a few respondents make most of the variance."""
        parts = self.inflation * self.residual**2
        if not (noise := parts**2 @ np.maximum(1 - 1 / self.weight, 0)):
            return self.cv, self.cv
        # Half Satterthwaite's degrees of freedom, and fewer upwards: a sample seldom shows the whole tail.
        freedom = np.maximum(parts.sum() ** 2 / noise / np.array([1, _UNSEEN_TAIL]), 2)
        factors = freedom / chdtri(freedom, np.array([1 - confidence, 1 + confidence]) / 2)
        low, high = (
            self.relative(self.sampling_variance * each + self.take_all_variance) for each in factors
        )
        return low, high

    @property
    def sample_sizes(self) -> Ints:
        return self.design.take_all_count + self.design.take_some_n

    @property
    def cv(self) -> float:
        return self.relative(self.sampling_variance + self.take_all_variance)

    def relative(self, variance: float) -> float:
        """A standard error as a share of the level."""
        return float(np.sqrt(max(variance, 0)) / abs(self.respondents.level))

    def comparisons(self) -> dict[int, Comparison]:
        """PPS against a simple random sample with the ratio estimator, in the strata that allow it."""
        design, found = self.design, {}
        for stratum in np.flatnonzero(design.take_some_n).tolist():
            own = self.strata == stratum
            with suppress(DesignError):
                found[stratum] = estimate_comparison(
                    self.values[own],
                    self.size[own],
                    self.weight[own].min(initial=1) / self.weight[own],
                    int(design.take_some_n[stratum]),
                    total_size=design.take_some_size[stratum],
                    unit_count=design.unit_count[stratum] - design.take_all_count[stratum],
                )
        return found


@dataclass(frozen=True)
class Search:
    """Looks for sample sizes on one frame."""

    respondents: Respondents
    planner: Planner
    method: str

    def forecast(self, n: Ints) -> Forecast:
        return Forecast(self.respondents, self.planner.design(n), self.method)

    def optimal(self, total: int) -> Ints:
        """Knottnerus's Appendix A, with the spread of the units that this total leaves to chance."""
        smallest = smallest_sizes(self.planner)
        n = smallest if total == smallest.sum() else allocate(self.planner, Allocation(total))
        deviation = np.sqrt(self.forecast(n).spread / self.respondents.response_rate)
        return allocate(self.planner, Allocation(total, "neyman", deviation=deviation))

    def smallest(self, cv: float, share: Callable[[int], Ints]) -> Forecast | None:
        """The least total that reaches `cv` when `share` allocates it; None if not even a census does."""
        best = self.forecast(self.planner.unit_count)
        if best.cv > cv:
            return None
        low, high = int(smallest_sizes(self.planner).sum()) - 1, int(self.planner.unit_count.sum())
        # Small totals come first, since the respondents say little about samples far larger than theirs.
        while high - low > 1:
            total = min((low + high) // 2, 2 * low + 1)
            with suppress(DesignError):
                if (found := self.forecast(share(total))).cv <= cv:
                    best, high = found, total
                    continue
            low = total
        return best


def _left_to_chance(respondents: Respondents, design: Design) -> Bools:
    largest = np.zeros(design.stratum_count)
    np.maximum.at(largest, design.strata, design.size * ~design.take_all)
    return ~respondents.forced & (respondents.size <= largest[respondents.strata])
