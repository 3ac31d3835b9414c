"""What a PPS design gains over others, and its optimal allocation to strata (Appendix A)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from occasio.methods import formula_arguments as check
from occasio.methods.arrays import DesignError, Floats, divide
from occasio.methods.knottnerus.estimators import estimate_moments
from occasio.methods.knottnerus.variances import autocorrelation, srs_variance, variance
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
    arguments.require(codes < stratum_count, "strata", codes, f"Codes lie below {stratum_count}.")
    return np.sqrt(estimate_moments(values, arguments.sizes(sizes), weight, codes, stratum_count).spread)


def _not_negative(values: ArrayLike, name: str, length: int | None = None) -> Floats:
    array = arguments.numbers(values, name, length)
    arguments.require((array >= 0) & (array < np.inf), name, array, "Give a finite value from 0.")
    return array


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
