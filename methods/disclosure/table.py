"""A period's linked tables as sums of atoms, and who contributes to each atom."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_count, group_sum, uniforms

NOBODY = -1
"""In place of an enterprise."""
_TRIAL_SHIFTS, _UNMOVED = 2, 1e-4


@dataclass(frozen=True)
class UnitValues:
    """A row for each unit in each atom. Enterprises are numbered from 0."""

    atom: Ints
    enterprise: Ints
    own: Floats
    """The unit's value, as reported or imputed. Where readers can tell its weight, the weighted value."""
    weighted: Floats
    """What the unit adds to the estimate."""
    waived: Bools
    """By enterprise: it agrees to be published."""
    answered: Bools
    """The unit itself gave the value. One that was made from other units' answers hides none of those."""


@dataclass(frozen=True)
class Knowledge:
    """A row for each enterprise in each atom: the room that is `left` once it has taken off its own part."""

    atom: Ints
    enterprise: Ints
    left: Floats


@dataclass(frozen=True)
class CellTable:
    cells: csr_array
    """Cells by atoms, with a 1 where the cell holds the atom."""
    breakdown: Ints
    """Of each cell, numbered from 0. The cells of one breakdown share no atom, unless they are a tree's."""
    contributions: UnitValues
    factors: Sequence[Floats] = ()
    """For each other total that is published in these cells and is proportional to this one: its ratio to
    this one in each atom."""

    @property
    def atom_count(self) -> int:
        return int(self.cells.shape[1])

    @cached_property
    def atom_room(self) -> Floats:
        """How far a reader may doubt each atom: by its absolute estimate, either way."""
        return np.abs(group_sum(self.contributions.atom, self.contributions.weighted, self.atom_count))

    @cached_property
    def room(self) -> Floats:
        return np.asarray(self.cells @ self.atom_room)

    @cached_property
    def headroom(self) -> Floats:
        """How far each atom might rise if it is zero: by a typical value, but by no cell's whole room."""
        own, pairs = np.abs(self.contributions.own), self.cells.tocoo()
        headroom = np.full(self.atom_count, np.median(own[own > 0]) if own.any() else 1.0)
        np.minimum.at(headroom, pairs.col, np.where(self.room > 0, self.room, np.inf)[pairs.row])
        return headroom

    def scope(self, sums: csr_array) -> Floats:
        """What the need of each sum of atoms is at most a share of: its room, or else its atoms' headroom."""
        room = sums @ self.atom_room
        return np.where(room > 0, room, divide(sums @ self.headroom, np.diff(sums.indptr).astype(float)))

    @cached_property
    def equations(self) -> csr_array:
        """The cells, and then once more for each of the `factors`: what that total adds to their equations.

        Each cell's factors are scaled to run from 0 to 1, so a cell with one factor adds nothing.
        """
        blocks, pairs = [self.cells], self.cells.tocoo()
        for factor in (each[pairs.col] for each in self.factors):
            low, high = np.full(len(self.sizes), np.inf), np.full(len(self.sizes), -np.inf)
            np.minimum.at(low, pairs.row, factor)
            np.maximum.at(high, pairs.row, factor)
            scaled = divide(factor - low[pairs.row], (high - low)[pairs.row])
            blocks.append(csr_array((scaled, (pairs.row, pairs.col)), shape=pairs.shape))
            blocks[-1].eliminate_zeros()
        return csr_array(vstack(blocks, format="csr"))

    def moves(self, shift: Floats) -> Floats:
        """How far a shift of the atoms moves each cell, in any of its equations."""
        return np.asarray(np.abs(self.equations @ shift).reshape(-1, len(self.sizes)).max(axis=0))

    @cached_property
    def sizes(self) -> Ints:
        """The number of atoms in each cell."""
        return np.diff(self.cells.indptr).astype(np.int64)

    @cached_property
    def cells_of_atom(self) -> csr_array:
        return csr_array(self.cells.T)

    @cached_property
    def by_enterprise(self) -> csr_array:
        """Atoms by enterprises. The own value is the real part and the weighted the imaginary, so that one
        product adds up both."""
        given = self.contributions
        shape = (self.atom_count, len(given.waived))
        values = csr_array((given.own + 1j * given.weighted, (given.atom, given.enterprise)), shape=shape)
        values.eliminate_zeros()
        return values

    def count_enterprises(self, sums: csr_array, rows: Bools) -> Ints:
        """For each sum of atoms, how many enterprises have any of these rows of the contributions in it."""
        at = (self.contributions.atom[rows], self.contributions.enterprise[rows])
        present = csr_array((np.ones(rows.sum()), at), shape=self.by_enterprise.shape)
        return np.diff(csr_array(sums @ present).indptr).astype(np.int64)

    @cached_property
    def knowledge(self) -> Knowledge:
        """No atom is less than an enterprise's own value, and one that is alone in an atom knows it all."""
        pairs = self.by_enterprise.tocoo()
        atom, room = pairs.row.astype(np.int64), self.atom_room[pairs.row]
        sign = np.sign(group_sum(atom, pairs.data.imag, self.atom_count))[atom]
        alone = group_count(atom, self.atom_count)[atom] == 1
        left = np.where(alone, 0.0, np.clip(room - sign * pairs.data.real, 0, room))
        return Knowledge(atom, pairs.col.astype(np.int64), left)

    @cached_property
    def insider(self) -> Ints:
        """For each atom, an enterprise that knows more than half of it, or `NOBODY`."""
        known, insider = self.knowledge, np.full(self.atom_count, NOBODY)
        most = known.left < self.atom_room[known.atom] / 2
        insider[known.atom[most]] = known.enterprise[most]
        return insider

    def room_for(self, readers: Bools) -> Floats:
        """The least room that each atom has for any of these rows of the `knowledge`."""
        room = self.atom_room.copy()
        np.minimum.at(room, self.knowledge.atom[readers], self.knowledge.left[readers])
        return room

    @cached_property
    def nesting(self) -> csr_array:
        """Cells by cells, with a 1 where the first holds all of the second's atoms."""
        shared = (self.cells @ self.cells_of_atom).tocoo()
        holds = shared.data == self.sizes[shared.col]
        return csr_array((np.ones(holds.sum()), (shared.row[holds], shared.col[holds])), shape=shared.shape)

    def remainders(self, hidden: Bools) -> tuple[csr_array, Ints]:
        """Each cell less the shown cells of one breakdown that lie within it, and that breakdown."""
        found = []
        for breakdown in (breakdowns := np.unique(self.breakdown)):
            shown = np.flatnonzero((self.breakdown == breakdown) & ~hidden)
            within = self.nesting[:, shown].tocoo()
            # A code of a tree lies within itself, and may hold both a shown code and that one's parts.
            within.data *= self.sizes[within.row] > self.sizes[shown[within.col]]
            taken = (within @ self.cells[shown] > 0).astype(np.float64)
            count = np.diff(taken.indptr)
            partly = np.flatnonzero((count > 0) & (count < self.sizes))
            found.append(self.cells[partly] - taken[partly])
        return csr_array(vstack(found, format="csr")), np.repeat(
            breakdowns, [each.shape[0] for each in found]
        )

    def implied_atoms(self, hidden: Bools) -> tuple[csr_array, Ints]:
        """The atoms that are no cells, but follow from the shown ones. With a breakdown that holds each.

        Two geographies that part a country alike but for one firm give that firm as a difference of sums.
        Such an atom is zero in every shift that no shown cell notices, and so in a random one.
        """
        implied = (self.cells_of_atom @ (self.sizes == 1) == 0) & (self.atom_room > 0)
        if implied.any():
            # SciPy's solvers are slow to import, and most commands solve nothing.
            from scipy.sparse.linalg import lsqr

            shown = self.cells[np.flatnonzero(~hidden)].multiply(self.atom_room > 0).tocsr()
            for shift in uniforms(np.random.default_rng(0), (_TRIAL_SHIFTS, self.atom_count)) - 0.5:
                noticed = lsqr(shown, shown @ shift, atol=1e-12, btol=1e-12, iter_lim=10 * len(shift))[0]
                implied &= np.abs(shift - noticed) < _UNMOVED
        atoms = np.flatnonzero(implied & (np.diff(self.cells_of_atom.indptr) > 0))
        sums = csr_array((np.ones(len(atoms)), (np.arange(len(atoms)), atoms)), (len(atoms), self.atom_count))
        return sums, self.breakdown[[members(self.cells_of_atom, atom)[-1] for atom in atoms.tolist()]]


def members(sums: csr_array, row: int) -> Ints:
    """The columns that one row of a sparse matrix has."""
    return np.sort(sums.indices[sums.indptr[row] : sums.indptr[row + 1]]).astype(np.int64)
