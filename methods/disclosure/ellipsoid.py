"""Shifts by linear algebra, which show most targets to be safe without a linear programme.

Divide each move by its bound. If the squares sum to at most 1, no bound is passed. Those shifts form an
ellipsoid, and its reach in any direction has a closed form. It never overstates the protection.
"""

from collections.abc import Iterator

import numpy as np

from occasio.methods.arrays import Floats, Ints
from occasio.methods.disclosure.shifts import Freedom
from occasio.methods.disclosure.table import CellTable

# The work grows with the cube of the atoms that move together.
_MOST_ATOMS = 400
# Beside the largest atom, a smaller one than this would be lost in rounding.
_LEAST_ROOM = 1e-9


def ellipsoids(table: CellTable, freedom: Freedom) -> Iterator[tuple[Ints, Floats]]:
    """Sets of atoms, each with axes: `axes @ u` is a shift of those atoms for any u of length 1 or less."""
    movable, fixed = freedom.atoms > 0, freedom.cells == 0
    while (pinning := fixed & (table.cells @ movable == 1)).any():
        movable = movable & (table.cells_of_atom @ pinning == 0)
    counts = table.cells @ movable
    small = (counts > 0) & (counts <= _MOST_ATOMS)
    # Of two cells with the same atoms, the first counts as the larger.
    rank = np.where(small, table.sizes * len(small) - np.arange(len(small)), 0)
    outer, inner = table.nesting.nonzero()
    small[inner[rank[outer] > rank[inner]]] = False
    for cells in _batches(np.flatnonzero(small), table.breakdown, counts):
        atoms = np.unique(table.cells[cells].indices).astype(np.int64)
        atoms = atoms[movable[atoms]]
        atoms = atoms[freedom.atoms[atoms] > _LEAST_ROOM * freedom.atoms[atoms].max()]
        if (axes := _axes(table, freedom, atoms)).size:
            yield atoms, axes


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
    # These are whole numbers, so an eigenvalue of zero stands well apart from the others.
    values, vectors = np.linalg.eigh(sums[limit == 0].T @ sums[limit == 0])
    unseen = vectors[:, values < 1e-9]
    if not unseen.size:
        return unseen
    scaled = np.r_[unseen / freedom.atoms[atoms, None], sums[limit > 0] @ unseen / limit[limit > 0, None]]
    triangle = np.asarray(np.linalg.qr(scaled, mode="r"))
    return np.linalg.solve(triangle.T, unseen.T).T.astype(np.float64)
