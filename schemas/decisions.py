"""A decisions file: what a person made of the responses that were flagged."""

from collections.abc import Sequence
from pathlib import Path

import pandera.polars as pa
import polars as pl

from occasio.schemas.errors import Problem
from occasio.schemas.file_format import FileFormat
from occasio.schemas.findings import listed
from occasio.schemas.reading import Kind, Table, read_table
from occasio.schemas.rules import LINE, Rule, at_fault, enforce, schema_of
from occasio.schemas.settings.variables import Variable
from occasio.schemas.writing import csv_bytes

ACCEPT, WEIGHT_ONE, CORRECT = DECISIONS = ("accept", "weight-one", "correct")
WHOLE_PERIOD = "*"
"""In place of a unit's id: the decision is on the period's figures as a whole."""
_ROLES: dict[str, Kind] = {
    "unit_id": "id",
    **dict.fromkeys(("decision", "reason", "variable", "product"), "code"),
    "value": "number",
    "decided_by": "code",
}
COLUMNS = list(_ROLES)
_OPTIONAL = COLUMNS[3:]


def decisions_schema(sampled: pl.Series) -> pa.DataFrameSchema:
    """The contract of a decisions file, given the ids that the estimates rest on."""
    unit, decision = pl.col("unit_id"), pl.col("decision")
    rules = [
        Rule("unit_id", unit.is_null(), "unit_id is blank", "Give the unit's id, or remove the row."),
        Rule(
            "unit_id",
            ~unit.is_in(sampled.implode()) & (unit != WHOLE_PERIOD),
            "unit_id is not in this period's sample, nor in the earlier ones that its estimates use",
            "Copy the id from review.csv with any leading zeros, or move the row to the unit's own period.",
        ),
        Rule(
            "decision",
            decision.is_null() | ~decision.is_in(DECISIONS),
            f"decision is not {ACCEPT}, {WEIGHT_ONE} or {CORRECT}",
            "Write one of the three.",
        ),
        Rule(
            "reason", pl.col("reason").is_null(), "reason is blank", "Say why: it is kept with the history."
        ),
    ]
    return schema_of("decisions", _ROLES, rules, optional=_OPTIONAL)


def read_decisions(
    path: Path, file: str, file_format: FileFormat, variables: Sequence[Variable], sampled: pl.Series
) -> tuple[pl.DataFrame, Table]:
    """The rows with all the `COLUMNS`, and the table that they were read from."""
    table = read_table(
        path,
        _ROLES,
        optional=_OPTIONAL,
        # Reasons are free text, and a row that lacks a cell is a fault to report, never a footnote.
        file_format=file_format.model_copy(update={"similar_codes": "keep", "total_row": "keep"}),
        name=file,
        setting="decisions.format",
        held=lambda column: sampled if column == "unit_id" else None,
    )
    blank = pl.DataFrame(schema={name: pl.Float64 if name == "value" else pl.String for name in COLUMNS})
    rows = pl.concat([blank, table.data], how="diagonal_relaxed").select(*COLUMNS, table.lines.alias(LINE))
    rows = rows.with_columns(
        pl.col("decision").str.to_lowercase().str.replace_all(r"[\s_\u2010-\u2015]+", "-")
    )
    if len(columns := _answer_columns(variables)) == 1:
        only = pl.when(decision=CORRECT).then(pl.lit(columns[0]))
        rows = rows.with_columns(pl.col("variable").fill_null(only))
    enforce(rows, decisions_schema(sampled), file, _contradictions(rows, file, variables))
    return rows.drop(LINE), table


def decisions_bytes(rows: pl.DataFrame, file_format: FileFormat) -> bytes:
    """A file that `read_decisions` reads as these rows, under the survey's own format."""
    # With three decimals, a number could be taken for one with a thousands mark.
    value = pl.col("value").cast(pl.String).str.replace(r"(\.\d{3})$", "${1}0")
    text = rows.with_columns(value.str.replace(".", file_format.decimal or ".", literal=True))
    return csv_bytes(text, separator=file_format.delimiter or ",")


def _answer_columns(variables: Sequence[Variable]) -> list[str]:
    return list(dict.fromkeys(column for each in variables for column in each.columns))


def _contradictions(rows: pl.DataFrame, file: str, variables: Sequence[Variable]) -> list[Problem]:
    """The faults that take more than one column to see, each with the column to quote."""
    unit, variable, value = map(pl.col, ("unit_id", "variable", "value"))
    names, columns = [each.name for each in variables], _answer_columns(variables)
    corrects, prices = pl.col("decision") == CORRECT, [each.name for each in variables if each.is_index]
    faults = [
        (
            "unit_id",
            pl.struct(unit, variable, corrects, pl.when(corrects).then("product")).is_duplicated()
            & unit.is_not_null(),
            "the unit has more than one decision for the same variable",
            "Keep one.",
        ),
        (
            "unit_id",
            (unit == WHOLE_PERIOD) & pl.col("decision").is_in([WEIGHT_ONE, CORRECT]),
            f"{WEIGHT_ONE} or {CORRECT} needs a unit",
            f"Give the unit's id. Only {ACCEPT} can be for the whole period.",
        ),
        (
            "variable",
            ~corrects & ~variable.is_in(names),
            "variable is not one that is estimated",
            f"Write one of {listed(names, 20)}, or leave it blank for all.",
        ),
        (
            "variable",
            corrects & ~variable.is_in(columns).fill_null(False),
            "a correction does not name the variable that it is for",
            f"Write one of {listed(columns, 20)}.",
        ),
        (
            "unit_id",
            corrects == value.is_null(),
            f"{CORRECT} has no value, or another decision has one",
            f"Give the true value with {CORRECT}, and with nothing else.",
        ),
        (
            "unit_id",
            (value <= 0) & variable.is_in(prices),
            "a price is not above zero",
            "Give the true price.",
        ),
    ]
    return [
        problem
        for column, broken, cause, remedy in faults
        for problem in at_fault(rows.filter(broken), column, Problem(file, cause, remedy))
    ]
