"""Protecting a revised period against a reader who has all its releases, and knows which atoms changed.

Each release may be safe by itself, while no shift serves them all: an atom that fell to nil has no room left.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import block_diag, csr_array

from occasio.methods.arrays import Bools, Floats, Ints, group_sum
from occasio.methods.disclosure.sensitivity import SensitivityRule, assess
from occasio.methods.disclosure.shifts import Solver
from occasio.methods.disclosure.suppression import Search
from occasio.methods.disclosure.table import CellTable, UnitValues, members
from occasio.methods.disclosure.targets import Targets


@dataclass(frozen=True)
class Version:
    """A period's table in one release. All versions number the enterprises alike."""

    table: CellTable
    names: Sequence[Hashable]
    """Of the cells."""
    need: Floats
    hidden: Bools

    def atoms(self) -> list[tuple[frozenset[Hashable], str]]:
        """Each atom's cells and amount, by which it is known in another version."""
        table, given = self.table, self.table.contributions
        amounts = group_sum(given.atom, given.weighted, table.atom_count)
        return [
            (frozenset(self.names[cell] for cell in members(table.cells_of_atom, atom)), f"{amount:.9g}")
            for atom, amount in enumerate(amounts.tolist())
        ]


def hidden_beside(new: Version, earlier: Sequence[Version], rule: SensitivityRule, deadline: float) -> Bools:
    """The new version's hidden cells, with as many more as it takes for the primaries of every version.

    The whole is not hidden for this. A revision that only the whole's hiding would cover is left as it is.
    """
    versions, count = [new, *earlier], len(new.need)
    table = _side_by_side(versions)
    if table.atom_count == new.table.atom_count:
        return new.hidden
    need = np.concatenate([each.need for each in versions])
    hidden = np.concatenate([each.hidden for each in versions])
    may_hide = np.zeros_like(hidden)
    may_hide[:count] = new.table.sizes < new.table.atom_count
    # A reader knows a cell roughly from the release that showed it.
    allowance = np.where(hidden, np.inf, may_hide * rule.share * table.room)
    search = Search(table, rule, Solver(table, deadline), hidden, hidden, allowance)
    primaries = Targets(table.cells, need, assess(table, table.cells, rule).leader, table.breakdown)
    search.attempt(primaries[np.flatnonzero(need)], allowance)
    return search.hidden[:count]


def _side_by_side(versions: Sequence[Version]) -> CellTable:
    """One table with the cells of all, in which an atom that did not change stands once."""
    numbers: dict[tuple[frozenset[Hashable], str], int] = {}
    places: list[Ints] = []
    rows: list[tuple[Ints, Ints, Floats, Floats, Bools]] = []
    for version in versions:
        known, given = len(numbers), version.table.contributions
        places.append(np.array([numbers.setdefault(each, len(numbers)) for each in version.atoms()]))
        atom = places[-1][given.atom]
        kept = atom >= known
        rows.append(
            (atom[kept], given.enterprise[kept], given.own[kept], given.weighted[kept], given.answered[kept])
        )
    place, new = np.concatenate(places), versions[0].table
    merging = csr_array((np.ones(len(place)), (np.arange(len(place)), place)))
    cells = csr_array(block_diag([each.table.cells for each in versions]) @ merging)
    span = max(int(each.table.breakdown.max()) for each in versions) + 1
    breakdown = np.concatenate([each.table.breakdown + span * n for n, each in enumerate(versions)])
    atom, enterprise, own, weighted, answered = map(np.concatenate, zip(*rows, strict=True))
    # A proportional total keeps its ratio in an atom, whatever the amount.
    in_new = {names: number for (names, _), number in numbers.items() if number < new.atom_count}
    like = np.array([in_new.get(names, 0) for names, _ in numbers])
    values = UnitValues(atom, enterprise, own, weighted, new.contributions.waived, answered)
    return CellTable(cells, breakdown, values, [each[like] for each in new.factors])
