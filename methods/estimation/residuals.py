"""Residuals `y * (in domain) - R * x` for many domains at once, with no units-by-domains array.

R is a ratio for each cell (a stratum on an occasion) and domain. A unit has a residual in every domain
that its cell touches, but outside its own domains that residual is just `-R * x`, so those can be
summed cell by cell.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from occasio.methods.arrays import Bools, Floats, Ints, group_sum


@dataclass(frozen=True)
class Cells:
    """Matrices are units by occasions, and hold zeros where the unit was not observed."""

    code: Ints
    observed: Bools
    size: Floats
    share: Floats
    """A cell's ratio is the sum of `share * y` over its units."""
    total_size: Floats
    occasion: Ints
    """The panel's column for each cell."""


class DomainResiduals:
    """`weights` below are units by occasions, and are applied to each unit's residuals."""

    def __init__(self, cells: Cells, values: Floats, domains: Ints, count: int) -> None:
        self._cells, self._count = cells, count
        member = cells.observed & (domains >= 0)
        self._whole = count == 1 and bool((member == cells.observed).all())
        self._unit, self._domain = _own_domains(member, domains)
        code, size = cells.code[self._unit], cells.size[self._unit]
        inside = member[self._unit] & (domains[self._unit] == self._domain[:, None])
        self._ratios, self._fitted, self._values = [], [], []
        for y in np.moveaxis(values, -1, 0):
            terms = ((cells.share * y)[member], (cells.code[member], domains[member]))
            ratio = sparse.csr_array(terms, shape=(len(cells.total_size), count))
            self._ratios.append(ratio)
            self._fitted.append(size * self._look_up(ratio, code))
            self._values.append(y[self._unit] * inside)

    def total(self, weights: Floats, occasion: int) -> Floats:
        """`sum(R X) + sum(weights * e)` for one occasion, as domains by variables."""
        cells = self._cells
        covered = group_sum(cells.code.ravel(), (weights * cells.size).ravel(), len(cells.total_size))
        uncovered = np.where(cells.occasion == occasion, cells.total_size, 0.0) - covered
        columns = [
            group_sum(self._domain, _row_sums(weights[self._unit], y), self._count) + ratio.T @ uncovered
            for y, ratio in zip(self._values, self._ratios, strict=True)
        ]
        return np.stack(columns, axis=1)

    def products(self, weights: Floats, factor: Floats) -> Floats:
        """For each domain the matrix `sum(factor * c c')`, c being a unit's weighted residuals.

        `weights` holds a matrix for each target, and c runs over targets and then variables.
        """
        own = weights[:, self._unit]
        fitted = [_row_sums(w, f) for w in own for f in self._fitted]
        residual = [_row_sums(w, y - f) for w in own for y, f in zip(self._values, self._fitted, strict=True)]
        result = self._own_products(residual, factor)
        if not self._whole:
            everywhere = self._cell_products(weights, factor)
            elsewhere = everywhere - self._own_products(fitted, factor)
            # Where a domain is made of whole strata, the difference is rounding error alone.
            result += np.where(np.abs(elsewhere) > 1e-11 * np.abs(everywhere), elsewhere, 0.0)
        return result

    def _look_up(self, ratio: sparse.csr_array, code: Ints) -> Floats:
        if ratio.shape[0] * self._count <= 8 * code.size or not code.size:
            return np.asarray(ratio.toarray()[code, self._domain[:, None]])
        return np.asarray(ratio[code.ravel(), np.repeat(self._domain, code.shape[1])]).reshape(code.shape)

    def _own_products(self, terms: list[Floats], factor: Floats) -> Floats:
        result = np.empty((self._count, len(terms), len(terms)))
        for a, b in zip(*np.triu_indices(len(terms)), strict=True):
            sums = group_sum(self._domain, factor[self._unit] * terms[a] * terms[b], self._count)
            result[:, a, b] = result[:, b, a] = sums
        return result

    def _cell_products(self, weights: Floats, factor: Floats) -> Floats:
        """The same sums over all units, as if every residual were `-R * x`."""
        variables = len(self._ratios)
        loads = [self._load(w * np.sqrt(factor)[:, None]) for w in weights]
        result = np.empty((self._count, len(loads) * variables, len(loads) * variables))
        for s, t in zip(*np.triu_indices(len(loads)), strict=True):
            gram = (loads[s].T @ loads[t]).tocsr()
            for w, right in enumerate(self._ratios):
                spread = gram @ right
                for v, left in enumerate(self._ratios):
                    a, b = s * variables + v, t * variables + w
                    result[:, a, b] = result[:, b, a] = left.multiply(spread).sum(axis=0)
        return result

    def _load(self, weights: Floats) -> sparse.csr_array:
        load = weights * self._cells.size
        used = load != 0
        starts = np.concatenate([[0], np.cumsum(used.sum(axis=1))])
        shape = (len(load), len(self._cells.total_size))
        return sparse.csr_array((load[used], self._cells.code[used], starts), shape=shape)


def _own_domains(member: Bools, domains: Ints) -> tuple[Ints, Ints]:
    """Each pair of a unit and a domain that it was observed in, once."""
    first = member.copy()
    for t in range(1, member.shape[1]):
        first[:, t] &= ~(member[:, :t] & (domains[:, :t] == domains[:, [t]])).any(axis=1)
    return np.nonzero(first)[0], domains[first]


def _row_sums(left: Floats, right: Floats) -> Floats:
    sums: Floats = np.einsum("it,it->i", left, right)
    return sums
