"""Ghosh and Vogt, "A modification of Poisson sampling": the exact probabilities of conditional Poisson.

Each function describes one stratum. `probability` holds the inclusion probability of every unit in it,
1 for a take-all unit, and sums to the sample size.
"""

import numpy as np
from numpy.typing import ArrayLike

from occasio.methods import formula_arguments as check
from occasio.methods.arrays import Bools, DesignError, Floats
from occasio.methods.selection.conditional_poisson import yates_grundy_sen_matrix
from occasio.methods.selection.list_probabilities import ConditionedList, centred, solve
from occasio.methods.selection.take_all import ROUNDING_TOLERANCE

__all__ = ["inclusion_probabilities", "joint_probabilities", "list_probabilities", "yates_grundy_sen"]


def list_probabilities(probability: ArrayLike) -> Floats:
    """The list probabilities that give these inclusion probabilities, scaled to the same sum (section 2).

    >>> list_probabilities([0.2, 0.8]).round(4)
    array([0.3333, 0.6667])
    """
    target, free, n = _targets(probability)
    listed = np.ones(len(target))
    if n:
        listed[free] = solve(target[free], n).p
    return listed


def inclusion_probabilities(list_probability: ArrayLike, n: int) -> Floats:
    """Each unit's chance of being in a Poisson sample, given that the sample has `n` units (section 2).

    >>> inclusion_probabilities([1 / 3, 2 / 3], 1).round(4)
    array([0.2, 0.8])
    """
    listed = check.probabilities(list_probability, "list_probability")
    free = listed < 1
    certain = int((~free).sum())
    left = check.sample_size(n) - certain
    if not 0 <= left <= free.sum():
        raise DesignError(f"no sample from this list has {n} units", f"n lies from {certain} to {len(free)}.")
    included = np.ones(len(listed))
    if left == 0:
        included[free] = 0
    elif left < free.sum():
        log_odds = np.log(listed[free] / (1 - listed[free]))
        included[free] = np.minimum(ConditionedList(centred(log_odds, left), left).chances[0], 1)
    return included


def joint_probabilities(probability: ArrayLike, units: ArrayLike | None = None) -> Floats:
    """The matrix of π_jk, with π_j on its diagonal (section 3), for all units or the positions `units`.

    >>> joint_probabilities([1, 0.5, 0.5])[1]
    array([0.5, 0.5, 0. ])
    """
    target, free, n = _targets(probability)
    chosen = np.arange(len(target)) if units is None else check.positions(units, "units", len(target))
    joint = np.outer(target[chosen], target[chosen])
    if n:
        drawn = free[chosen]
        among = (np.cumsum(free) - 1)[chosen[drawn]]
        pairs = solve(target[free], n).joint(among, among)
        joint[np.ix_(drawn, drawn)] = (pairs + pairs.T) / 2
    np.fill_diagonal(joint, target[chosen])
    return joint


def yates_grundy_sen(y: ArrayLike, probability: ArrayLike, units: ArrayLike) -> float:
    """The unbiased estimate of the variance of `sum(y / π)`, which is never negative (section 3).

    `units` holds the sample's positions and `y` their values. Each pair is divided by π_jk, where the
    paper prints π_j π_k.

    >>> round(yates_grundy_sen([1, 3], [0.5, 0.5, 0.5, 0.5], [0, 2]), 9)
    8.0
    """
    target, free, n = _targets(probability)
    chosen = check.positions(units, "units", len(target))
    values, drawn = check.finite(y, "y", len(chosen)), free[chosen]
    if drawn.sum() != n or (~drawn).sum() != (~free).sum():
        raise DesignError(
            f"units has {drawn.sum()} take-some and {(~drawn).sum()} take-all units, "
            f"where the design has {n} and {(~free).sum()}",
            "Give the whole sample of one stratum.",
        )
    if not n:
        return 0.0
    check.check_pair(n)
    weights = yates_grundy_sen_matrix(target[free], (np.cumsum(free) - 1)[chosen[drawn]])
    z = values[drawn] / target[chosen[drawn]]
    return float(sum(row @ (z - own) ** 2 for row, own in zip(weights, z, strict=True)) / 2)


def _targets(probability: ArrayLike) -> tuple[Floats, Bools, int]:
    """The probabilities, which of them are take-some, and the take-some sample size."""
    target = check.probabilities(probability)
    free = target < 1 - ROUNDING_TOLERANCE
    total = float(target[free].sum())
    n = round(total)
    if not len(target) or abs(total - n) > 1e-9 * n or 0 < n == free.sum():
        remedy = "They must sum to the sample size, a whole number from 1."
        raise DesignError(f"the inclusion probabilities sum to {target.sum():.15g}", remedy)
    return np.where(free, target, 1.0), free, n
