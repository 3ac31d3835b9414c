"""What a sample tells of ρ, the variance and the sums of squares behind (10) and (11)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from occasio.methods import formula_arguments as check
from occasio.methods.arrays import DesignError, Floats, Ints, divide, group_count, group_sum
from occasio.methods.knottnerus.joint import durbin_factors


@dataclass(frozen=True)
class StratumMoments:
    """For each stratum; `spread` is NaN where there are fewer than two respondents."""

    ratio: Floats
    """The total of y over the total size."""
    spread: Floats
    """The size-weighted variance of y / size: σ², over the square of the total size."""
    rho: Floats
    """ρ by (9)."""


def estimate_moments(y: Floats, size: Floats, weight: Floats, strata: Ints, count: int) -> StratumMoments:
    """`weight` is the number of units that each respondent stands for.

    In a PPS sample every respondent stands for the same size, and this is s² / (1 - ρ) of Appendix A.
    """
    share = size / group_sum(strata, weight * size, count)[strata]
    part = weight * share
    ratio = group_sum(strata, part * y / size, count)
    squares = part * (y / size - ratio[strata]) ** 2
    total = group_sum(strata, squares, count)
    rho = -divide(group_sum(strata, share * squares, count), total)
    # With equal parts, this is the (n - 1) / n that turns a mean square into s².
    freedom = group_sum(strata, part * (1 - part), count)
    spread = divide(total, freedom * (1 - rho), np.nan)
    return StratumMoments(ratio, np.where(group_count(strata, count) > 1, spread, np.nan), rho)


def estimate_autocorrelation(y: ArrayLike, probability: ArrayLike, *, equation: int = 9) -> float:
    """The estimate of ρ from (8) or (9), by remark 3 of section 2."""
    check.check_equation(equation, (8, 9))
    expanded, chance = check.take_some(y, probability)
    n = len(chance)
    share, squares = chance / n, (expanded - expanded.mean()) ** 2
    if equation == 8:
        share = share * durbin_factors(share, np.full(n, 1 / n))
    return float(divide(-share @ squares, squares.sum()))


def estimate_variance(y: ArrayLike, probability: ArrayLike, *, equation: int = 9) -> float:
    """The estimate of (3), with ρ from (8) or (9) and s² / (1 - ρ) for σ² (section 2, remarks 2 and 3).

    With (9) it is never negative. With (8) it is unbiased for equal sizes, but a π above n / (n + 1) can
    make it negative, which is refused.

    >>> round(estimate_variance([1, 3], [0.5, 0.5], equation=8), 9)
    8.0
    """
    rho = estimate_autocorrelation(y, probability, equation=equation)
    expanded, _ = check.take_some(y, probability)
    n = len(expanded)
    if 1 + (n - 1) * rho < 0:
        raise DesignError(f"ρ from (8) is {rho:.6g}, which makes the variance negative", "Use equation=9.")
    return float((1 + (n - 1) * rho) * n * expanded.var(ddof=1) / (1 - rho))


def estimate_hajek_variance(y: ArrayLike, probability: ArrayLike) -> float:
    """The estimate of (18), from section 5."""
    expanded, chance = check.take_some(y, probability)
    n, weight = len(chance), 1 - chance
    return float(n / (n - 1) * weight @ (expanded - weight @ expanded / weight.sum()) ** 2)
