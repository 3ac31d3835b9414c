"""Checks on the arguments of the public sampling functions."""

import numpy as np
from numpy.typing import ArrayLike

from occasio.methods.arrays import Bools, DesignError, Floats, Ints, extremes, uniforms


def numbers(values: ArrayLike, name: str, length: int | None = None) -> Floats:
    """`values` as a vector of floats."""
    array = np.asarray(values)
    if array.dtype.kind not in "iufb":
        raise DesignError(f"{name} holds something other than numbers", "Convert it first.")
    if array.ndim != 1 or (length is not None and len(array) != length):
        raise DesignError(f"{name} has shape {array.shape}", "Give one value for each unit.")
    return array.astype(np.float64, copy=False)


def sizes(size: ArrayLike) -> Floats:
    """Positive, finite sizes of at least one unit."""
    array = numbers(size, "size")
    if not len(array):
        raise DesignError("size is empty", "Give at least one unit.")
    least, greatest = extremes(array)
    if not (least > 0 and greatest < np.inf):
        require((array > 0) & (array < np.inf), "size", array, "Sizes must be positive and finite.")
    return array


def stratum_codes(strata: ArrayLike | None, length: int) -> Ints:
    """Codes from 0, all 0 where there are no strata."""
    if strata is None:
        return np.zeros(length, dtype=np.int64)
    array = np.asarray(strata)
    if array.dtype.kind not in "iu" or array.shape != (length,) or array.min() < 0:
        remedy = "numpy.unique(labels, return_inverse=True)[1] makes such codes."
        raise DesignError("strata is not one integer code from 0 for each unit", remedy)
    return array.astype(np.int64, copy=False)


def sample_sizes(n: ArrayLike, stratum_count: int) -> Ints:
    """One whole number for each stratum."""
    array = np.asarray(n)
    if array.ndim > 1 or (array.ndim == 1 and len(array) != stratum_count):
        cause = f"n has {array.size} values for {stratum_count} strata"
        raise DesignError(cause, "Give one number, or one per stratum.")
    values = numbers(np.broadcast_to(array, stratum_count), "n")
    bad = ~(np.isfinite(values) & (values >= 0) & (values == np.floor(values)))
    if bad.any():
        raise DesignError(f"n is {values[bad][0]}", "A sample size is a whole number, and not negative.")
    return values.astype(np.int64)


def flags(values: ArrayLike | None, name: str, length: int) -> Bools | None:
    """True or false for each unit."""
    if values is None:
        return None
    array = numbers(values, name, length)
    require((array == 0) | (array == 1), name, array, "Give true or false for each unit.")
    return array.astype(np.bool_)


def random_numbers(prn: ArrayLike | None, length: int, rng: np.random.Generator | int | None) -> Floats:
    """The given PRNs, or fresh ones from `rng`."""
    if prn is None:
        return uniforms(np.random.default_rng(rng), length)
    array = numbers(prn, "prn", length)
    least, greatest = extremes(array)
    if not (least >= 0 and greatest < 1):
        require((array >= 0) & (array < 1), "prn", array, "A PRN lies between 0 and 1.")
    return array


def require(good: Bools, name: str, array: Floats | Ints, remedy: str) -> None:
    """Name the first of the values that are not `good`."""
    if len(bad := np.flatnonzero(~good)):
        more = f" (and {len(bad) - 1} more)" if len(bad) > 1 else ""
        raise DesignError(f"{name}[{bad[0]}] is {array[bad[0]]}{more}", remedy)
