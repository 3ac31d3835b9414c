"""Deville and Särndal's (1992) truncated linear calibration: g = 1 + λz / x, kept within bounds.

The strata's sizes are always met. Where the bounds leave the groups' totals out of reach, the sum of their
squared misses is made as small as it can be, each square taken over the group's size.
"""

import numpy as np

from occasio.methods.arrays import Floats, divide
from occasio.methods.composite.regression import RIDGE, NormalEquations, Regressors

BOUNDS = (1 / 3, 3.0)
_QUICK_STEPS, _MOST_STEPS, _HALVINGS = 6, 50, 50
_DAMPING, _TOLERANCE = 1e-6, 1e-9


def g_weights(regressors: Regressors, mass: Floats, totals: Floats) -> Floats:
    """The factors on weights that meet the strata's sizes already. `mass` is weight times size."""
    problem, start = _Problem(regressors, mass, totals), (np.ones(len(mass)), np.zeros(len(totals)))
    unbounded, _, solved = problem.newton(*start, RIDGE, _QUICK_STEPS)
    if not solved:
        # Totals that are out of reach send λ far off. It is easier to follow as a penalty on them grows.
        unbounded, multipliers = start
        for ridge in (1e-2, 1e-4, 1e-6, 1e-8, RIDGE):
            unbounded, multipliers, _ = problem.newton(unbounded, multipliers, ridge, _MOST_STEPS)
    g = np.clip(unbounded, *BOUNDS)
    return g * divide(problem.sizes, regressors.sums(mass * g)[0])[regressors.stratum]


class _Problem:
    """The dual of calibration with a penalty on the misses. It is concave, and quadratic in pieces."""

    def __init__(self, regressors: Regressors, mass: Floats, totals: Floats) -> None:
        self._regressors, self._mass, self._scale = regressors, mass, regressors.squares(mass)
        self._totals, self.sizes = totals * (self._scale > 0), regressors.sums(mass)[0]

    def newton(
        self, unbounded: Floats, multipliers: Floats, ridge: float, steps: int
    ) -> tuple[Floats, Floats, bool]:
        """Improves each unit's g before truncation and the groups' λ, and says if they are now best."""
        regressors, mass, penalty = self._regressors, self._mass, ridge * self._scale
        for _ in range(steps):
            side = _side(unbounded)
            in_strata, in_groups = regressors.sums(mass * np.clip(unbounded, *BOUNDS))
            gaps = self.sizes - in_strata, self._totals - in_groups - penalty * multipliers
            free = mass * (side == 0)
            damping = _DAMPING * self.sizes * (regressors.sums(free)[0] == 0)
            on_strata, on_groups = NormalEquations(regressors, free, penalty, damping).solve(*gaps)
            step = regressors.fitted(on_strata, on_groups)
            is_stuck = (np.abs(gaps[0]) > _TOLERANCE * self.sizes)[damping > 0].any()
            if np.array_equal(_side(unbounded + step), side) and not is_stuck:
                return unbounded + step, multipliers + on_groups, True
            start = free @ step**2 + damping @ on_strata**2
            length = self._step_length(unbounded, step, float(start), float(penalty @ on_groups**2))
            unbounded, multipliers = unbounded + length * step, multipliers + length * on_groups
        return unbounded, multipliers, False

    def _step_length(self, unbounded: Floats, step: Floats, start: float, penalty: float) -> float:
        """The share of the step after which the dual stops rising."""
        g, pull = np.clip(unbounded, *BOUNDS), self._mass * step

        def rises(length: float) -> bool:
            moved = np.clip(unbounded + length * step, *BOUNDS) - g
            return bool(start + (1 - length) * penalty >= pull @ moved)

        if rises(1.0):
            return 1.0
        low, high = 0.0, 1.0
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if rises(middle) else (low, middle)
            if high - low < 1e-3 * high:
                break
        return high


def _side(unbounded: Floats) -> Floats:
    """-1 under the lower bound, 1 over the upper, and 0 between."""
    return np.sign(unbounded - np.clip(unbounded, *BOUNDS))
