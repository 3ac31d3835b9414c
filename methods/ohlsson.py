"""Ohlsson (1998), "Sequential Poisson Sampling": estimators and variances. Equation numbers are his.

The formulas describe one stratum; totals and variances add up over strata.

- Estimators take a sample: its values `y` and inclusion probabilities. Units with π = 1 are take-all,
  and are counted exactly. Under Poisson sampling `n` is the expected size, take-all units included.
- Variances take the whole population's `y` and `size`, with the take-all units already set aside.
"""

import numpy as np
from numpy.typing import ArrayLike

from occasio.methods import formula_arguments as check
from occasio.methods.arrays import DesignError, Floats, group_sum
from occasio.methods.selection.design import Design

__all__ = [
    "empty_probability",
    "estimate_ratio_variance",
    "estimate_sequential_variance",
    "horvitz_thompson_total",
    "horvitz_thompson_variance",
    "ratio_total",
    "sequential_total",
    "variance",
]


def horvitz_thompson_total(y: ArrayLike, probability: ArrayLike) -> float:
    """(2.4): the sum of y / π. It is unbiased under Poisson sampling, but varies with the sample's size."""
    chance = check.probabilities(probability)
    return float((check.finite(y, "y", len(chance)) / chance).sum())


def ratio_total(y: ArrayLike, probability: ArrayLike, n: int) -> float:
    """(2.6): the sum of y / π scaled by expected over realised size. An empty Poisson sample gives 0.

    >>> ratio_total([1, 2, 3], [0.25, 0.5, 0.75], n=2)
    8.0
    """
    chance = check.probabilities(probability)
    values, drawn = check.finite(y, "y", len(chance)), chance < 1
    expected = _expected_take_some(chance, n)
    take_some = expected * (values[drawn] / chance[drawn]).mean() if drawn.any() else 0.0
    return float(values[~drawn].sum() + take_some)


def sequential_total(y: ArrayLike, probability: ArrayLike) -> float:
    """(2.9): the sum of y / π over a sequential Poisson sample; nearly unbiased, as π is nearly exact."""
    return horvitz_thompson_total(y, probability)


def estimate_ratio_variance(y: ArrayLike, probability: ArrayLike, n: int) -> float:
    """(2.12): the estimated variance of `ratio_total`, from at least two take-some units."""
    expanded, chance = check.take_some(y, probability)
    return _spread(expanded, chance) * _expected_take_some(check.probabilities(probability), n)


def estimate_sequential_variance(y: ArrayLike, probability: ArrayLike) -> float:
    """(2.13): the estimated variance of `sequential_total`, from at least two take-some units.

    >>> estimate_sequential_variance([1, 3], [0.5, 0.5])
    8.0
    """
    expanded, chance = check.take_some(y, probability)
    return _spread(expanded, chance) * len(chance)


def horvitz_thompson_variance(y: ArrayLike, size: ArrayLike, n: int) -> float:
    """(2.5): the exact variance of `horvitz_thompson_total` under Poisson sampling."""
    share = check.shares(size, n)
    return float(_correction(share, n) @ (check.finite(y, "y", len(share)) ** 2 / share) / n)


def variance(y: ArrayLike, size: ArrayLike, n: int, *, corrected: bool = True) -> float:
    """(2.10): the approximate variance of both `sequential_total` and `ratio_total`.

    It is exact for a sequential Poisson sample of equal sizes. `corrected=False` gives (2.7), which lacks
    the factor N / (N - 1).

    >>> round(variance([1, 2, 3, 4], [1, 1, 1, 1], 2), 4)
    6.6667
    """
    share, deviation = check.population(y, size, n)
    factor = len(share) / (len(share) - 1) if corrected else 1
    return float(factor * (_correction(share, n) * share) @ deviation**2 / n)


def empty_probability(size: ArrayLike, n: int) -> float:
    """(2.3): the chance that a Poisson sample of expected size `n` is empty; at most exp(-n).

    >>> empty_probability([1, 1, 1, 1], 2)
    0.0625
    """
    return float(_correction(check.shares(size, n), n).prod())


def empty_sample_probability(design: Design) -> Floats:
    """(2.3) for each stratum: the chance that Poisson sampling takes no take-some unit; 0 in a census."""
    drawn = ~design.take_all
    logs = group_sum(design.strata[drawn], np.log1p(-design.probability[drawn]), design.stratum_count)
    return np.where(design.unit_count > design.take_all_count, np.exp(logs), 0.0)


def _correction(share: Floats, n: int) -> Floats:
    return np.maximum(1 - n * share, 0)


def _spread(expanded: Floats, chance: Floats) -> float:
    return float((1 - chance) @ (expanded - expanded.mean()) ** 2 / (len(chance) - 1))


def _expected_take_some(chance: Floats, n: int) -> int:
    take_all = int((chance == 1).sum())
    expected = check.sample_size(n) - take_all
    if expected < int(take_all < len(chance)):
        cause = f"n is {n}, which leaves no room beside {take_all} take-all unit(s)"
        raise DesignError(cause, "Give the expected sample size, take-all units included.")
    return expected
