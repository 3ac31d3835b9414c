"""What each unit contributes to an estimate's error, in many domains at once. Every variance sums these.

A unit's residual in a domain is `y * (in the domain) - R * x`, with a ratio R for each cell and domain. So
it has one in every domain that its cell touches. Outside its own domains that is just `-R * x`, which can be
summed cell by cell, and no units-by-domains array is ever formed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from occasio.methods.arrays import Bools, Floats, Ints, group_sum
from occasio.methods.composite.cells import Cells

ByDomain = Floats | sparse.csr_array
"""Cells by domains. It is sparse where there are too many of them to hold in full."""


def ratios_at(ratios: ByDomain, cell: Ints, domain: Ints) -> Floats:
    """For pairs of a unit and a domain, the ratios of the unit's cells, as pairs by occasions."""
    if not isinstance(ratios, np.ndarray):
        if cell.size and ratios.shape[0] * ratios.shape[1] > 8 * cell.size:
            return np.asarray(ratios[cell.ravel(), np.repeat(domain, cell.shape[1])]).reshape(cell.shape)
        ratios = ratios.toarray()
    return np.asarray(ratios.take(cell * ratios.shape[1] + domain[:, None]))


class Members:
    """Each pair of a unit and a domain that it was observed in, once."""

    def __init__(self, cells: Cells, domains: Ints, count: int, on_frame: Ints | None = None) -> None:
        self.on_frame = on_frame
        """Where the frames give the domains: those of all the panel's units, by occasions."""
        self.codes, self.count = np.where(cells.seen, domains, -1), count
        self.is_whole = count == 1 and bool(((self.codes == 0) == cells.seen).all())
        first = self.codes >= 0
        for t in range(1, first.shape[1]):
            first[:, t] &= (self.codes[:, :t] != self.codes[:, [t]]).all(axis=1)
        self.unit, self.domain = np.nonzero(first)[0], self.codes[first]

    def inside(self, y: Floats, unit: Ints, domain: Ints) -> Floats:
        """For each pair, the unit's values on the occasions on which it was in the domain."""
        return np.where(self.codes[unit] == domain[:, None], y[unit], 0.0)


@dataclass(frozen=True, eq=False)
class Residuals:
    """One variable's residuals, under one assignment of units to domains."""

    cells: Cells
    members: Members
    y: Floats
    ratios: ByDomain

    def at(self, unit: Ints, domain: Ints) -> tuple[Floats, Floats]:
        """The residuals and the fitted values `R * x`, as pairs by occasions."""
        fitted = ratios_at(self.ratios, self.cells.code[unit], domain) * self.cells.size[unit]
        return self.members.inside(self.y, unit, domain) - fitted, fitted

    @cached_property
    def own(self) -> tuple[Floats, Floats]:
        """`at` for the members."""
        return self.at(self.members.unit, self.members.domain)


class Terms:
    """Each unit's weighted sum of residuals over the occasions, for several estimates side by side.

    `own` has a row for each estimate, and a column for each pair of a unit and a domain that it belongs to.
    """

    def __init__(self, residuals: Sequence[Residuals], weights: Sequence[Floats]) -> None:
        self._residuals, self._weights, self._cells = residuals, weights, residuals[0].cells
        members = residuals[0].members
        self._count, self._is_whole = members.count, all(each.members.is_whole for each in residuals)
        if all(each.members is members for each in residuals):
            self.unit, self.domain = members.unit, members.domain
            at_pairs = [each.own for each in residuals]
        else:
            pairs = [each.members.unit * self._count + each.members.domain for each in residuals]
            self.unit, self.domain = np.divmod(np.unique(np.concatenate(pairs)), self._count)
            at_pairs = [each.at(self.unit, self.domain) for each in residuals]
        self.own, self._fitted = np.zeros((2, len(residuals), len(self.unit)))
        for number, (residual, fitted) in enumerate(at_pairs):
            weight = weights[number][self.unit]
            self.own[number] = np.einsum("it,it->i", weight, residual)
            self._fitted[number] = np.einsum("it,it->i", weight, fitted)

    def products(self, factor: Floats, wanted: Bools | None = None) -> Floats:
        """For each domain the matrix `Σ factor * c c'` over the units. What is not `wanted` stays zero."""
        size, own_factor = len(self.own), factor[self.unit]
        result = np.zeros((self._count, size, size))
        loads = [] if self._is_whole else [self._load(each, factor) for each in self._weights]
        for a, b in np.argwhere(np.triu(np.ones((size, size)) if wanted is None else wanted)):
            sums = group_sum(self.domain, own_factor * self.own[a] * self.own[b], self._count)
            if loads:
                spread = sparse.csr_array(loads[a].T @ loads[b]) @ self._residuals[b].ratios
                everywhere = np.asarray((self._residuals[a].ratios * spread).sum(axis=0))
                counted = group_sum(self.domain, own_factor * self._fitted[a] * self._fitted[b], self._count)
                sums += outside(everywhere, counted)
            result[:, a, b] = result[:, b, a] = sums
        return result

    def _load(self, weights: Floats, factor: Floats) -> sparse.csr_array:
        """Units by cells: what a unit's term falls by when a cell's R rises by one."""
        cells = self._cells
        load = (weights * cells.size * np.sqrt(factor)[:, None]).ravel()
        filled = np.flatnonzero(load != 0)
        places = (filled // cells.code.shape[1], cells.code.ravel()[filled])
        return sparse.csr_array((load[filled], places), shape=(len(factor), cells.count))


def outside(everywhere: Floats, counted: Floats) -> Floats:
    """A sum over all units, less its part over each domain's own."""
    # Where a domain is made of whole strata, the difference is rounding error alone.
    return np.where(np.abs(everywhere - counted) > 1e-11 * np.abs(everywhere), everywhere - counted, 0.0)
