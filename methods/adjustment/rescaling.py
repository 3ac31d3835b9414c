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


def interpolated(values: Floats) -> Floats:
    """One series with straight lines across its gaps, and level beyond its ends. All NaN if none is known."""
    known = np.flatnonzero(~np.isnan(values))
    return np.interp(np.arange(len(values)), known, values[known]) if len(known) else values


def filled_in(levels: Floats, whole: Floats) -> Floats:
    """Levels with each gap filled by the series' share of the `whole` in the periods on either side.

    >>> filled_in(np.array([[1.0], [np.nan], [3.0]]), np.array([10.0, 30.0, 10.0])).ravel().round(6)
    array([1., 6., 3.])
    """
    whole = interpolated(whole)[:, None]
    guide = whole if (whole > 0).all() else 1.0
    return np.where(np.isnan(levels), np.apply_along_axis(interpolated, 0, levels / guide) * guide, levels)
