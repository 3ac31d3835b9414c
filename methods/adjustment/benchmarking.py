"""Proportional Denton benchmarking, in Cholette's form, which puts no condition on the first period.

Denton (1971), Journal of the American Statistical Association 66, 99-102; IMF, Quarterly National
Accounts Manual (2001), chapter 6.
"""

import numpy as np

from occasio.methods.arrays import Floats


def denton_ratios(levels: Floats, weights: Floats, benchmarks: Floats) -> Floats:
    """The ratios r with the least Σ (Δr)² for which `weights @ (r × levels)` equals the benchmarks.

    `weights` has a row for each benchmark: ones over its year for a flow, and their mean for a stock. A
    level with no weight is not read, and may be NaN. Beyond the benchmarks the ratio stays as it was.

    >>> denton_ratios(np.array([1.0, 3.0, 5.0]), np.array([[1.0, 1.0, 0.0]]), np.array([8.0])).round(6)
    array([2., 2., 2.])
    """
    count, sums = len(levels), np.where(weights != 0, weights * levels, 0.0)
    # Rows of a like size keep the system well conditioned, whatever the variable's unit.
    scale = np.abs(sums).sum(axis=1)
    constraints, differences = sums / scale[:, None], np.diff(np.eye(count), axis=0)
    system = np.block(
        [[differences.T @ differences, constraints.T], [constraints, np.zeros((len(scale), len(scale)))]]
    )
    return np.linalg.solve(system, np.r_[np.zeros(count), benchmarks / scale])[:count].astype(np.float64)
