"""A period's linked tables as sums of atoms, and who contributes to each atom."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from occasio.methods.arrays import Bools, Floats, Ints, group_count, group_sum, uniforms

NOBODY = -1
"""In place of an enterprise."""
_TRIAL_SHIFTS, _UNMOVED = 2, 1e-4


@dataclass(frozen=True)
class Contributions:
    """A row for each unit in each atom. Enterprises are numbered from 0."""

    atom: Ints
    enterprise: Ints
    own: Floats
    """The unit's value, as reported or imputed."""
    weighted: Floats
    """What the unit adds to the estimate."""
    waived: Bools
    """By enterprise: it agrees to be published."""
    imputed: Bools
    """The value was made from other units' answers, and so hides none of those."""


@dataclass(frozen=True)
class Table:
    cells: csr_array
    """Cells by atoms, with a 1 where the cell holds the atom."""
    breakdown: Ints
    """Of each cell, numbered from 0. The cells of one breakdown share no atom."""
    contributions: Contributions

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
        return csr_array((given.own + 1j * given.weighted, (given.atom, given.enterprise)), shape=shape)

    @cached_property
    def respondents(self) -> csr_array:
        """Atoms by enterprises, with an entry where one has itself given a value other than zero."""
        given = self.contributions
        rows = np.flatnonzero((given.own != 0) & ~given.imputed)
        return csr_array(
            (np.ones(len(rows)), (given.atom[rows], given.enterprise[rows])), shape=self.by_enterprise.shape
        )

    @cached_property
    def insider(self) -> Ints:
        """For each atom, the enterprise that is alone in it and so knows it, or `NOBODY`."""
        pairs = self.by_enterprise.tocoo()
        alone = group_count(pairs.row.astype(np.int64), self.atom_count)[pairs.row] == 1
        insider = np.full(self.atom_count, NOBODY)
        insider[pairs.row[alone]] = pairs.col[alone]
        return insider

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
            taken = self.nesting[:, shown] @ self.cells[shown]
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
