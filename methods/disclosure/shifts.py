"""Linear programmes for a shift: a change in the atoms that a reader of the shown cells could not notice."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from occasio.methods.arrays import Bools, Floats, Ints, group_count, group_sum
from occasio.methods.disclosure.table import CellTable

TOLERANCE = 1e-6
"""As a share of the need. It is above the solver's own."""
_NEAR, _FAR = 128, 512
# No shift has a use for this many times the need, and wider bounds cost the solver its accuracy.
_AMPLE = 1e3
# What moving an atom costs a narrow shift. It is too little to make it hide another cell.
_TIE_BREAK = 1e-5
_SOLVED, _OUT_OF_TIME, _INFEASIBLE = 0, 1, 2


class ProtectionError(Exception):
    """The table could not be protected. The message says why, and quotes no value."""


class OutOfTime(ProtectionError):
    def __init__(self) -> None:
        super().__init__("the time ran out")


@dataclass(frozen=True)
class Freedom:
    """How far each atom and each cell may move, either way."""

    atoms: Floats
    cells: Floats


class Solver:
    """Finds shifts in one table, until `deadline` on the clock `time.monotonic`."""

    def __init__(self, table: CellTable, deadline: float) -> None:
        self._table, self._deadline = table, deadline
        pairs = table.equations.tocoo()
        self._cell, self._atom = pairs.row.astype(np.int64), pairs.col.astype(np.int64)
        self._coefficient = pairs.data

    def seconds_left(self) -> float:
        if (left := self._deadline - time.monotonic()) <= 0:
            raise OutOfTime
        return left

    def cheapest(
        self, target: Ints, need: float, freedom: Freedom, cost: Floats, hidden: Bools, is_narrow: bool
    ) -> Floats | None:
        """A shift that moves the sum of the `target` atoms by `need`, or None if there is none.

        It has the least sum of `cost` times each cell's move, among the atoms nearest to the target that
        allow one. Short of the whole table, no cell that reaches beyond those moves unless it is `hidden`.
        A narrow one moves few atoms, so that few respondents notice it. A wide one answers many targets.
        """
        table, copies = self._table, 1 + len(self._table.factors)
        for near in self._neighbourhoods(target, hidden):
            beyond = (table.cells @ near < table.sizes) & ~hidden
            within = Freedom(freedom.atoms * near, np.tile(np.where(beyond, 0.0, freedom.cells), copies))
            if (shift := self._solve(target, need, within, np.tile(cost, copies), is_narrow)) is not None:
                return shift
        return None

    def _neighbourhoods(self, target: Ints, hidden: Bools) -> Iterator[Bools]:
        table = self._table

        def around(atoms: Bools, most: int) -> Bools:
            cells = (table.cells @ atoms > 0) & (table.sizes <= most)
            return np.asarray(atoms | (table.cells_of_atom @ cells > 0))

        own = np.zeros(table.atom_count, dtype=np.bool_)
        own[target] = True
        if not (near := around(own, _NEAR)).all():
            yield near
            # In a cross, the fourth corner of a rectangle shares no small cell with the first.
            exposed = table.cells_of_atom @ (~hidden & (table.sizes == 1)) > 0
            far = around(own, _FAR)
            if not (far := far | (around(far, _FAR) & ~exposed)).all():
                yield far
        yield np.ones(table.atom_count, dtype=np.bool_)

    def _solve(
        self, target: Ints, need: float, freedom: Freedom, cost: Floats, is_narrow: bool
    ) -> Floats | None:
        """In units of the need. Each move is a rise less a fall, so that its cost is linear."""
        # SciPy's optimisers are slow to import, and most commands solve nothing.
        from scipy.optimize import Bounds, LinearConstraint, milp

        bound, atom_cost, pairs = self._reduced(freedom, cost)
        cell, atom = self._cell[pairs], self._atom[pairs]
        if bound[target].sum() < need * (1 - TOLERANCE):
            return None
        atoms, (cells, row) = np.flatnonzero(bound), np.unique(cell, return_inverse=True)
        place, moving = np.cumsum(bound > 0) - 1, np.flatnonzero(freedom.cells[cells])
        target = target[bound[target] > 0]
        rows = np.r_[row, np.full(len(target), len(cells)), moving]
        columns = np.r_[place[atom], place[target], len(atoms) + np.arange(len(moving))]
        signs = np.r_[self._coefficient[pairs], np.ones(len(target)), -np.ones(len(moving))]
        width = len(atoms) + len(moving)
        at = (np.tile(rows, 2).astype(np.int32), np.r_[columns, columns + width].astype(np.int32))
        sums = csc_array((np.r_[signs, -signs], at), shape=(len(cells) + 1, 2 * width))
        wanted = np.r_[np.zeros(len(cells)), 1 - TOLERANCE]
        upper = np.minimum(np.r_[bound[atoms], freedom.cells[cells[moving]]] / need, _AMPLE)
        result = milp(
            np.tile(np.r_[atom_cost[atoms] + _TIE_BREAK * is_narrow, cost[cells[moving]]], 2),
            constraints=LinearConstraint(sums, wanted, wanted),
            bounds=Bounds(0, np.tile(upper, 2)),
            options={"time_limit": self.seconds_left(), "presolve": width > _FAR},
        )
        if result.status == _INFEASIBLE:
            return None
        if result.status != _SOLVED or result.x is None:
            raise OutOfTime() if result.status == _OUT_OF_TIME else ProtectionError("the solver failed")
        shift = np.zeros(len(bound))
        shift[atoms] = need * (result.x[:width] - result.x[width:])[: len(atoms)]
        return shift

    def _reduced(self, freedom: Freedom, cost: Floats) -> tuple[Floats, Floats, Ints]:
        """The atoms' bounds and costs, and the pairs of cell and atom that still need an equation.

        A cell with one atom that can move is only a bound and a cost on that atom.
        """
        matters = (freedom.atoms[self._atom] > 0) & ((cost > 0) | np.isfinite(freedom.cells))[self._cell]
        cell, atom, bound = self._cell[matters], self._atom[matters], freedom.atoms.copy()
        atom_cost, pairs = np.zeros(len(bound)), np.flatnonzero(matters)
        while (single := group_count(cell, len(cost))[cell] == 1).any():
            np.minimum.at(bound, atom[single], freedom.cells[cell[single]])
            atom_cost += group_sum(atom[single], cost[cell[single]], len(bound))
            stays = ~single & (bound[atom] > 0)
            cell, atom, pairs = cell[stays], atom[stays], pairs[stays]
        return bound, atom_cost, pairs
