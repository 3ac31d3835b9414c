"""Row checks run by pandera, with every failure reported at once by its line in the file."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandera.polars as pa
import polars as pl
from pandera.config import ValidationDepth, config_context
from pandera.errors import SchemaErrors

from occasio.schemas.errors import InputError, Problem
from occasio.schemas.reading import Table

LINE = "\0line"
"""The column of line numbers, under a name that no file has."""
_LINES_KEPT = 50


@dataclass(frozen=True)
class Rule:
    column: str
    broken: pl.Expr
    """True on the rows at fault."""
    cause: str
    remedy: str


def id_rules(column: str) -> list[Rule]:
    """For a table sorted by this column."""
    unit = pl.col(column)
    repeated = (unit == unit.shift(1)) | (unit == unit.shift(-1))
    return [
        Rule(column, unit.is_null(), f"{column} is blank", "Give every row its id, or remove the row."),
        Rule(column, repeated, f"{column} appears more than once", "Keep one row for each unit."),
    ]


def unreadable(
    table: Table, file: str, column: str, expected: str, rows: pl.Series | None = None
) -> list[Problem]:
    """The cells of a column that the reader could make nothing of, among `rows` if given."""
    cells = table.unreadable.get(column)
    if cells is not None and rows is not None:
        cells = cells.filter(rows.gather(cells["row"]))
    if cells is None or cells.is_empty():
        return []
    lines = table.lines.gather(cells["row"].head(_LINES_KEPT))
    cause, remedy = f"{column} is not {expected}", "Correct it, or leave it blank if it is unknown."
    return [Problem(file, cause, remedy, tuple(lines), len(cells), _quoted(cells["text"][0]))]


def enforce(data: pl.DataFrame, rules: Sequence[Rule], file: str, also: Iterable[Problem] = ()) -> None:
    """Raise an `InputError` with each broken rule, and the problems found already."""
    problems = list(also)
    columns = list(dict.fromkeys(rule.column for rule in rules))
    checks = [(rule.column, _check(rule, str(number))) for number, rule in enumerate(rules)]
    schema = pa.DataFrameSchema(
        {
            str(position): pa.Column(checks=[check for of, check in checks if of == column], nullable=True)
            for position, column in enumerate(columns)
        }
    )
    # Pandera reads some column names as patterns, so it gets numbered copies beside the originals.
    numbered = data.select(pl.col(column).alias(str(position)) for position, column in enumerate(columns))
    try:
        # An environment variable could otherwise switch the checks off.
        with config_context(validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA):
            schema.validate(numbered, lazy=True)
    except SchemaErrors as errors:
        for failure in errors.schema_errors:
            rule = rules[int(failure.check.name)]
            rows = data.filter(~failure.check_output.to_series()).sort(LINE)
            lines = tuple(rows[LINE].head(_LINES_KEPT))
            problems.append(
                Problem(file, rule.cause, rule.remedy, lines, len(rows), _quoted(rows[rule.column][0]))
            )
    if problems:
        raise InputError(*sorted(problems, key=lambda problem: problem.lines))


def _check(rule: Rule, name: str) -> pa.Check:
    def passes(data: pa.PolarsData) -> pl.LazyFrame:
        column = data.lazyframe.select(pl.col(data.key).alias(rule.column))
        return column.select(~rule.broken.fill_null(False))

    return pa.Check(passes, name=name, ignore_na=False)


def _quoted(value: object) -> str:
    return "" if value is None else f'"{str(value)[:80]}"'
