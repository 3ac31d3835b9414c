"""Putting series on another scale. Arrays are periods by series, with NaN for a level that is not known."""

import numpy as np

from occasio.methods.arrays import Floats, divide


def splice_factors(new: Floats, old: Floats) -> Floats:
    """Σ new / Σ old over the periods that have both. NaN if there are none, or if it is not positive.

    >>> splice_factors(np.array([[np.nan], [30.0], [36.0]]), np.array([[9.0], [10.0], [12.0]]))
    array([3.])
    """
    both = ~np.isnan(new + old)
    factors = divide(new.sum(axis=0, where=both), old.sum(axis=0, where=both), np.nan)
    return np.where(factors > 0, factors, np.nan)


def as_index(levels: Floats, base: Floats) -> Floats:
    """The levels with the mean of `base` as 100. NaN unless that mean is known and positive.

    >>> as_index(np.array([[1.0], [3.0]]), np.array([[1.0], [3.0]])).ravel()
    array([ 50., 150.])
    """
    mean = base.mean(axis=0)
    return 100 * levels / np.where(mean > 0, mean, np.nan)
