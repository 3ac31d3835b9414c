"""The weights with which a unit's residuals on all the occasions estimate its residual on each."""

from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Bools, Floats, divide
from occasio.methods.composite.working_covariance import WorkingCovariance
from occasio.methods.fieldwork.patterns import pattern_of, pattern_probabilities
from occasio.methods.panel import Panel

_CELLS_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class CompositeWeights:
    weights: Floats
    """The occasion to estimate, by units, by the occasion of the residual."""
    joint_chance: Floats
    """Of being observed on each target occasion on which the unit is on the frame."""


def composite_weights(
    panel: Panel,
    observed: Bools,
    probability: Floats,
    rate: Floats,
    persistence: float,
    covariance: WorkingCovariance,
) -> CompositeWeights:
    """Weights `inv(M) A(S)`, which are unbiased for any working covariance and best at the true one.

    The sizes and scales factor out of the covariance, so one table of inverses serves all units.
    """
    units, occasions = observed.shape
    offset = panel.spread([o.offset for o in panel.occasions if o.offset is not None], otherwise=0.0)
    lanes = [occasion.rotation.lane for occasion in panel.occasions]
    sets = np.arange(1 << occasions)
    # The units run along the last axis, so that each step below is one pass over many of them.
    inverses = _padded_inverses(covariance.correlation_matrix()).reshape(len(sets), -1).T
    root, pattern = (covariance.scale * np.sqrt(panel.size)).T, pattern_of(observed)
    needed = pattern_of((panel.size > 0) & np.isin(np.arange(occasions), panel.targets))
    weights, joint_chance = np.empty((occasions, units, occasions)), np.empty(units)
    step = max(_CELLS_AT_ONCE >> occasions, 1)
    for start in range(0, units, step):
        rows = slice(start, start + step)
        chances = pattern_probabilities(offset[rows], probability[rows], rate[rows], persistence, lanes)
        information = (inverses @ chances.T).reshape(occasions, occasions, -1)
        # An occasion on which a unit cannot be observed drops out of its equations.
        diagonal = np.einsum("tti->ti", information)
        diagonal[diagonal == 0] = 1.0
        solved = _solve_each(information, inverses.take(pattern[rows], axis=1).reshape(information.shape))
        solved *= root[:, None, rows]
        solved *= divide(1, root[:, rows])
        weights[:, rows] = solved.transpose(0, 2, 1)
        joint_chance[rows] = (chances * (sets & needed[rows, None] == needed[rows, None])).sum(axis=1)
    return CompositeWeights(weights, joint_chance)


def _solve_each(matrices: Floats, sides: Floats) -> Floats:
    """`inv(matrix) @ side` for each place on the last axis, by elimination that overwrites both.

    `np.linalg.solve` calls LAPACK once for each small matrix, which takes several times as long.
    These are positive definite, so they need no pivoting.
    """
    order = len(matrices)
    for row in range(order):
        later = slice(row + 1, order)
        sides[row] /= matrices[row, row]
        matrices[row, later] /= matrices[row, row]
        sides[later] -= matrices[later, row, None] * sides[row]
        matrices[later, later] -= matrices[later, row, None] * matrices[row, later]
    for row in reversed(range(1, order)):
        sides[:row] -= matrices[:row, row, None] * sides[row]
    return sides


def _padded_inverses(correlations: Floats) -> Floats:
    """For each set of occasions, the inverse of its correlation matrix, with zeros elsewhere."""
    occasions = len(correlations)
    member = (np.arange(1 << occasions)[:, None] >> np.arange(occasions)) & 1
    inside = member[:, :, None] * member[:, None, :]
    inverses: Floats = np.linalg.inv(np.where(inside, correlations, np.eye(occasions))) * inside
    return inverses
