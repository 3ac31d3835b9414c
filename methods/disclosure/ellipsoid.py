"""Shifts by linear algebra, which show most targets to be safe without a linear programme.

Divide each move by its bound. The shift with the least sum of squares has a closed form, and so has what an
insider adds to that sum. Where no move can then pass 1, the target is safe. That never overstates it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from occasio.methods.arrays import Bools, Floats, Ints, divide
from occasio.methods.disclosure.shifts import TOLERANCE, Freedom
from occasio.methods.disclosure.table import NOBODY, CellTable

# The work grows with the cube of the atoms that move together.
_MOST_ATOMS, _MOST_IN_A_TABLE = 400, 4000
# Beside the largest atom, a smaller one or a shorter reach than this would be lost in rounding.
_LEAST_ROOM = 1e-9
# What rounding may take from a sum of squares, as a share of it.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Ellipsoid:
    """The shifts of some atoms that no shown cell notices."""

    atoms: Ints
    room: Floats
    axes: Floats
    """Orthonormal columns. The rows are the atoms' moves, then the bounded cells', each over its bound."""

    def protection(self, sums: csr_array, need: Floats, insider: Ints) -> tuple[Bools, Ints, Bools]:
        """Which sums can move by their need; the insiders; and for each sum, those that might narrow it."""
        of_atoms, need = self.axes[: len(self.atoms)], need * (1 - TOLERANCE)
        directions = sums[:, self.atoms] @ (self.room[:, None] * of_atoms)
        squared, least = (directions**2).sum(axis=1), (_LEAST_ROOM * self.room.max()) ** 2
        reach = np.sqrt(np.maximum(squared, least))
        along = np.abs(directions @ self.axes.T) / reach[:, None]
        # A further shift of length 1 that leaves the sum alone moves each row by at most this.
        across = np.sqrt(np.maximum((self.axes**2).sum(axis=1) - along**2, 0) + _ROUNDING)
        spare = ((1 - along * (need / reach)[:, None]) / across).min(axis=1)
        insiders, lost = _known_parts(directions, of_atoms, insider[self.atoms])
        left = (1 - TOLERANCE) * squared[:, None] - lost
        added = need[:, None] ** 2 * (1 / np.maximum(left, least) - 1 / reach[:, None] ** 2)
        return (squared > least) & (spare >= 0), insiders, (left <= least) | (added > spare[:, None] ** 2)


def _known_parts(directions: Floats, axes: Floats, insider: Ints) -> tuple[Ints, Floats]:
    """The insiders, and how much of each direction's squared reach is lost if their atoms stay still."""
    insiders, first, counts = np.unique(insider, return_index=True, return_counts=True)
    lost = divide((directions @ axes[first].T) ** 2, (axes[first] ** 2).sum(axis=1))
    for place in np.flatnonzero((counts > 1) & (insiders != NOBODY)):
        known = np.linalg.qr(axes[insider == insiders[place]].T)[0]
        lost[:, place] = ((directions @ known) ** 2).sum(axis=1)
    return insiders, lost


def ellipsoids(table: CellTable, freedom: Freedom) -> Iterator[Ellipsoid]:
    """Those of the table's parts, and last that of the whole, where breakdowns that cross need it."""
    movable, fixed = freedom.atoms > 0, freedom.cells == 0
    while (pinning := fixed & (table.cells @ movable == 1)).any():
        movable = movable & (table.cells_of_atom @ pinning == 0)
    counts = table.cells @ movable
    small = (counts > 0) & (counts <= _MOST_ATOMS)
    # Of two cells with the same atoms, the first counts as the larger.
    rank = np.where(small, table.sizes * len(small) - np.arange(len(small)), 0)
    outer, inner = table.nesting.nonzero()
    small[inner[rank[outer] > rank[inner]]] = False
    batches = _batches(np.flatnonzero(small), table.breakdown, counts)
    whole = [np.arange(len(counts))] if _MOST_ATOMS < movable.sum() <= _MOST_IN_A_TABLE else []
    for cells in (*batches, *whole):
        atoms = np.unique(table.cells[cells].indices).astype(np.int64)
        atoms = atoms[movable[atoms]]
        atoms = atoms[freedom.atoms[atoms] > _LEAST_ROOM * freedom.atoms[atoms].max()]
        if (axes := _axes(table, freedom, atoms)).size:
            yield Ellipsoid(atoms, freedom.atoms[atoms], axes)


def _batches(cells: Ints, breakdown: Ints, counts: Floats) -> Iterator[Ints]:
    """Cells of one breakdown together, as far as they fit: many a shift in one is made up for in another."""
    for each in np.unique(breakdown[cells]):
        batch: list[int] = []
        for cell in cells[breakdown[cells] == each].tolist():
            if counts[[*batch, cell]].sum() > _MOST_ATOMS:
                yield np.array(batch)
                batch = []
            batch.append(cell)
        yield np.array(batch)


def _axes(table: CellTable, freedom: Freedom, atoms: Ints) -> Floats:
    holding = table.cells_of_atom[atoms]
    cells = np.unique(holding.indices)
    cells = cells[np.isfinite(freedom.cells[cells])]
    sums, limit = holding[:, cells].toarray().T, freedom.cells[cells]
    fixed, bounded, room = sums[limit == 0], limit > 0, freedom.atoms[atoms]
    # These are whole numbers, so an eigenvalue of zero stands well apart from the others.
    values, vectors = np.linalg.eigh(fixed @ fixed.T)
    independent = vectors[:, values > 1e-9].T @ fixed
    # The unknowns are the moves of the atoms and of the bounded cells, each over its bound.
    equations = np.block(
        [
            [independent * room, np.zeros((len(independent), bounded.sum()))],
            [sums[bounded] * room, -np.diag(limit[bounded])],
        ]
    )
    return np.asarray(np.linalg.qr(equations.T, mode="complete")[0][:, len(equations) :], dtype=np.float64)
