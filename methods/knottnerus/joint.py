"""Joint inclusion probabilities of randomized systematic sampling: four approximations, and the truth."""

from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from occasio.methods import formula_arguments as check
from occasio.methods.arrays import DesignError, Floats
from occasio.methods.selection.take_all import ROUNDING_TOLERANCE

_MOST_UNITS_ENUMERATED = 20


def joint_probabilities(size: ArrayLike, n: int, *, equation: int = 5) -> Floats:
    """The matrix of approximate π_ij, with π_i on its diagonal.

    - (5), Knottnerus: its rows add up as they should, and it is exact for equal sizes.
    - (6), Hartley and Rao: for small sampling fractions. The paper misplaces its last bracket.
    - (19), Hájek, first line: for large samples.
    - (26): (5) with Hájek's term, for variances at any sample size.

    >>> joint_probabilities([1, 1, 1, 1], 2)[0].round(4)
    array([0.5   , 0.1667, 0.1667, 0.1667])
    """
    check.check_equation(equation, tuple(_APPROXIMATIONS))
    share = check.shares(size, n)
    joint = np.outer(share, share) * _APPROXIMATIONS[equation](share, n)
    np.fill_diagonal(joint, n * share)
    return joint


def exact_joint_probabilities(size: ArrayLike, n: int) -> Floats:
    """The true π_ij of randomized systematic sampling, over all orders of at most 20 units."""
    probability = n * check.shares(size, n)
    count = len(probability)
    if count > _MOST_UNITS_ENUMERATED:
        remedy = f"Use joint_probabilities for more than {_MOST_UNITS_ENUMERATED}."
        raise DesignError(f"{count} units are too many to enumerate", remedy)
    # The list is in effect a circle, so only the set of units between i and j matters. Each number of
    # units between them is equally likely, and so is each set of that number.
    between = _subset_sums(np.ones(max(count - 2, 0))).astype(np.int64)
    chance = 1 / (max(count - 1, 1) * np.bincount(between)[between])
    joint = np.diag(probability)
    for i, j in combinations(range(count), 2):
        start = (probability[i] + _subset_sums(np.delete(probability, [i, j]))) % 1
        end = start + probability[j]
        overlap = np.maximum(np.minimum(end, probability[i]) - start, 0) + np.clip(end - 1, 0, probability[i])
        joint[i, j] = joint[j, i] = chance @ overlap
    return joint


def durbin_factors(share: Floats, weight: Floats) -> Floats:
    """1 / (γ (1 - 2X)) of (7). γ is a mean over the population, in which the units have this `weight`."""
    if share.max() >= 0.5 - ROUNDING_TOLERANCE:
        cause = f"a unit holds {share.max():.0%} of the total size, and this formula needs less than half"
        raise DesignError(cause, "Set it aside as take-all, or choose another equation.")
    inverse = 1 / (1 - 2 * share)
    return inverse / float(0.5 + 0.5 * weight @ inverse)


def hajek_d(share: Floats, n: int) -> float:
    """The d of (18): the size-weighted mean of 1 - π."""
    d = float(share @ (1 - n * share))
    if d <= ROUNDING_TOLERANCE:
        raise DesignError(f"a sample of {n} is a census", "This formula needs take-some units.")
    return d


def _subset_sums(values: Floats) -> Floats:
    sums = np.zeros(1)
    for value in values:
        sums = np.concatenate([sums, sums + value])
    return sums


def _knottnerus(share: Floats, n: int) -> Floats:
    factor = durbin_factors(share, share)
    return n * (n - 1) * (factor[:, None] + factor) / 2


def _hartley_rao(share: Floats, n: int) -> Floats:
    mean, cubes = float(share @ share), float((share**3).sum())
    pair, product = share[:, None] + share, np.outer(share, share)
    result: Floats = 1 + (pair - mean) * (1 - 3 * mean) + 2 * (pair**2 - product - cubes)
    return n * (n - 1) * result


def _hajek(share: Floats, n: int) -> Floats:
    return n**2 * (1 - np.outer(1 - n * share, 1 - n * share) / (n * hajek_d(share, n)))


def _modified(share: Floats, n: int) -> Floats:
    return _knottnerus(share, n) - n**2 * (n - 1) * np.outer(share, share) / hajek_d(share, n)


_APPROXIMATIONS = {5: _knottnerus, 6: _hartley_rao, 19: _hajek, 26: _modified}
