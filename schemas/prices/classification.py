"""A price index's classification: its checks on a frame, and the files that weight its finest level."""

from collections.abc import Collection, Iterator
from itertools import pairwise
from pathlib import Path

import pandera.polars as pa
import polars as pl

from occasio.schemas.errors import Problem
from occasio.schemas.findings import listed
from occasio.schemas.reading import Kind, read_table
from occasio.schemas.rules import LINE, Rule, at_fault, enforce, finite, schema_of, unreadable
from occasio.schemas.settings import PriceSettings, Settings
from occasio.schemas.settings.prices import WEIGHT, prices_of


def classification_problems(
    frame: pl.DataFrame, prices: PriceSettings | None, file: str
) -> Iterator[Problem]:
    """Every unit needs a value at each level, and every value one parent."""
    levels = [level for level in (prices.levels if prices else ()) if level in frame.columns]
    for level in levels:
        remedy = 'Every unit needs a place in the index: fill it in, if need be with a code such as "other".'
        yield from at_fault(
            frame.filter(pl.col(level).is_null()), level, Problem(file, f"{level} is blank", remedy)
        )
    for parent, child in pairwise(levels):
        yield from under_two_parents(frame, child, parent, file)


def under_two_parents(rows: pl.DataFrame, child: str, parent: str, file: str) -> list[Problem]:
    """The rows that depart from their child's most usual parent come first, as the likeliest errors."""
    known = rows.drop_nulls([child, parent])
    astray = known.filter(pl.col(parent).n_unique().over(child) > 1).sort(pl.len().over(child, parent), LINE)
    remedy = f"Give each {child} one {parent}. Two different things need two codes."
    return at_fault(astray, child, Problem(file, f"one {child} is under more than one {parent}", remedy))


def weights_schema(prices: PriceSettings) -> pa.DataFrameSchema:
    """The contract of a weights file: a row for each value of the finest level, with its weight."""
    level, weight = prices.levels[-1], pl.col(WEIGHT)
    rules = [
        Rule(level, pl.col(level).is_null(), f"{level} is blank", "Fill it in, or remove the row."),
        Rule(
            level, pl.col(level).is_duplicated(), f"{level} appears more than once", "Keep one row for each."
        ),
        Rule(WEIGHT, weight.is_null(), f"{WEIGHT} is blank", "Fill it in."),
        finite(WEIGHT),
        Rule(WEIGHT, weight.is_finite() & (weight <= 0), f"{WEIGHT} is zero or negative", "Correct it."),
    ]
    return schema_of("weights", _roles(prices), rules)


def read_weights(
    path: Path, settings: Settings, file: str, values: Collection[str], frame: str
) -> dict[str, float]:
    """A weight for each of the finest level's `values`. `frame` says which frame those are from."""
    prices = prices_of(settings.prices)
    level, file_format = prices.levels[-1], settings.responses.format
    table = read_table(
        path,
        _roles(prices),
        file_format=file_format,
        name=file,
        setting="responses.format",
        held=lambda column: pl.Series(list(values), dtype=pl.String) if column == level else None,
    )
    data = table.data.with_columns(table.lines.alias(LINE))
    remedy = "Correct its spelling, or add its weight to the one that is to stand for it."
    problems = [
        *unreadable(table, file, WEIGHT, "a number"),
        *at_fault(
            data.filter(~pl.col(level).is_in(list(values))),
            level,
            Problem(file, f"{level} has a value that no unit of {frame} has", remedy),
        ),
    ]
    if lacking := sorted(set(values) - set(data[level])):
        cause = f"there is no weight for {level} {listed(lacking)}, which {frame} has"
        problems.append(Problem(file, cause, "Add a row for each."))
    enforce(data, weights_schema(prices), file, problems)
    return dict(data.select(level, WEIGHT).sort(level).rows())


def _roles(prices: PriceSettings) -> dict[str, Kind]:
    return {prices.levels[-1]: "code", WEIGHT: "number"}
