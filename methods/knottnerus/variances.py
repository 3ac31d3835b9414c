"""The sampling autocorrelation ρ and the variances, from a whole population."""

import numpy as np
from numpy.typing import ArrayLike

from occasio.methods import formula_arguments as check
from occasio.methods.arrays import DesignError, divide
from occasio.methods.knottnerus.joint import durbin_factors, hajek_d


def autocorrelation(y: ArrayLike, size: ArrayLike, n: int, *, equation: int = 8) -> float:
    """ρ by (8), by its simpler form (9), or by (27), which also holds for large sampling fractions.

    Only (27) depends on `n`. Where y is proportional to size there is nothing to correlate, and ρ is 0.

    >>> round(autocorrelation([1, 2, 3, 4, 5], [1, 1, 1, 1, 1], 2), 9)
    -0.25
    """
    check.check_equation(equation, (8, 9, 27))
    share, deviation = check.population(y, size, n)
    squares = (share * deviation) ** 2
    covariance = -squares.sum() if equation == 9 else -squares @ durbin_factors(share, share)
    if equation == 27:
        covariance -= n / hajek_d(share, n) * ((share**2 @ deviation) ** 2 - share**2 @ squares)
    return float(divide(covariance, share @ deviation**2))


def autocorrelation_from_joint(y: ArrayLike, size: ArrayLike, n: int, joint: ArrayLike) -> float:
    """ρ by its definition (4), for any design of fixed size whose matrix of π_ij is `joint`."""
    share, deviation = check.population(y, size, n)
    pairs = np.asarray(joint)
    if pairs.shape != (len(share), len(share)):
        raise DesignError(f"joint has shape {pairs.shape}", "Give a row and a column for each unit.")
    pairs = check.finite(pairs.ravel(), "joint.flat").reshape(pairs.shape)
    covariance = deviation @ (pairs - np.diag(pairs.diagonal())) @ deviation
    return float(divide(covariance, n * (n - 1) * (share @ deviation**2)))


def variance(y: ArrayLike, size: ArrayLike, n: int, *, rho: float | None = None) -> float:
    """(3): the variance of the estimated total, with ρ from (8) unless given. `rho=0` is with replacement.

    >>> round(variance([3, 4, 7, 8, 13], [1, 3, 4, 6, 8], 2), 2)
    26.97
    """
    share, deviation = check.population(y, size, n)
    if rho is None:
        rho = autocorrelation(y, size, n) if n > 1 else 0.0
    factor = 1 + (n - 1) * rho
    if not (factor >= -1e-9 and abs(rho) <= 1 + 1e-9):
        remedy = "ρ lies from -1 / (n - 1) to 1. Where an approximation falls below that, use (9) or (18)."
        raise DesignError(f"ρ is {rho:.6g}, which no design of {n} units has", remedy)
    return float(max(factor, 0) * (share @ deviation**2) / n)


def simple_variance(y: ArrayLike, size: ArrayLike, n: int) -> float:
    """(10): the variance (3) with ρ from (9)."""
    return variance(y, size, n, rho=autocorrelation(y, size, n, equation=9))


def ratio_variance(y: ArrayLike, size: ArrayLike, n: int) -> float:
    """(11): the approximate variance of the ratio estimator from a simple random sample of `n`."""
    share, deviation = check.population(y, size)
    return srs_variance(float(share**2 @ deviation**2), len(share), check.sample_size(n))


def hajek_variance(y: ArrayLike, size: ArrayLike, n: int) -> float:
    """(18): Hájek's variance for conditional Poisson and randomized systematic samples; low for small n."""
    share, deviation = check.population(y, size, n)
    weight = share * np.maximum(1 - n * share, 0)
    return float(weight @ (deviation - divide(weight @ deviation, weight.sum())) ** 2 / n)


def srs_variance(residual_squares: float, unit_count: float, n: int) -> float:
    """(11), from the population's sum of squared residuals y - XY."""
    if n > unit_count * (1 + 1e-9):
        raise DesignError(f"n is {n}, but there are {unit_count:.6g} units", "Lower n.")
    return unit_count * max(unit_count - n, 0) / (n * (unit_count - 1)) * residual_squares
