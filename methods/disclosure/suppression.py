"""Choosing the cells to hide in one period, given what the periods around it show and hide."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from occasio.methods.arrays import Bools, Floats, Ints
from occasio.methods.disclosure.audit import audit
from occasio.methods.disclosure.sensitivity import SensitivityRule, assess
from occasio.methods.disclosure.shifts import TOLERANCE, Freedom, ProtectionError, Solver
from occasio.methods.disclosure.table import CellTable, members
from occasio.methods.disclosure.targets import Targets, Threats

_LEAST_COST, _HELD_DISCOUNT, _HEADLINE_SURCHARGE = 0.01, 1e-3, 100


@dataclass(frozen=True)
class Precedent:
    """What is settled about each cell before its period is protected."""

    need: Floats
    """The least need, as from an earlier release."""
    held: Bools
    """It will be hidden in any case."""
    shown_nearby: Bools
    """A reader knows it roughly, from a period close by."""
    public: Bools
    """An earlier release of this period showed it."""


@dataclass(frozen=True)
class Pattern:
    need: Floats
    primary: Bools
    needed: Bools
    """The primaries, and the cells that protect them."""
    hidden: Bools
    cause: Ints
    """For a needed cell, the breakdown for whose sake it is hidden."""


def suppress(
    table: CellTable, rule: SensitivityRule, precedent: Precedent, deadline: float = np.inf
) -> Pattern:
    """An audited pattern. Raises `ProtectionError` if there is none by `deadline`, on `time.monotonic`."""
    sensitivity = assess(table, table.cells, rule)
    wanted = np.maximum(sensitivity.need, precedent.need)
    need = np.minimum(wanted, rule.share * table.scope(table.cells))
    primaries = Targets(table.cells, need, sensitivity.leader, table.breakdown)[np.flatnonzero(need)]
    known = (precedent.shown_nearby | precedent.public) & (table.room > 0)
    allowance = np.where(known, rule.share * table.room, np.inf)
    search = Search(table, rule, Solver(table, deadline), wanted > 0, precedent.held, allowance)
    search.protect(primaries, precedent.public)
    protected = {members(table.cells, cell).tobytes() for cell in np.flatnonzero(need).tolist()}
    while True:
        remainders = _sensitive_remainders(table, rule, search.hidden)
        keys = [members(remainders.sums, row).tobytes() for row in range(len(remainders.need))]
        if not (new := {key: row for row, key in enumerate(keys) if key not in protected}):
            break
        search.protect(remainders[np.array(list(new.values()))], precedent.public)
        protected |= new.keys()
    limits = np.where(search.hidden, allowance, 0.0)
    audit(table, primaries + remainders, limits, rule, search.solver)
    return Pattern(need, wanted > 0, search.needed, search.hidden, search.cause)


def _sensitive_remainders(table: CellTable, rule: SensitivityRule, hidden: Bools) -> Targets:
    """Hidden cells may be safe one by one, while their sum is known and is one enterprise's."""
    known = table.remainders(hidden), table.implied_atoms(hidden)
    sums = csr_array(vstack([sums for sums, _ in known], format="csr"))
    breakdown = np.concatenate([breakdown for _, breakdown in known])
    sensitivity = assess(table, sums, rule)
    need = np.minimum(sensitivity.need, rule.share * table.scope(sums))
    return Targets(sums, need, sensitivity.leader, breakdown)[np.flatnonzero(need)]


class Search:
    """Adds to the `needed` cells. The `allowance` is how far each cell may move once it is hidden."""

    def __init__(
        self,
        table: CellTable,
        rule: SensitivityRule,
        solver: Solver,
        needed: Bools,
        held: Bools,
        allowance: Floats,
    ) -> None:
        self._table, self._rule, self.solver = table, rule, solver
        self.needed, self.cause = needed.copy(), table.breakdown.copy()
        self._held, self._allowance = held, allowance
        typical = np.median(table.room[table.room > 0]) if table.room.any() else 1.0
        self._cost = (np.sqrt(table.room / typical) + _LEAST_COST) * np.where(held, _HELD_DISCOUNT, 1)
        # One cell may well cost less than a branch of several, but no office would hide its headline first.
        self._cost[table.sizes == table.atom_count] *= _HEADLINE_SURCHARGE

    @property
    def hidden(self) -> Bools:
        return self.needed | self._held

    def protect(self, targets: Targets, public: Bools) -> None:
        """A cell that is public already is a poor shield, and so is the last resort."""
        if public.any():
            targets = targets[self.attempt(targets, np.where(public, 0.0, self._allowance))]
        if len(self.attempt(targets, self._allowance)):
            raise ProtectionError("the solver found no way to protect a cell")

    def attempt(self, targets: Targets, allowance: Floats) -> Ints:
        """Hide what answers each threat, and give the targets with a threat that nothing can answer."""
        table, threats = self._table, Threats(self._table, targets, self._rule)

        def freedom() -> Freedom:
            return Freedom(table.atom_room, np.where(self.needed, allowance, 0.0))

        screened_with, unmet = None, set[int]()
        for remaining in (threats.from_outsiders, threats.from_respondents) if len(targets.need) else ():
            if screened_with != self.needed.sum():
                threats.screen(freedom())
                screened_with = self.needed.sum()
            for threat in remaining():
                cost, bounds = self._cost * ~self.needed, Freedom(threat.room, allowance)
                shift = self.solver.cheapest(
                    threat.atoms, threat.need, bounds, cost, self.hidden, threat.is_respondent
                )
                if shift is None:
                    unmet.add(threat.target)
                    continue
                added = (table.moves(shift) > TOLERANCE * threat.need) & ~self.needed
                self.needed |= added
                self.cause[added] = targets.breakdown[threat.target]
                threats.answer(threat, shift, freedom())
        return np.array(sorted(unmet), dtype=np.int64)
