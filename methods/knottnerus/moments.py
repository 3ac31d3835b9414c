"""The two sums of squares behind (10) and (11), estimated from respondents."""

from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Floats, Ints, divide, group_count, group_sum


@dataclass(frozen=True)
class Moments:
    """For each stratum; `spread` is NaN where there are fewer than two respondents."""

    ratio: Floats
    """The total of y over the total size."""
    spread: Floats
    """The size-weighted variance of y / size: σ², over the square of the total size."""
    rho: Floats
    """ρ by (9)."""


def estimate_moments(y: Floats, size: Floats, weight: Floats, strata: Ints, count: int) -> Moments:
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
    return Moments(ratio, np.where(group_count(strata, count) > 1, spread, np.nan), rho)
