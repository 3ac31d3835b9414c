"""Row checks run by pandera, with every failure reported at once by its line in the file."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import get_args

import pandera.polars as pa
import polars as pl
from pandera.config import ValidationDepth, config_context
from pandera.errors import SchemaErrors

from occasio.schemas.errors import Problem, raise_any
from occasio.schemas.file_format import Status
from occasio.schemas.reading import LINE as LINE
from occasio.schemas.reading import Kind, Table
from occasio.schemas.reading.numbers import FOOTNOTE_MARK
from occasio.schemas.reading.text import CALCULATE, UNCALCULATED

_LINES_KEPT = 50
_STATUSES = f"one of {', '.join(get_args(Status))}"
_TYPES: dict[Kind, type[pl.DataType]] = {
    "id": pl.String,
    "code": pl.String,
    "status": pl.String,
    "text": pl.String,
    "date": pl.Date,
    "number": pl.Float64,
    "flag": pl.Boolean,
}


@dataclass(frozen=True)
class Rule:
    column: str
    broken: pl.Expr
    """True on the rows at fault."""
    cause: str
    remedy: str = "Correct it."


def filled(column: str, remedy: str = "Fill it in, or remove the row.") -> Rule:
    return Rule(column, pl.col(column).is_null(), f"{column} is blank", remedy)


def finite(column: str) -> Rule:
    return Rule(column, pl.col(column).is_infinite(), f"{column} is infinite")


def positive(column: str, remedy: str, where: pl.Expr | bool = True) -> Rule:
    too_low = pl.col(column).is_finite() & (pl.col(column) <= 0)
    return Rule(column, too_low & where, f"{column} is zero or negative", remedy)


def known_status(column: str) -> Rule:
    return Rule(column, ~pl.col(column).is_in(get_args(Status)), f"{column} is not {_STATUSES}")


def id_rules(column: str, *, may_repeat: bool = False) -> list[Rule]:
    blank = filled(column, "Give every row its id, or remove the row.")
    is_repeated = pl.col(column).map_batches(_repeated, pl.Boolean)
    once = Rule(column, is_repeated, f"{column} appears more than once", "Keep one row for each unit.")
    return [blank] if may_repeat else [blank, once]


def schema_of(
    name: str, roles: Mapping[str, Kind], rules: Sequence[Rule], optional: Collection[str] = ()
) -> pa.DataFrameSchema:
    """Each rule becomes a check that is named for its cause, and described by its remedy."""
    columns = {
        column: pa.Column(
            _TYPES[kind],
            checks=[_check(rule) for rule in rules if rule.column == column],
            # Pandera's own test for blanks takes an unreadable number for one, so rules do that job.
            nullable=True,
            required=column not in optional,
        )
        for column, kind in roles.items()
    }
    return pa.DataFrameSchema(columns, name=name)


def unreadable(
    table: Table, file: str, columns: Iterable[str], among: pl.Series | None = None
) -> Iterator[Problem]:
    """The cells of these columns that the reader could make nothing of, in the rows marked `among`."""
    for column in filter(table.unreadable.__contains__, columns):
        cells = table.unreadable[column]
        if len(cells := cells if among is None else cells.filter(among.gather(cells["row"]))):
            yield _unreadable(table, file, column, cells)


def _unreadable(table: Table, file: str, column: str, cells: pl.DataFrame) -> Problem:
    dtype = table.data.schema[column]
    expected = {pl.String: _STATUSES, pl.Date: "a date", pl.Boolean: "yes or no"}.get(type(dtype), "a number")
    cause, remedy = f"{column} is not {expected}", "Correct it, or leave it blank if it is unknown."
    if len(formulas := cells.filter(text=UNCALCULATED)):
        cells, cause, remedy = formulas, f"{column} is a formula that has not been calculated", CALCULATE
    elif dtype == pl.String:
        remedy = f'Say what the code means in {table.setting}.statuses, as in {{ Dormant = "nil" }}.'
    elif dtype == pl.Date:
        remedy = "Write it like 2026-02-28."
    elif dtype == pl.Float64 and len(odd := _in_rarer_currencies(cells)):
        cells, cause = odd, f"{column} mixes currencies, and this row's is not the commonest"
        remedy = "Give all in one currency. Responses may instead name theirs: see responses.currency."
    elif dtype == pl.Float64 and cells["text"].head(1).str.contains(FOOTNOTE_MARK).all():
        cause = f"{column} has a digit in brackets, which may be a negative number or a footnote's mark"
        remedy = f'Set {table.setting}.brackets to "negative", or to "footnote" to read it as missing.'
    else:
        remedy += f" If it marks a withheld or missing value, list it in {table.setting}.missing."
    lines = table.lines.gather(cells["row"].head(_LINES_KEPT))
    return Problem(file, cause, remedy, tuple(lines), len(cells), _quoted(cells["text"][0]))


def _in_rarer_currencies(cells: pl.DataFrame) -> pl.DataFrame:
    symbols = cells["text"].str.extract(r"(\p{Sc})")
    return cells.filter(symbols != symbols.drop_nulls().mode().min()) if symbols.count() else cells.clear()


def at_fault(rows: pl.DataFrame, column: str, problem: Problem) -> list[Problem]:
    """The problem with these rows' lines, if there are any. By default it quotes the first one's `column`."""
    if rows.is_empty():
        return []
    lines = tuple(rows[LINE].head(_LINES_KEPT))
    evidence = problem.evidence or _quoted(rows[column][0])
    return [replace(problem, lines=lines, count=len(rows), evidence=evidence)]


def faults(rows: pl.DataFrame, file: str, rules: Iterable[Rule]) -> Iterator[Problem]:
    """What is wrong by rules that are no part of a contract, since they depend on more than the file."""
    for rule in rules:
        yield from at_fault(rows.filter(rule.broken), rule.column, Problem(file, rule.cause, rule.remedy))


def enforce(data: pl.DataFrame, schema: pa.DataFrameSchema, file: str, also: Iterable[Problem] = ()) -> None:
    """Raise an `InputError` with each broken rule, and the problems found already."""
    problems = list(also)
    try:
        # An environment variable could otherwise switch the checks off.
        with config_context(validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA):
            schema.validate(data.select(name for name in schema.columns if name in data.columns), lazy=True)
    except SchemaErrors as errors:
        for failure in errors.schema_errors:
            rows = data.filter(~failure.check_output.to_series()).sort(LINE)
            broken = Problem(file, failure.check.name, failure.check.description)
            problems += at_fault(rows, failure.schema.name, broken)
    raise_any(sorted(problems, key=lambda problem: problem.lines))


def _check(rule: Rule) -> pa.Check:
    def passes(data: pa.PolarsData) -> pl.LazyFrame:
        return data.lazyframe.select(~rule.broken.fill_null(False))

    return pa.Check(passes, name=rule.cause, description=rule.remedy, ignore_na=False)


def _repeated(ids: pl.Series) -> pl.Series:
    # The pipeline sorts by id first, and comparing neighbours is many times quicker than hashing.
    if ids.is_sorted():
        return (ids == ids.shift(1)) | (ids == ids.shift(-1))
    return ids.is_duplicated() & ids.is_not_null()


def _quoted(value: object) -> str:
    return "" if value is None else f'"{str(value)[:80]}"'
