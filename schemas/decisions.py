"""A decisions file: what a person made of the responses that were flagged."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from occasio.schemas.file_format import FileFormat
from occasio.schemas.findings import listed
from occasio.schemas.reading import Kind, Table, read_table
from occasio.schemas.rules import LINE, Rule, enforce, filled, finite, schema_of, unreadable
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
    rows = pl.concat([blank, table.rows], how="diagonal_relaxed").select(*COLUMNS, LINE)
    rows = rows.with_columns(
        pl.col("decision").str.to_lowercase().str.replace_all(r"[\s_\u2010-\u2015]+", "-")
    )
    if len(columns := _answer_columns(variables)) == 1:
        only = pl.when(decision=CORRECT).then(pl.lit(columns[0]))
        rows = rows.with_columns(pl.col("variable").fill_null(only))
    schema = schema_of("decisions", _ROLES, [*_rules(sampled, variables)], _OPTIONAL)
    enforce(rows, schema, file, unreadable(table, file, ["value"]))
    return rows.drop(LINE), table


def decisions_bytes(rows: pl.DataFrame, file_format: FileFormat) -> bytes:
    """A file that `read_decisions` reads as these rows, under the survey's own format."""
    # With three decimals, a number could be taken for one with a thousands mark.
    value = pl.col("value").cast(pl.String).str.replace(r"(\.\d{3})$", "${1}0")
    text = rows.with_columns(value.str.replace(".", file_format.decimal or ".", literal=True))
    return csv_bytes(text, separator=file_format.delimiter or ",")


def _answer_columns(variables: Sequence[Variable]) -> list[str]:
    return list(dict.fromkeys(column for each in variables for column in each.columns))


def _rules(sampled: pl.Series, variables: Sequence[Variable]) -> Iterator[Rule]:
    """`sampled` are the ids that the estimates rest on."""
    unit, decision, variable, value = map(pl.col, ("unit_id", "decision", "variable", "value"))
    corrects, is_whole = decision == CORRECT, unit == WHOLE_PERIOD
    yield filled("unit_id", "Give the unit's id, or remove the row.")
    yield filled("reason", "Say why: it is kept with the history.")
    yield finite("value")

    cause = "unit_id is not in this period's sample, nor in the earlier ones that its estimates use"
    remedy = "Copy the id from review.csv with any leading zeros, or move the row to the unit's own period."
    yield Rule("unit_id", ~unit.is_in(sampled.implode()) & ~is_whole, cause, remedy)
    is_repeated = pl.struct(unit, variable, corrects, pl.when(corrects).then("product")).is_duplicated()
    cause = "the unit has more than one decision for the same variable"
    yield Rule("unit_id", is_repeated & unit.is_not_null(), cause, "Keep one.")

    cause = f"decision is not {ACCEPT}, {WEIGHT_ONE} or {CORRECT}"
    yield Rule("decision", ~decision.is_in(DECISIONS).fill_null(False), cause, "Write one of the three.")
    cause = f"{WEIGHT_ONE} or {CORRECT} needs a unit"
    remedy = f"Give the unit's id. Only {ACCEPT} can be for the whole period."
    yield Rule("unit_id", is_whole & decision.is_in([WEIGHT_ONE, CORRECT]), cause, remedy)

    names, columns = [each.name for each in variables], _answer_columns(variables)
    remedy = f"Write one of {listed(names, 20)}, or leave it blank for all."
    yield Rule(
        "variable", ~corrects & ~variable.is_in(names), "variable is not one that is estimated", remedy
    )
    is_named = variable.is_in(columns).fill_null(False)
    cause = "a correction does not name the variable that it is for"
    yield Rule("variable", corrects & ~is_named, cause, f"Write one of {listed(columns, 20)}.")

    cause = f"{CORRECT} has no value, or another decision has one"
    remedy = f"Give the true value with {CORRECT}, and with nothing else."
    yield Rule("unit_id", corrects == value.is_null(), cause, remedy)
    is_price = variable.is_in([each.name for each in variables if each.is_index])
    yield Rule("unit_id", is_price & (value <= 0), "a price is not above zero", "Give the true price.")
