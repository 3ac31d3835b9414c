"""Replicate weights for Poisson-type samples, by the generalised bootstrap (Beaumont and Patak 2012)."""

import numpy as np

from occasio.methods.arrays import Floats, Ints, divide, group_count, group_sum

# Keeps a gamma draw from underflowing to zero.
_LEAST_SHAPE = 0.02


def replicate_weights(
    weight: Floats,
    size: Floats,
    chance: Floats,
    strata: Ints,
    replicates: int,
    rng: np.random.Generator,
    donor_rate: Floats | float = 1.0,
) -> Floats:
    """Units by replicates. `chance` is that of being observed; where it is 1, the weight stays as it is.

    Each weight is multiplied by an independent gamma variate with mean 1, so none is negative, and each
    stratum is then calibrated to its size again, as the estimator is. Where nonrespondents are imputed, a
    respondent's weight varies as if it had also been divided by its `donor_rate`, and so stood for them.
    """
    result = np.repeat(weight[:, None], replicates, axis=1)
    rows = np.flatnonzero(chance < 1)
    if not len(rows):
        return result
    codes, covered = strata[rows], (weight * size)[rows]
    count = group_count(codes, 1)[codes]
    # Calibration makes the factors Dirichlet. This shape then gives the variance (2.12) or (2.13).
    calibration = (weight * chance * donor_rate)[rows]
    shape = np.maximum(((count - 1) * calibration / (1 - chance[rows]) - 1) / count, _LEAST_SHAPE)[:, None]
    factor = rng.gamma(shape, 1 / shape, (len(rows), replicates))
    replicated = np.stack([group_sum(codes, covered * column, 1) for column in factor.T], axis=1)
    result[rows] *= factor * divide(group_sum(codes, covered, 1)[:, None], replicated)[codes]
    return result
