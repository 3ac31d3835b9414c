"""PPS sampling against simple random sampling with the ratio estimator (sections 3 and 4)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from occasio.methods import formula_arguments as check
from occasio.methods.arrays import DesignError, Floats, divide
from occasio.methods.knottnerus.moments import estimate_moments
from occasio.methods.knottnerus.variances import autocorrelation, srs_variance, variance
from occasio.methods.selection import arguments


@dataclass(frozen=True)
class Comparison:
    """The two strategies at one sample size."""

    pps_variance: float
    ratio_variance: float
    """(11)."""
    efficiency: float
    """(12), without rounding N / (N - 1) to 1: above 1 where PPS is better, NaN where neither varies."""
    equivalent_srs_size: float
    """The simple random sample at which the ratio estimator is as precise as the PPS sample."""
    delta: float
    """See `delta`."""


def compare(y: ArrayLike, size: ArrayLike, n: int, *, equation: int = 8) -> Comparison:
    """Both strategies on a whole population, the PPS variance being (3) with ρ from (8), (9) or (27).

    >>> round(compare([3, 4, 7, 8, 13], [1, 3, 4, 6, 8], 2).efficiency, 2)
    0.38
    """
    share, deviation = check.population(y, size, n)
    pps = variance(y, size, n, rho=autocorrelation(y, size, n, equation=equation))
    return _comparison(pps, float(share**2 @ deviation**2), len(share), n, delta(y, size))


def estimate_comparison(
    y: ArrayLike, size: ArrayLike, probability: ArrayLike, n: int, *, total_size: float, unit_count: int
) -> Comparison:
    """Both strategies for a future sample of `n`, by (10) and (11), from the respondents of a past one.

    `total_size` and `unit_count` describe the units that will be take-some, and the respondents are those
    among them. `probability` is each respondent's past π, which may be 1. Nonresponse counts as random.
    """
    sizes = arguments.sizes(size)
    values = check.finite(y, "y", len(sizes))
    weight = 1 / check.probabilities(probability, length=len(sizes))
    check.check_pair(len(sizes))
    if not (sizes.sum() * (1 - 1e-9) <= total_size < np.inf and len(sizes) <= unit_count < np.inf):
        raise DesignError(
            f"total_size is {total_size} and unit_count is {unit_count}, "
            f"but the respondents alone have {sizes.sum():.6g} and {len(sizes)}",
            "Give the figures of the population that they come from.",
        )
    check.check_room(sizes / total_size, n)
    weight *= total_size / (weight @ sizes)
    moments = estimate_moments(values, sizes, weight, np.zeros(len(sizes), dtype=np.int64), 1)
    spread, rho = total_size**2 * float(moments.spread[0]), float(moments.rho[0])
    slope = _delta(values / sizes, float(moments.ratio[0]), sizes)
    return _comparison((1 + (n - 1) * rho) * spread / n, -rho * spread, unit_count, n, slope)


def delta(y: ArrayLike, size: ArrayLike) -> float:
    """δ of model (14), where the variance of y grows as size ** δ: 2 plus the slope of regression (17).

    PPS beats the ratio estimator above 1. Units exactly on the line have no logarithm, and are left out.
    NaN where fewer than three units remain, or their sizes are equal.
    """
    share, _ = check.population(y, size)
    values = check.finite(y, "y")
    return _delta(values / share, float(values.sum()), share)


def model_autocorrelation(size: ArrayLike, delta: float) -> float:
    """(15): the ρ to expect from the sizes alone. δ = 2 gives (16), -(1 + CV²) / N.

    >>> round(model_autocorrelation([1, 2, 3, 4], delta=1), 9)
    -0.25
    """
    share = check.shares(size)
    power = (check.finite([delta], "delta")[0] - 1) * np.log(share)
    return -float(np.average(share, weights=np.exp(power - power.max())))


def _comparison(pps: float, residual_squares: float, count: int, n: int, slope: float) -> Comparison:
    ratio = srs_variance(residual_squares, count, n)
    # (11) solved for n. The closed form printed in section 3.2 does not follow from it.
    equivalent = divide(count**2 * residual_squares, (count - 1) * pps + count * residual_squares, float(n))
    efficiency = divide(ratio, pps, np.inf if ratio else np.nan)
    return Comparison(pps, ratio, float(efficiency), float(equivalent), slope)


def _delta(ratios: Floats, mean: float, size: Floats) -> float:
    # Selection by size alone does not bias a regression on size, so a sample needs no weights here.
    distance = np.abs(ratios - mean)
    usable = distance > 1e-12 * abs(mean)
    log_size = np.log(size[usable])
    if len(log_size) < 3 or np.ptp(log_size) < 1e-9:
        return np.nan
    log_size -= log_size.mean()
    return float(2 + 2 * log_size @ np.log(distance[usable]) / (log_size @ log_size))
