"""Each cell's ratio R of value to size, direct or composite, as a linear function of the values.

Being linear, the same function serves every domain, and folds into the units' final weights.
"""

from typing import cast

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from occasio.methods.arrays import Floats, Ints, divide, group_count, group_sum
from occasio.methods.composite.cells import Cells
from occasio.methods.composite.terms import ByDomain, Members

_RIDGE = 0.1
"""The pull towards the direct ratio, as a share of the cell's size."""
_SOLVED_TOGETHER = 400
_ENTRIES_PER_TERM = 2
"""A table of cells by domains that is no larger than this is quicker to work with in full."""


class DirectRatios:
    """R = Σ(y / π) / Σ(x / π) over the cell's observed take-some units."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells

    def by_domain(self, members: Members, values: Floats) -> ByDomain:
        """`values` has a row for each of the members."""
        return self._cell_sums(members, self.cells.share[members.unit] * values)

    def final_weights(self, weights: Floats, occasion: int) -> Floats:
        """The weights on the values that give `Σ R X + Σ weights * e` for one occasion."""
        cells = self.cells
        known = np.where(cells.occasion == occasion, cells.total_size, 0.0)
        return weights + self._weights_on_values(known - cells.total(weights * cells.size))

    def _weights_on_values(self, weights_on_ratios: Floats) -> Floats:
        return self.cells.share * weights_on_ratios[self.cells.code]

    def _cell_sums(self, members: Members, terms: Floats) -> ByDomain:
        code, shape = self.cells.code[members.unit], (self.cells.count, members.count)
        if (entries := shape[0] * shape[1]) <= _ENTRIES_PER_TERM * terms.size:
            places = code * members.count + members.domain[:, None]
            return group_sum(places.ravel(), terms.ravel(), entries).reshape(shape)
        row, column = np.nonzero(terms)
        return sparse.csr_array((terms[row, column], (code[row, column], members.domain[row])), shape=shape)


class CompositeRatios(DirectRatios):
    """The R at which each cell's composite-weighted take-some residuals sum to zero, but for the ridge."""

    def __init__(self, cells: Cells, weights: Floats) -> None:
        super().__init__(cells)
        self._weights = weights * (cells.informs_ratio & ~cells.panel.take_all).T[:, :, None]
        self._system = _residual_sums_per_ratio(cells, self._weights)
        ridge = np.where(cells.take_some_size > 0, _RIDGE * cells.take_some_size, 1.0)
        self._inverse = _block_inverse(self._system + sparse.diags_array(ridge), _blocks(cells))

    def by_domain(self, members: Members, values: Floats) -> ByDomain:
        direct = super().by_domain(members, values)
        sums = self._cell_sums(members, np.einsum("tis,is->it", self._weights[:, members.unit], values))
        return cast(ByDomain, direct + self._inverse @ (sums - self._system @ direct))

    def _weights_on_values(self, weights_on_ratios: Floats) -> Floats:
        on_sums = self._inverse.T @ weights_on_ratios
        through_sums: Floats = np.einsum("it,tis->is", on_sums[self.cells.code], self._weights)
        return through_sums + super()._weights_on_values(weights_on_ratios - self._system.T @ on_sums)


def _residual_sums_per_ratio(cells: Cells, weights: Floats) -> sparse.csr_array:
    """How far each cell's sum of weighted residuals falls when a cell's R rises by one."""
    # Units that share their cells on every occasion are summed first, which leaves few entries to sort.
    path = np.zeros(len(cells.code), dtype=np.int64)
    for column in cells.code.T:
        _, first, path = np.unique(path * cells.count + column, return_index=True, return_inverse=True)
    along = sparse.csr_array((np.ones(len(path)), path, np.arange(len(path) + 1))).T
    loads = np.stack([along @ (each * cells.size) for each in weights])
    t, row, s = np.nonzero(loads)
    code = cells.code[first]
    return sparse.csr_array(
        (loads[t, row, s], (code[row, t], code[row, s])), shape=(cells.count, cells.count)
    )


def _blocks(cells: Cells) -> Ints:
    """The cells whose equations are solved together: all of them, or if they are many, a stratum's own.

    A stratum is followed by where most of its units go, since its code and its name may change.
    """
    if cells.count <= _SOLVED_TOGETHER:
        return np.zeros(cells.count, dtype=np.int64)
    listed = cells.panel.size > 0
    stays = listed[:, :-1] & listed[:, 1:]
    shape = (cells.count, cells.count)
    moves = (cells.code[:, :-1][stays], cells.code[:, 1:][stays])
    flows = sparse.csr_array((np.ones(stays.sum()), moves), shape=shape).tocoo()
    out, into = flows.sum(axis=1)[flows.row], flows.sum(axis=0)[flows.col]
    main = 2 * flows.data > np.maximum(out, into)
    links = sparse.csr_array((flows.data[main], (flows.row[main], flows.col[main])), shape=shape)
    return connected_components(links, directed=False)[1].astype(np.int64)


def _block_inverse(matrix: sparse.csr_array, block: Ints) -> sparse.csr_array:
    """The inverse of the matrix without the entries that join different blocks."""
    lengths, order = group_count(block, 1), np.argsort(block, kind="stable")
    place = np.empty(len(block), dtype=np.int64)
    place[order] = np.arange(len(block)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    cell = np.full((len(lengths), lengths.max()), -1)
    cell[block, place] = np.arange(len(block))
    dense = np.eye(lengths.max()) * (cell < 0)[:, :, None]
    entries = matrix.tocoo()
    inside = block[entries.row] == block[entries.col]
    row, column = entries.row[inside], entries.col[inside]
    dense[block[row], place[row], place[column]] = entries.data[inside]
    # Rows are scaled alike first, since strata may differ in size by many orders of magnitude.
    scale = divide(1, np.abs(dense).max(axis=2, keepdims=True))
    inverse = np.linalg.inv(dense * scale) * scale.transpose(0, 2, 1)
    which, row, column = np.nonzero(inverse * (cell >= 0)[:, :, None])
    places = (cell[which, row], cell[which, column])
    return sparse.csr_array((inverse[which, row, column], places), shape=matrix.shape)
