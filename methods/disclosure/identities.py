"""Finding totals that add up, or are proportional, in the units' own returns."""

import numpy as np

from occasio.methods.arrays import Floats, Ints, divide, group_count, group_sum

_MOST_RETURNS, _RETURNS_PER_TOTAL = 1000, 3
_ROUNDING, _NEARLY_ALL = 1e-3, 0.9
_PROPORTIONAL, _FACTOR_DIGITS = 0.01, 3


def hidden_sum(returns: Floats) -> Floats:
    """Signs for three or more columns, with which nearly every row adds up to zero. Or else all zeros.

    >>> parts = np.array([[1, 2, 3, 4, 5, 6, 7, 8, 9], [3, 1, 4, 1, 5, 9, 2, 6, 5.0]]).T
    >>> hidden_sum(np.c_[parts, parts.sum(axis=1)])
    array([ 1.,  1., -1.])
    """
    returns = returns[returns.any(axis=1)]
    returns = returns[:: len(returns) // _MOST_RETURNS + 1]
    # Each return counts alike, however large its unit is.
    returns = returns / np.abs(returns).max(axis=1, keepdims=True)
    count = returns.shape[1]
    for last in range(2, min(count, len(returns) // _RETURNS_PER_TOTAL)):
        slopes = np.linalg.lstsq(returns[:, :last], returns[:, last], rcond=None)[0].round()
        signs: Floats = np.r_[slopes, -1.0, np.zeros(count - last - 1)]
        if np.abs(signs).max() == 1 and np.count_nonzero(signs) >= 3:
            scale = np.abs(returns) @ np.abs(signs)
            adds_up = np.abs(returns @ signs) <= _ROUNDING * scale
            if scale.any() and adds_up[scale > 0].mean() >= _NEARLY_ALL:
                return signs
    return np.zeros(count)


def proportions(atom: Ints, first: Floats, second: Floats, count: int) -> Floats | None:
    """Each atom's ratio of `second` to `first`, over the largest. None unless nearly all its units have it.

    >>> first = np.array([1, 2, 3, 4, 5.0])
    >>> proportions(np.array([0, 0, 1, 1, 1]), first, first * [2, 2, 4, 4, 4], 2)
    array([0.5, 1. ])
    """
    ratio = divide(group_sum(atom, np.abs(second), count), group_sum(atom, np.abs(first), count))
    given = (first != 0) | (second != 0)
    # A unit that is alone in its atom has the atom's ratio in any case.
    telling = given & (group_count(atom[given], count)[atom] > 1)
    fits = (second != 0) & (np.abs(second - ratio[atom] * first) <= _PROPORTIONAL * np.abs(second))
    if not telling.any() or fits[telling].mean() < _NEARLY_ALL:
        return None
    return divide(ratio, ratio.max()).round(_FACTOR_DIGITS)
