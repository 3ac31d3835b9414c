"""Sharing a total sample size among the strata."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Bools, DesignError, Floats, Ints, group_sum
from occasio.methods.selection.design import Design, Planner

MINIMUM_TAKE_SOME = 2
"""The fewest from which a stratum's variance can be estimated."""


@dataclass(frozen=True)
class Allocation:
    """A total sample size, take-all units included, and the rule that shares it."""

    total: int
    rule: str = "proportional"
    power: float = 0.5
    deviation: Floats | None = None
    """For `neyman`: each stratum's standard deviation of value per unit of the measure of size."""
    minimum: int = 0
    """The fewest units that a stratum gets, if it has that many."""


def allocate(planner: Planner, allocation: Allocation) -> Ints:
    """Sample sizes that sum to the total, and give each stratum two take-some units or a census."""
    total, upper = allocation.total, planner.unit_count.copy()
    if len(upper) == 1:
        return np.array([total])
    if total >= upper.sum():
        return upper
    weights = RULES[allocation.rule](planner, allocation)
    forced = planner.forced_count
    lower = np.minimum(np.maximum(forced + MINIMUM_TAKE_SOME, allocation.minimum), upper)
    while lower.sum() <= total <= upper.sum() and (lower <= upper).all():
        n = forced + apportion(weights, total - int(forced.sum()), lower - forced, upper - forced)
        design = planner.attempt(n)
        thin = _too_thin(design)
        if not thin.any():
            return n
        raised = np.where(thin, _enough(design), lower)
        if raised.sum() > total:
            # One unit fewer can also help: it may turn take-all units back into take-some units.
            upper = np.where(thin & (n > lower), n - 1, upper)
            raised = np.where(n > lower, lower, raised)
        lower = raised
    enough = max(smallest_sizes(planner, allocation.minimum).sum(), total + 1)
    raise DesignError(
        f"a sample of {total} cannot give each of the {len(upper)} strata its take-all units and two more"
        + f", and the {allocation.minimum} units of stratum_minimum" * bool(allocation.minimum),
        f"Raise the sample size to {enough} or more, or merge strata.",
    )


def smallest_sizes(planner: Planner, at_least: Ints | int = 0) -> Ints:
    """The least that each stratum can be given."""
    n = np.minimum(np.maximum(planner.forced_count + MINIMUM_TAKE_SOME, at_least), planner.unit_count)
    while (thin := _too_thin(design := planner.attempt(n))).any():
        n = np.where(thin, _enough(design), n)
    return n


def apportion(weights: Floats, total: int, lower: Ints, upper: Ints) -> Ints:
    """Whole numbers within bounds that sum to `total`, by Sainte-Laguë's divisor method."""
    shares = np.maximum(weights / weights.max(), 1e-30) if weights.max() > 0 else np.ones(len(weights))

    def rounded(scale: float) -> Ints:
        return np.clip(np.floor(shares * scale + 0.5), lower, upper).astype(np.int64)

    low, high = 0.1, 1e45
    while low < (middle := float(np.sqrt(low * high))) < high:
        low, high = (middle, high) if rounded(middle).sum() <= total else (low, middle)
    n = rounded(low)
    # Strata that tie for the last units get them in order.
    n[np.flatnonzero(rounded(high) > n)[: total - n.sum()]] += 1
    return n


def _too_thin(design: Design) -> Bools:
    return np.logical_and(design.take_some_n < MINIMUM_TAKE_SOME, design.take_all_count < design.unit_count)


def _enough(design: Design) -> Ints:
    return np.minimum(design.take_all_count + MINIMUM_TAKE_SOME, design.unit_count)


def _neyman(planner: Planner, allocation: Allocation) -> Floats:
    """Knottnerus's Appendix A, where a unit counts for one at most, however large it is."""
    if allocation.deviation is None or not allocation.deviation.max() > 0:
        return planner.free_total
    deviation = np.maximum(allocation.deviation, 1e-6 * allocation.deviation.max())
    pooled = Planner(
        planner.measure * deviation[planner.strata], np.zeros_like(planner.strata), force=planner.forced
    ).attempt(np.array([allocation.total]))
    return group_sum(planner.strata, pooled.probability * ~planner.forced, len(deviation))


RULES: dict[str, Callable[[Planner, Allocation], Floats]] = {
    "proportional": lambda planner, _: planner.free_total,
    "power": lambda planner, allocation: planner.free_total**allocation.power,
    "neyman": _neyman,
}
