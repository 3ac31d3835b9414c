"""The optimal allocation of a PPS sample to strata (Appendix A)."""

import numpy as np
from numpy.typing import ArrayLike

from occasio.methods import formula_arguments as check
from occasio.methods.arrays import DesignError, Floats
from occasio.methods.knottnerus.moments import estimate_moments
from occasio.methods.selection import arguments


def optimal_allocation(deviations: ArrayLike, n: int, *, weights: ArrayLike | None = None) -> Floats:
    """`n` shared in proportion to each stratum's σ, times its weight if given; neither rounded nor capped.

    Without weights, σ is that of y / share. With `stratum_deviations`, which are those of y / size, the
    weights are the strata's total sizes for a total, or their index weights for a price index.

    >>> optimal_allocation([1, 3], 20), optimal_allocation([1, 3], 20, weights=[0.75, 0.25])
    (array([ 5., 15.]), array([10., 10.]))
    """
    claim = _not_negative(deviations, "deviations")
    if weights is not None:
        claim = claim * _not_negative(weights, "weights", len(claim))
    if not claim.any():
        raise DesignError("no stratum has both a weight and a deviation above 0", "Allocate by size instead.")
    return check.sample_size(n) * claim / float(claim.sum())


def stratum_deviations(
    y: ArrayLike, size: ArrayLike, probability: ArrayLike, strata: ArrayLike, stratum_count: int
) -> Floats:
    """Each stratum's σ of y / size, as the root of s² / (1 - ρ), from its take-some respondents.

    NaN where there are fewer than two. `strata` holds integer codes below `stratum_count`.
    """
    values = check.finite(y, "y")
    weight = 1 / check.probabilities(probability, length=len(values))
    sizes = arguments.numbers(size, "size", len(values))
    if not len(values):
        return np.full(stratum_count, np.nan)
    codes = arguments.stratum_codes(strata, len(values))
    check.require(codes < stratum_count, "strata", codes, f"Codes lie below stratum_count, {stratum_count}.")
    return np.sqrt(estimate_moments(values, arguments.sizes(sizes), weight, codes, stratum_count).spread)


def _not_negative(values: ArrayLike, name: str, length: int | None = None) -> Floats:
    array = arguments.numbers(values, name, length)
    check.require((array >= 0) & (array < np.inf), name, array, "Give each stratum a finite value from 0.")
    return array
