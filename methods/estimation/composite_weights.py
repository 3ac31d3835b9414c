"""The weights with which a unit's residuals on several occasions estimate its last two."""

from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide
from occasio.methods.estimation.panel import Panel
from occasio.methods.estimation.patterns import pattern_of, pattern_probabilities

MAXIMUM_CORRELATION = 0.98
MINIMUM_PAIRS = 10
_CELLS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class CompositeWeights:
    weights: Floats
    """(Previous, current) by units by occasions; only the current one where there is no previous."""
    joint_chance: Floats
    """Of being observed on each target occasion on which the unit is on the frame."""


def estimate_correlation(panel: Panel, residual: Floats, usable: Bools) -> float:
    """ρ of consecutive residuals, pooled over units that are `usable` on both occasions."""
    consecutive = np.diff([occasion.number for occasion in panel.occasions]) == 1
    unit, t = np.nonzero(usable[:, :-1] & usable[:, 1:] & consecutive)
    if len(unit) < MINIMUM_PAIRS:
        return 0.0
    probability = panel.probability[unit, t + 1]
    weight = np.sqrt(1 - probability) / probability
    earlier = residual[unit, t] * np.sqrt(panel.size[unit, t + 1] / panel.size[unit, t]) * weight
    later = residual[unit, t + 1] * weight
    correlation = divide(2 * (earlier * later).sum(), (earlier**2 + later**2).sum())
    return float(np.clip(correlation, 0, MAXIMUM_CORRELATION))


def composite_weights(
    panel: Panel, observed: Bools, probability: Floats, rate: Floats, persistence: float, correlation: float
) -> CompositeWeights:
    """Weights `l' inv(M) A(S)`, which are unbiased for any correlation and best at the true one.

    The working covariance is `sqrt(x[s] x[t]) ρ^|s - t|`. The sizes factor out of it, so one table of
    inverses serves all units.
    """
    units, occasions = observed.shape
    targets = panel.targets
    offset = panel.spread([o.offset for o in panel.occasions if o.offset is not None], otherwise=0.0)
    inverses = _padded_inverses(np.array([occasion.number for occasion in panel.occasions]), correlation)
    root, pattern, sets = np.sqrt(panel.size), pattern_of(observed), np.arange(1 << occasions)
    needed = pattern_of((panel.size > 0) & np.isin(np.arange(occasions), targets))
    weights, joint_chance = np.empty((len(targets), units, occasions)), np.empty(units)
    step = max(_CELLS_AT_ONCE >> occasions, 1)
    for start in range(0, units, step):
        rows = slice(start, start + step)
        chances = pattern_probabilities(offset[rows], probability[rows], rate[rows], persistence)
        information = (chances @ inverses.reshape(len(sets), -1)).reshape(-1, occasions, occasions)
        # An occasion on which a unit cannot be observed drops out of its equations.
        diagonal = np.einsum("itt->it", information)
        diagonal[diagonal == 0] = 1.0
        solved = np.linalg.solve(information, root[rows, :, None] * np.eye(occasions)[:, targets])
        scaled = divide(inverses[pattern[rows]] @ solved, root[rows, :, None])
        weights[:, rows] = scaled.transpose(2, 0, 1)
        joint_chance[rows] = (chances * (sets & needed[rows, None] == needed[rows, None])).sum(axis=1)
    return CompositeWeights(weights, joint_chance)


def _padded_inverses(numbers: Ints, correlation: float) -> Floats:
    """For each set of occasions, the inverse of its correlation matrix, with zeros elsewhere."""
    occasions = len(numbers)
    member = (np.arange(1 << occasions)[:, None] >> np.arange(occasions)) & 1
    inside = member[:, :, None] * member[:, None, :]
    matrix = correlation ** np.abs(numbers[:, None] - numbers)
    inverses: Floats = np.linalg.inv(np.where(inside, matrix, np.eye(occasions))) * inside
    return inverses
