"""The burden that all the surveys of a store lay on its units, beside that of independent draws."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import combinations
from pathlib import Path

import numpy as np

from occasio.methods.arrays import Floats, Ints
from occasio.methods.rotation.burden import in_any, in_exactly, only_in
from occasio.schemas.periods import calendar_of
from occasio.sql import units
from occasio.sql.catalogue import Draw
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History, load_history
from occasio.sql.occasions import load_design
from occasio.sql.successions import load_successions

REST_MONTHS = 6
"""A leaver that is asked again within this many months has had no proper rest."""


def _nothing() -> Floats:
    return np.zeros(2)


@dataclass
class Spells:
    """One survey's counts. Like every array here, each holds what happened and what independence gives."""

    periods: int = 0
    units: Floats = field(default_factory=_nothing)
    requests: Floats = field(default_factory=_nothing)
    spells: Floats = field(default_factory=_nothing)
    leavers: Floats = field(default_factory=_nothing)
    """Those that left the sample and stayed on the frame."""
    back: Floats = field(default_factory=_nothing)
    """The leavers that this survey asked again within `REST_MONTHS`."""
    asked_by_any: Floats = field(default_factory=_nothing)


@dataclass(frozen=True)
class StoreBurden:
    months: int
    """In which surveys ran side by side. The next two are means over them."""
    at_once: dict[int, Floats]
    """The units that are in exactly this many surveys."""
    shared: dict[tuple[str, str], Floats]
    """The take-some units that two surveys have in common, over the months in which both ran."""
    spells: dict[str, Spells]


@dataclass(frozen=True)
class _Round:
    """One period of one survey. Months are counted from the year 0."""

    survey: str
    months: range
    sample: int
    draw: Draw = field(compare=False)


Reader = Callable[[_Round], Floats]


def store_burden(store: Path, months: int) -> StoreBurden:
    """Over the periods that reach into the store's last `months` months."""
    names = [row["survey"] for row in History(store, "").select("burden.surveys")]
    histories = {name: load_history(store, name) for name in names}
    if not histories:
        return StoreBurden(0, {}, {}, {})
    rounds = [_round(name, each, draw) for name, each in histories.items() for draw in each.draws.values()]
    end = max((each.months.stop for each in rounds), default=0)
    rounds = sorted((r for r in rounds if r.months.stop > end - months), key=lambda r: r.months.start)
    read = _reader(list(histories.values()))
    together = [
        running
        for month in range(end - months, end)
        if len(running := [each for each in rounds if month in each.months]) > 1
    ]
    return StoreBurden(len(together), *_side_by_side(together, read), _spells(rounds, read))


def _round(survey: str, history: History, draw: Draw) -> _Round:
    calendar = calendar_of(draw.period)
    day = calendar.first_day(draw.period)
    first = day.year * 12 + day.month - 1
    return _Round(survey, range(first, first + calendar.months), history.sample_of(draw), draw)


def _reader(histories: Sequence[History]) -> Reader:
    """Gives a round's two rows, with a column for each unit: whether it was sampled, and its probability."""
    history, first_self = histories[0], _first_selves(histories)

    @lru_cache((REST_MONTHS + 3) * len(histories))
    def read(each: _Round) -> Floats:
        key, design, _ = load_design(history, each.draw)
        sampled = units.integers(rows_of(history, "sample_unit", each.sample, ["unit"])["unit"])
        rows = np.zeros((2, len(first_self)))
        rows[0, first_self[sampled]], rows[1, first_self[key]] = 1.0, design.probability
        return rows

    return read


def _first_selves(histories: Sequence[History]) -> Ints:
    """For each unit, the first of its line of predecessors: a change of id ends no spell."""
    draws = sorted((draw for each in histories for draw in each.draws.values()), key=lambda d: d.entry)
    first_self = np.arange(len(units.prns(histories[0], draws[-1].entry + 1)) if draws else 0)
    for succession in load_successions(histories[0], draws):
        first_self[succession.successor] = first_self[succession.predecessor]
    return first_self


def _side_by_side(
    together: list[list[_Round]], read: Reader
) -> tuple[dict[int, Floats], dict[tuple[str, str], Floats]]:
    at_once: dict[int, Floats] = defaultdict(_nothing)
    shared: dict[tuple[str, str], list[Floats]] = defaultdict(list)
    for running in together:
        samples = {each.survey: read(each) for each in running}
        for surveys, count in enumerate(in_exactly(samples.values()), start=1):
            at_once[surveys] += count / len(together)
        take_some = {name: rows * (rows[1] < 1) for name, rows in samples.items()}
        for one, other in combinations(sorted(samples), 2):
            shared[one, other].append((take_some[one] * take_some[other]).sum(axis=1))
    return dict(at_once), {pair: np.mean(shared[pair], axis=0) for pair in sorted(shared)}


def _spells(rounds: list[_Round], read: Reader) -> dict[str, Spells]:
    found: dict[str, Spells] = defaultdict(Spells)
    last: dict[str, Floats] = {}
    ever: dict[str, Floats] = {}
    for each in rounds:
        name, now = each.survey, read(each)
        counts, before = found[name], last.get(name, np.zeros(1))
        last[name], ever[name] = now, in_any([ever.get(name, before), now])
        counts.periods += 1
        counts.units = ever[name].sum(axis=1)
        counts.requests += now.sum(axis=1)
        counts.spells += only_in(now, before).sum(axis=1)
        left = only_in(before, now) * (now[1] > 0)
        soon = [other for other in rounds if other != each and _is_soon(other, each.months.start)]
        counts.leavers += left.sum(axis=1)
        counts.back += (left * in_any(read(other) for other in soon if other.survey == name)).sum(axis=1)
        counts.asked_by_any += (left * in_any(map(read, soon))).sum(axis=1)
    return dict(sorted(found.items()))


def _is_soon(other: _Round, month: int) -> bool:
    return other.months.stop > month and other.months.start <= month + REST_MONTHS
