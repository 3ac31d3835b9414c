"""A price index's classification: its checks on a frame, and the files that weight its finest level."""

from collections.abc import Collection, Iterator
from itertools import pairwise
from pathlib import Path

import polars as pl

from occasio.schemas.errors import Problem
from occasio.schemas.findings import listed
from occasio.schemas.reading import Kind, read_table
from occasio.schemas.rules import (
    LINE,
    Rule,
    at_fault,
    enforce,
    faults,
    filled,
    finite,
    positive,
    schema_of,
    unreadable,
)
from occasio.schemas.settings import PriceSettings, Settings
from occasio.schemas.settings.prices import WEIGHT, prices_of


def classification_problems(
    frame: pl.DataFrame, prices: PriceSettings | None, file: str
) -> Iterator[Problem]:
    """Every unit needs a value at each level, and every value one parent."""
    levels = [level for level in (prices.levels if prices else ()) if level in frame.columns]
    remedy = 'Every unit needs a place in the index: fill it in, if need be with a code such as "other".'
    yield from faults(frame, file, (filled(level, remedy) for level in levels))
    for parent, child in pairwise(levels):
        yield from under_two_parents(frame, child, parent, file)


def under_two_parents(rows: pl.DataFrame, child: str, parent: str, file: str) -> list[Problem]:
    """The rows that depart from their child's most usual parent come first, as the likeliest errors."""
    known = rows.drop_nulls([child, parent])
    astray = known.filter(pl.col(parent).n_unique().over(child) > 1).sort(pl.len().over(child, parent), LINE)
    remedy = f"Give each {child} one {parent}. Two different things need two codes."
    return at_fault(astray, child, Problem(file, f"one {child} is under more than one {parent}", remedy))


def read_weights(
    path: Path, settings: Settings, file: str, values: Collection[str], frame: str
) -> dict[str, float]:
    """A weight for each of the finest level's `values`. `frame` says which frame those are from."""
    level, known = prices_of(settings.prices).levels[-1], pl.Series(list(values), dtype=pl.String)
    roles: dict[str, Kind] = {level: "code", WEIGHT: "number"}
    table = read_table(
        path,
        roles,
        file_format=settings.responses.format,
        name=file,
        setting="responses.format",
        held={level: known}.get,
    )
    code, remedy = (
        pl.col(level),
        "Correct its spelling, or add its weight to the one that is to stand for it.",
    )
    rules = [
        filled(level),
        Rule(level, code.is_duplicated(), f"{level} appears more than once", "Keep one row for each."),
        Rule(level, ~code.is_in(list(values)), f"{level} has a value that no unit of {frame} has", remedy),
        filled(WEIGHT, "Fill it in."),
        finite(WEIGHT),
        positive(WEIGHT, "Correct it."),
    ]
    problems = list(unreadable(table, file, [WEIGHT]))
    if lacking := sorted(set(values) - set(table.data[level])):
        cause = f"there is no weight for {level} {listed(lacking)}, which {frame} has"
        problems.append(Problem(file, cause, "Add a row for each."))
    enforce(table.rows, schema_of("weights", roles, rules), file, problems)
    return dict(table.data.select(level, WEIGHT).sort(level).rows())
