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

ACCEPT, WEIGHT_ONE = "accept", "weight-one"
WHOLE_PERIOD = "*"
"""In place of a unit's id: the decision is on the period's figures as a whole."""
_ROLES: dict[str, Kind] = {"unit_id": "id", "decision": "code", "reason": "code", "variable": "code"}


def decisions_schema(variables: Sequence[str], sampled: pl.Series) -> pa.DataFrameSchema:
    """The contract of a decisions file, given what is estimated and the ids that the estimates rest on."""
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
            decision.is_null() | ~decision.is_in([ACCEPT, WEIGHT_ONE]),
            f"decision is neither {ACCEPT} nor {WEIGHT_ONE}",
            "Write one of the two. A wrong value is corrected in the responses file.",
        ),
        Rule(
            "reason", pl.col("reason").is_null(), "reason is blank", "Say why: it is kept with the history."
        ),
        Rule(
            "variable",
            ~pl.col("variable").is_in(list(variables)),
            "variable is not one that is estimated",
            f"Write one of {listed(variables, 20)}, or leave it blank for all.",
        ),
    ]
    return schema_of("decisions", _ROLES, rules, optional=["variable"])


def read_decisions(
    path: Path, file: str, file_format: FileFormat, variables: Sequence[str], sampled: pl.Series
) -> tuple[pl.DataFrame, Table]:
    """The rows `unit_id`, `variable`, `decision` and `reason`, and the table that they were read from."""
    table = read_table(
        path,
        _ROLES,
        optional=["variable"],
        # Reasons are free text, and a row that lacks a cell is a fault to report, never a footnote.
        file_format=file_format.model_copy(update={"similar_codes": "keep", "total_row": "keep"}),
        name=file,
        setting="decisions.format",
        held=lambda column: sampled if column == "unit_id" else None,
    )
    variable = pl.col("variable") if "variable" in table.data.columns else pl.lit(None, pl.String)
    rows = table.data.select(
        "unit_id",
        variable=variable,
        decision=pl.col("decision").str.to_lowercase().str.replace_all(r"[\s_\u2010-\u2015]+", "-"),
        reason="reason",
    ).with_columns(table.lines.alias(LINE))
    enforce(rows, decisions_schema(variables, sampled), file, _contradictions(rows, file))
    return rows.drop(LINE), table


def _contradictions(rows: pl.DataFrame, file: str) -> list[Problem]:
    """The faults that take more than one column to see."""
    faults = [
        (
            pl.struct("unit_id", "variable").is_duplicated() & pl.col("unit_id").is_not_null(),
            "the unit has more than one decision for the same variable",
            "Keep one.",
        ),
        (
            (pl.col("unit_id") == WHOLE_PERIOD) & (pl.col("decision") == WEIGHT_ONE),
            f"{WEIGHT_ONE} needs a unit",
            f"Give the unit's id. Only {ACCEPT} can be for the whole period.",
        ),
    ]
    return [
        problem
        for broken, cause, remedy in faults
        for problem in at_fault(rows.filter(broken), "unit_id", Problem(file, cause, remedy))
    ]
