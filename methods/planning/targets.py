"""From targets for the domains' precision to each stratum's sample size."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array, vstack

from occasio.methods.arrays import DesignError, Floats, Ints, divide, group_sum
from occasio.methods.planning.forecast import Forecast
from occasio.methods.planning.population import DomainCells
from occasio.methods.planning.search import Limits, smallest_sample
from occasio.methods.selection.allocation import apportion, smallest_sizes
from occasio.methods.selection.design import Design, Planner

_Z = 1.645
"""A domain is to have enough respondents on 19 occasions in 20."""
_LOG_SCALES = (-5.0, 5.0)


class Respondents:
    """How many enterprises can be expected to answer in each domain."""

    def __init__(self, cells: DomainCells, response: Floats, enterprise: Ints) -> None:
        self.cells, self.response = cells, response
        domain, self._unit = np.array(cells.frame.domains.nonzero(), dtype=np.int64)
        count = enterprise.max() + 1
        pairs, self._pair = np.unique(domain * count + enterprise[self._unit], return_inverse=True)
        self._domain = pairs // count
        self.on_frame = np.bincount(self._domain, minlength=cells.domain_count)

    def enterprises(self, probability: Floats) -> Floats:
        silent = np.log(np.maximum(1 - probability * self.response, 1e-12))[self._unit]
        return group_sum(self._domain, -np.expm1(group_sum(self._pair, silent, 1)), self.cells.domain_count)

    def needed(self, minimum: int) -> Floats:
        """The number to expect, so as seldom to have under `minimum`. A stratum's own sample is no gamble."""
        cells, census = self.cells, self.enterprises(np.ones(len(self.response)))
        units, answering = cells.sums(np.ones(len(self.response))), cells.sums(self.response)
        spread = 1 - cells.by_domain(answering * units / units[cells.stratum]) / cells.by_domain(units)
        half = _Z * np.sqrt(np.maximum(spread, 0)) / 2
        needed = np.maximum((half + np.sqrt(half**2 + minimum - 0.5)) ** 2, minimum)
        # Close to a census the number hardly varies.
        return np.asarray(np.minimum(needed, np.minimum((minimum + census) / 2, census)))


@dataclass(frozen=True)
class PlannedSizes:
    n: Ints
    cost: Floats
    """Forecasts by domains: each target's share in what loosening all of them a little would save."""


@dataclass(frozen=True)
class PlanTargets:
    planner: Planner
    forecasts: Sequence[Forecast]
    cv: Floats
    """Forecasts by domains, NaN for no target."""
    respondents: Respondents
    enterprises: Floats
    """For each domain, how many it must expect to answer."""

    def smallest(self) -> PlannedSizes:
        """The least sample that meets them all. A census must meet them."""
        found = smallest_sample(self.planner, self._limits_near)
        wanted, cost = ~np.isnan(self.cv), np.zeros(self.cv.shape)
        cost[wanted] = found.prices[: wanted.sum()]
        of_counts = found.prices[wanted.sum() :].reshape(2, -1).sum(axis=0)
        cost += wanted * divide(of_counts, wanted.sum(axis=0))
        return PlannedSizes(found.n, divide(cost, cost.sum()))

    def best_with(self, total: int) -> PlannedSizes:
        """The sample of this size in which the largest ratio of a CV to its target is least."""
        tried: dict[float, PlannedSizes] = {}

        def excess(log_scale: float) -> float:
            tried[log_scale] = replace(self, cv=self.cv * np.exp(log_scale)).smallest()
            return float(np.log(tried[log_scale].n.sum() / (total + 0.5)))

        if excess(_LOG_SCALES[1]) > 0:
            raise DesignError(
                f"a sample of {total:,} is too small for every stratum and domain to have enough respondents",
                f"Raise it to {tried[_LOG_SCALES[1]].n.sum():,} or more, or give fewer domains a target.",
            )
        if excess(_LOG_SCALES[0]) > 0:
            brentq(excess, *_LOG_SCALES, xtol=2e-3)
        best = tried[min(scale for scale, each in tried.items() if each.n.sum() <= total)]
        n = apportion(best.n.astype(np.float64), total, best.n, self.planner.unit_count)
        return replace(best, n=np.where(smallest_sizes(self.planner, n) == n, n, best.n))

    def _limits_near(self, design: Design) -> Limits:
        """A limit for each target, and two for each domain: its respondents, and enough to be calibrated."""
        cells, wanted, response = self.respondents.cells, ~np.isnan(self.cv), self.respondents.response
        take_some, chance = ~design.take_all, design.probability
        minimum = np.min([each.calibrate_min for each in self.forecasts], axis=0)
        expected, room = (cells.by_domain(cells.sums(take_some * e)) for e in (chance, chance**0))
        # A domain counts on calibration if the sample that this takes is less than it would need without.
        never = np.zeros(cells.domain_count, dtype=np.bool_)
        without = [cells.by_domain(each.by_cell(design, never)) for each in self.forecasts]
        shortfall = divide(minimum, expected, np.inf)
        calibrated = shortfall < np.nan_to_num(without / self.cv**2).max(axis=0)
        calibrated &= (shortfall <= 1) | (room >= 2 * minimum)
        to_calibrate = np.where(calibrated, minimum, 0)
        per_enterprise = cells.by_domain(cells.sums(chance * response)) / self.respondents.enterprises(chance)
        to_publish = np.minimum(self.enterprises * per_enterprise, cells.by_domain(cells.sums(response)))

        def loads(tried: Design) -> csr_array:
            tables = [
                cells.table(each.by_cell(tried, calibrated & np.isfinite(each.calibrate_min)) / cv**2)[own]
                for each, cv, own in zip(self.forecasts, self.cv[:, cells.domain], wanted, strict=True)
            ]
            for counted, needed in ((response, to_publish), (take_some, to_calibrate)):
                tables.append(
                    cells.table(-divide(cells.sums(tried.probability * counted), needed[cells.domain]))
                )
            return csr_array(vstack(tables, format="csr"))

        return Limits(loads, np.r_[np.ones(wanted.sum()), -np.sign(to_publish), -np.sign(to_calibrate)])
