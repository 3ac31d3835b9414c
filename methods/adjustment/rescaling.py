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


def index_factors(base: Floats) -> Floats:
    """What makes the mean of the `base` levels 100. NaN unless that mean is known and positive.

    >>> index_factors(np.array([[1.0, -1.0], [3.0, -3.0]]))
    array([50., nan])
    """
    mean = divide(base.sum(axis=0), len(base), np.nan)
    return 100 / np.where(mean > 0, mean, np.nan)
