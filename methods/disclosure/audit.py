"""The check on a finished pattern, which takes nothing from the search that made it."""

from itertools import chain

import numpy as np

from occasio.methods.arrays import Floats
from occasio.methods.disclosure.sensitivity import SensitivityRule
from occasio.methods.disclosure.shifts import TOLERANCE, Freedom, ProtectionError, Solver
from occasio.methods.disclosure.table import CellTable
from occasio.methods.disclosure.targets import Targets, Threats


def audit(table: CellTable, targets: Targets, limits: Floats, rule: SensitivityRule, solver: Solver) -> None:
    """Raise unless each target can move by its need, for every reader, with each cell within its limit."""
    threats, freedom = Threats(table, targets, rule), Freedom(table.atom_room, limits)
    threats.screen(freedom)
    free = np.zeros(len(limits))
    for threat in chain(threats.from_outsiders(), threats.from_respondents()):
        shift = solver.cheapest(
            threat.atoms, threat.need, Freedom(threat.room, limits), free, limits > 0, threat.is_respondent
        )
        slack = 10 * TOLERANCE * threat.need
        if (
            shift is None
            or shift[threat.atoms].sum() < threat.need - slack
            or (np.abs(shift) > threat.room + slack).any()
            or (table.moves(shift) > limits + slack).any()
        ):
            raise ProtectionError("the audit found a cell that could be worked out too closely")
        threats.answer(threat, shift, freedom)
