"""The sums that need protection, and the readers against whom each is not yet shown to have it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from occasio.methods.arrays import Floats, Ints
from occasio.methods.disclosure.ellipsoid import ellipsoids
from occasio.methods.disclosure.sensitivity import SensitivityRule
from occasio.methods.disclosure.shifts import TOLERANCE, Freedom
from occasio.methods.disclosure.table import NOBODY, CellTable, members

# So few threats are answered sooner by linear programmes.
_FEW = 4


@dataclass(frozen=True)
class Targets:
    sums: csr_array
    """Targets by atoms."""
    need: Floats
    leader: Ints
    """It may know the sum, which is mostly its own."""
    breakdown: Ints

    def __getitem__(self, chosen: Ints) -> "Targets":
        return Targets(self.sums[chosen], self.need[chosen], self.leader[chosen], self.breakdown[chosen])

    def __add__(self, other: "Targets") -> "Targets":
        return Targets(
            csr_array(vstack([self.sums, other.sums], format="csr")),
            np.r_[self.need, other.need],
            np.r_[self.leader, other.leader],
            np.r_[self.breakdown, other.breakdown],
        )


@dataclass(frozen=True)
class Threat:
    """One reader who might narrow one target."""

    target: int
    reader: int
    """A respondent, or `NOBODY` for an outsider."""
    atoms: Ints
    need: float
    room: Floats
    """Of every atom, for this reader."""

    @property
    def is_respondent(self) -> bool:
        return self.reader != NOBODY


class Threats:
    """The threats that no shift has answered yet. A shift answers every reader whose own values it spares."""

    def __init__(self, table: CellTable, targets: Targets, rule: SensitivityRule) -> None:
        self._table, self._targets, self._share = table, targets, rule.share
        self._readers: dict[int, set[int]] = {}
        """The respondents that are left, for each target that is safe from outsiders."""
        self._order = np.argsort(-targets.need, kind="stable").tolist()

    def from_outsiders(self) -> Iterator[Threat]:
        """By falling need. Those that are answered meanwhile are skipped."""
        return (self._threat(target, NOBODY) for target in self._order if target not in self._readers)

    def from_respondents(self) -> Iterator[Threat]:
        for target in self._order:
            while self._readers.get(target):
                threat = self._threat(target, reader := min(self._readers[target]))
                self._readers[target].remove(reader)
                if threat.need > 0:
                    yield threat

    def answer(self, threat: Threat, shift: Floats, freedom: Freedom) -> None:
        """Credit the shift, stretched as far as it will go, to every target that it moves enough."""
        table, targets = self._table, self._targets
        moves = np.r_[np.abs(shift), table.moves(shift)]
        moved = moves > TOLERANCE * threat.need
        stretch = max(1.0, float(np.min(np.r_[freedom.atoms, freedom.cells][moved] / moves[moved])))
        reach = np.abs(targets.sums @ shift)
        enough = (stretch * reach >= (1 - 2 * TOLERANCE) * targets.need) & (reach > TOLERANCE * threat.need)
        if moved[: len(shift)][table.atom_room == 0].any():
            # A zero can only rise, while other targets need a shift that runs both ways.
            enough &= np.arange(len(enough)) == threat.target
        known = table.knowledge
        rows = np.flatnonzero(moved[known.atom])
        slack = known.left[rows] / moves[known.atom[rows]]
        for target in np.flatnonzero(enough).tolist():
            noticing = slack * reach[target] < (1 - 4 * TOLERANCE) * targets.need[target]
            self._leave(target, set(known.enterprise[rows[noticing]].tolist()))

    def screen(self, freedom: Freedom) -> None:
        """Drop the threats that an ellipsoid answers. It takes an atom's insider to know all of that atom."""
        table, targets, known = self._table, self._targets, self._table.knowledge
        room = table.room_for(known.enterprise != table.insider[known.atom])
        shapes = iter(()) if table.factors else ellipsoids(table, Freedom(room, freedom.cells))
        while self._unanswered() > _FEW and (shape := next(shapes, None)):
            rows = np.flatnonzero(np.diff(targets.sums[:, shape.atoms].indptr))
            is_safe, insiders, narrows = shape.protection(
                targets.sums[rows], targets.need[rows], table.insider
            )
            for place in np.flatnonzero(is_safe):
                self._leave(int(rows[place]), set(insiders[narrows[place]].tolist()))

    def _unanswered(self) -> int:
        return sum(len(self._readers.get(target, [NOBODY])) for target in self._order)

    def _leave(self, target: int, readers: set[int]) -> None:
        left = readers - {int(self._targets.leader[target]), NOBODY}
        self._readers[target] = self._readers.get(target, left) & left

    def _threat(self, target: int, reader: int) -> Threat:
        table, atoms = self._table, members(self._targets.sums, target)
        room = table.room_for(table.knowledge.enterprise == reader)
        if not table.atom_room[atoms].any():
            room[atoms] = table.headroom[atoms]
        need = min(self._targets.need[target], self._share * room[atoms].sum())
        return Threat(target, reader, atoms, float(need), room)
