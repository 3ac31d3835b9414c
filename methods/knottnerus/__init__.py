"""Knottnerus (2009), "On the efficiency of randomized PPS sampling". Equation numbers are his.

The formulas describe one stratum. With X a unit's share of the total size, Z = y / X and π = nX, the
variance of `sum(y / π)` is that of sampling with replacement, σ² / n, times 1 + (n - 1) ρ.

- Most functions take the whole population's `y` and `size`, with the take-all units set aside. For a
  price index, y is the turnover share times the price change.
- Those named `estimate_...` take a sample.
"""

from occasio.methods.knottnerus.efficiency import (
    Comparison,
    compare,
    delta,
    estimate_comparison,
    model_autocorrelation,
    optimal_allocation,
    stratum_deviations,
)
from occasio.methods.knottnerus.estimators import (
    estimate_autocorrelation,
    estimate_hajek_variance,
    estimate_variance,
)
from occasio.methods.knottnerus.joint import exact_joint_probabilities, joint_probabilities
from occasio.methods.knottnerus.variances import (
    autocorrelation,
    autocorrelation_from_joint,
    hajek_variance,
    ratio_variance,
    simple_variance,
    variance,
)

__all__ = [
    "Comparison",
    "autocorrelation",
    "autocorrelation_from_joint",
    "compare",
    "delta",
    "estimate_autocorrelation",
    "estimate_comparison",
    "estimate_hajek_variance",
    "estimate_variance",
    "exact_joint_probabilities",
    "hajek_variance",
    "joint_probabilities",
    "model_autocorrelation",
    "optimal_allocation",
    "ratio_variance",
    "simple_variance",
    "stratum_deviations",
    "variance",
]
