"""The regression of one occasion's values on the size in each stratum, and on the totals of each group.

A value's variance is taken to grow as its size x. So this is a regression of y / x, on a constant for each
stratum and on z / x, in which a unit has the mass d x. The strata's constants are eliminated first, which
leaves one equation for each group.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from occasio.methods.arrays import Floats, Ints, divide, group_sum

RIDGE = 1e-10
"""Strata and groups share their grand total, so the equations are singular without it."""


@dataclass(frozen=True)
class Regressors:
    """Some units of one occasion. Each is in one stratum, and in one group of each margin."""

    stratum: Ints
    group: Ints
    """Margins by units. The groups are numbered on from margin to margin."""
    per_size: Floats
    """Margins by units: z / x."""
    stratum_count: int
    group_count: int

    def sums(self, amounts: Floats) -> tuple[Floats, Floats]:
        """Σ amount in each stratum, and Σ amount × z / x in each group."""
        in_groups = group_sum(self.group.ravel(), (self.per_size * amounts).ravel(), self.group_count)
        return group_sum(self.stratum, amounts, self.stratum_count), in_groups

    def squares(self, mass: Floats) -> Floats:
        """Σ mass × (z / x)² in each group."""
        return group_sum(self.group.ravel(), (self.per_size**2 * mass).ravel(), self.group_count)

    def fitted(self, on_strata: Floats, on_groups: Floats) -> Floats:
        """Each unit's value per size under these coefficients."""
        fitted: Floats = on_strata[self.stratum] + (self.per_size * on_groups[self.group]).sum(axis=0)
        return fitted


class NormalEquations:
    """`ridge` is added to each group's own term, and `damping` to each stratum's."""

    def __init__(
        self, regressors: Regressors, mass: Floats, ridge: Floats | None = None, damping: Floats | float = 0.0
    ) -> None:
        strata, groups = regressors.stratum_count, regressors.group_count
        group, weighted = regressors.group, regressors.per_size * mass
        self.stratum_mass = group_sum(regressors.stratum, mass, strata) + damping
        places = (regressors.stratum * groups + group).ravel()
        self.crossed = group_sum(places, weighted.ravel(), strata * groups).reshape(strata, groups)
        places, products = group[:, None] * groups + group, weighted[:, None] * regressors.per_size
        matrix = group_sum(places.ravel(), products.ravel(), groups**2).reshape(groups, groups)
        self.squares = matrix.diagonal().copy()
        ridge = RIDGE * self.squares if ridge is None else ridge
        self.means = divide(self.crossed, self.stratum_mass[:, None])
        """Strata by groups: the mean of z / x."""
        matrix -= self.crossed.T @ self.means
        # A group with no unit has no equation, and its coefficient no effect.
        matrix[np.diag_indices(groups)] += np.where(ridge > 0, ridge, 1.0)
        self.reduced = matrix
        """The groups' equations, once the strata are eliminated."""

    def solve(self, in_strata: Floats, in_groups: Floats) -> tuple[Floats, Floats]:
        """The coefficients of the strata and of the groups at which the fitted values have these sums."""
        on_groups = cho_solve(self._factor, in_groups - in_strata @ self.means, check_finite=False)
        return divide(in_strata, self.stratum_mass) - self.means @ on_groups, on_groups

    def solve_apart(self, side: Floats, block: Ints) -> Floats:
        """The groups' coefficients if each `block` has a regression of its own. Block -1 has none."""
        used = np.flatnonzero(block >= 0)
        matrix, on_groups = self.reduced, np.zeros(len(block))
        if len(np.unique(block[used])) == len(used):
            on_groups[used] = side[used] / matrix[used, used]
        elif (block == block[0]).all():
            on_groups[:] = cho_solve(self._factor, side, check_finite=False)
        else:
            apart = matrix[np.ix_(used, used)] * (block[used, None] == block[used])
            on_groups[used] = cho_solve(cho_factor(apart, check_finite=False), side[used], check_finite=False)
        return on_groups

    @cached_property
    def _factor(self) -> tuple[Floats, bool]:
        return cho_factor(self.reduced, check_finite=False)
