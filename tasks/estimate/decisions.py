"""The decisions that a period's estimates rest on, and the units and occasions that each one reaches."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Ints, locate
from occasio.methods.estimation.estimator import Responses
from occasio.methods.estimation.weight_one import reach_back, stand_alone
from occasio.methods.panel import Panel
from occasio.schemas.decisions import CORRECT, WEIGHT_ONE
from occasio.sql.catalogue import Draw
from occasio.sql.entry_rows import fetch, rows_of
from occasio.sql.history import History
from occasio.sql.statements import statement
from occasio.sql.successions import Renaming, renaming
from occasio.sql.units import integers


@dataclass(frozen=True)
class Decision:
    unit: int | None
    """None for the period's figures as a whole."""
    variable: str | None
    """None for all variables."""
    kind: str
    checked: Mapping[str, float | None] | None
    """The unit's answers when the decision was taken, if it was in the sample and any were in."""
    occasion: int
    """The number of the occasion whose file has it."""
    until: int
    """The last occasion of the unit's unbroken stay in the sample from then on."""


@dataclass(frozen=True)
class Decisions:
    """Of two decisions on one unit, the later in `taken` prevails."""

    taken: tuple[Decision, ...] = ()
    occasion: int = 0
    """The number of the occasion that is estimated."""

    def on_units(self, panel: Panel, *variables: str) -> Iterator[tuple[int, Decision]]:
        """The decisions on any of the variables and a unit of the panel, each after the unit's row."""
        own = [each for each in self.taken if each.unit is not None and each.variable in (None, *variables)]
        rows = locate(np.array([each.unit for each in own], dtype=np.int64), panel.key)
        return ((int(row), each) for row, each in zip(rows, own, strict=True) if row >= 0)

    def accept_the_period(self, variable: str) -> bool:
        return any(
            each.unit is None and each.occasion == self.occasion and each.variable in (None, variable)
            for each in self.taken
        )

    def accepted(self, variable: str) -> Ints:
        """The units that were checked, with either decision, on the occasion that is estimated."""
        own = [e for e in self.taken if e.occasion == self.occasion and e.variable in (None, variable)]
        return np.array([each.unit for each in own if each.unit is not None], dtype=np.int64)

    def at_weight_one(self, variable: str) -> Ints:
        """The units that stand for themselves alone on the occasion that is estimated."""
        last = {each.unit: each for each in self.taken if each.variable in (None, variable)}
        alone = [u for u, each in last.items() if each.kind == WEIGHT_ONE and each.until >= self.occasion]
        return np.array(alone, dtype=np.int64)

    def alone(self, panel: Panel, responses: Responses, *variables: str) -> Bools:
        """The values that stand for themselves alone, as units by occasions."""
        numbers = np.array([occasion.number for occasion in panel.occasions])
        ruled, earlier = np.zeros_like(panel.sampled), np.zeros_like(panel.sampled)
        for row, each in self.on_units(panel, *variables):
            from_then_on = numbers >= each.occasion
            ruled[row, from_then_on] = (numbers[from_then_on] <= each.until) & (each.kind == WEIGHT_ONE)
            earlier[row] |= ~from_then_on & (each.kind == WEIGHT_ONE)
        return reach_back(panel, responses, ruled & panel.sampled, earlier & panel.sampled)

    def applied(self, panel: Panel, responses: Responses, variable: str) -> Responses:
        """The responses to estimate from."""
        if not self.taken:
            return responses
        return stand_alone(panel, responses, self.alone(panel, responses, variable))


def load_decisions(history: History, draw: Draw, entries: Sequence[int]) -> Decisions:
    """The sets with these `entries`, for estimating `draw`."""
    if not entries:
        return Decisions()
    draws = {each.entry: history.draw(each.draw) for each in history.decision_sets}
    sets = {
        entry: _under_later_keys(rows_of(history, "decision", entry), renaming(history, draws[entry], draw))
        for entry in entries
    }
    units = integers(pl.concat([rows["unit"] for rows in sets.values()]).drop_nulls())
    since = draws[entries[0]]
    selected = _selections(history, since, draw, units)
    taken = [
        Decision(
            unit,
            variable,
            kind,
            checked and json.loads(checked),
            draws[entry].number,
            _end_of_stay(selected, unit, draws[entry].number),
        )
        for entry, rows in sets.items()
        for unit, variable, kind, checked in rows.select("unit", "variable", "decision", "checked").rows()
        # A correction is in the responses already, and the value that it gives is screened like any other.
        if kind != CORRECT
    ]
    taken.sort(key=lambda each: (each.occasion, each.variable is not None))
    return Decisions(tuple(taken), draw.number)


def _under_later_keys(rows: pl.DataFrame, renamed: Renaming) -> pl.DataFrame:
    """A decision follows its unit through a change of id."""
    keys = integers(rows["unit"].drop_nulls().unique())
    return rows.with_columns(pl.col("unit").cast(pl.Int64).replace(keys, renamed.keys(keys)))


def _selections(history: History, since: Draw, draw: Draw, units: Ints) -> set[tuple[int | None, int]]:
    """Each of the units with the number of each occasion on which it was sampled."""
    drawn = {each.entry: each for each in history.lineage(draw)[since.number :]}
    drawn |= {t.entry: drawn[t.draw] for t in history.top_ups if t.draw in drawn}
    keys = renaming(history, since, draw).with_other_keys(units)
    found = fetch(history, statement("review.selections"), samples=list(drawn), units=keys.tolist())
    return {
        (unit, drawn[entry].number)
        for (entry,), rows in found.group_by("entry")
        for unit in renaming(history, drawn[entry], draw).keys(integers(rows["unit"])).tolist()
    }


def _end_of_stay(selected: set[tuple[int | None, int]], unit: int | None, occasion: int) -> int:
    while (unit, occasion) in selected:
        occasion += 1
    return occasion - 1
