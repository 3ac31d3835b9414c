"""What silent units last said, however long ago. Forgetting it would put a step in the series."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from occasio.methods.arrays import Floats, Ints, locate
from occasio.sql.catalogue import Catalogue, Draw
from occasio.sql.connection import Connection
from occasio.sql.entry_rows import rows_of
from occasio.sql.responses import Answers, last_answers, load_answers, read_answers
from occasio.sql.successions import renaming
from occasio.sql.units import integers
from occasio.tasks.estimate.breakdowns import DomainKey


@dataclass(frozen=True)
class EarlierAnswers:
    """One period before a window, under the window's keys."""

    period: str
    answers: Answers
    take_some: Ints
    codes: Mapping[DomainKey, Ints] = field(default_factory=dict)
    """For the domains that the questionnaire asks for: each row's code, or -1."""


def given_values(answers: Answers, columns: Sequence[str], key: Ints) -> Floats:
    """Units by columns. NaN unless the unit was in scope and gave all of them."""
    given, rows = np.stack([answers.values_of(c) for c in columns], axis=1), locate(answers.units, key)
    usable = (rows >= 0) & ~answers.zero & ~np.isnan(given).any(axis=1)
    values = np.full((len(key), len(columns)), np.nan)
    values[rows[usable]] = given[usable]
    return values


def long_silent(window: Sequence[Answers], among: Ints) -> Ints:
    """Those of the units that have no value, for some variable, on any of the window's occasions."""
    lacking = [
        np.setdiff1d(among, np.concatenate([a.units[~np.isnan(a.values_of(variable))] for a in window]))
        for variable in window[-1].variables
    ]
    return np.unique(np.concatenate(lacking))


def earlier_answers(
    connection: Connection, catalogue: Catalogue, silent: Ints, first: Draw, last: Draw, known_at: int
) -> Iterator[EarlierAnswers]:
    """The periods before `first` that hold the `silent` units' last answers, oldest first.

    `last` is the draw whose keys the units go by.
    """
    before = catalogue.lineage(first)[:-1]
    sets = catalogue.latest_responses(before, known_at)
    if not (len(silent) and sets):
        return
    keys = renaming(connection, catalogue, before[0], last).with_other_keys(silent)
    wanted = last_answers(connection, [each.entry for each in sets], keys)
    read_answers(connection, wanted)
    for responses in (each for each in sets if each.entry in wanted):
        draw, sample = catalogue.draw(responses.draw), rows_of(connection, "sample_unit", responses.sample)
        renamed = renaming(connection, catalogue, draw, last)
        take_some = renamed.keys(integers(sample["unit"].filter(~sample["take_all"])))
        yield EarlierAnswers(draw.period, renamed.answers(load_answers(connection, responses)), take_some)
