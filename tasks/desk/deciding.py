"""Recording one decision in a period's decisions file, beside those that are there."""

import hashlib
import secrets
from dataclasses import asdict, dataclass

import polars as pl

from occasio.schemas.atomic import write_atomically
from occasio.schemas.decisions import COLUMNS, CORRECT, decisions_bytes
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Draw
from occasio.sql.history import History
from occasio.tasks.collect.decision_files import find_decisions
from occasio.tasks.collect.decision_rows import checked_decisions, standing_decisions
from occasio.tasks.desk.replacing import one_at_a_time, place_of, present_files, put_in_place, without_waiting

WITHDRAW = "withdraw"
"""In place of a decision: take back all those on the unit."""


@dataclass(frozen=True)
class NewDecision:
    unit_id: str
    decision: str
    reason: str | None
    decided_by: str | None
    variable: str | None = None
    product: str | None = None
    value: float | None = None


def decisions_in_force(survey: Survey, history: History, draw: Draw) -> pl.DataFrame:
    """With the `COLUMNS` of the file, whether or not a run has read them yet."""
    return standing_decisions(without_waiting(survey), history, draw).select(COLUMNS)


def state_of(decisions: pl.DataFrame, unit_id: str) -> str:
    """Changes with any decision on the unit. A form carries it, so that it overwrites nothing unseen."""
    return hashlib.sha256(repr(decisions.filter(unit_id=unit_id).rows()).encode()).hexdigest()[:16]


def record_decision(survey: Survey, history: History, draw: Draw, new: NewDecision, seen: str) -> None:
    """`seen` is the `state_of` the unit's decisions on the sender's page."""
    if not (new.reason and new.decided_by):
        raise InputError(Problem("", "A decision takes a reason and a name", "Go back, and fill in both."))
    with one_at_a_time(survey):
        before = decisions_in_force(survey, history, draw)
        after = _with_decision(before, new)
        if set(after.rows()) == set(before.rows()):
            return
        if state_of(before, new.unit_id) != seen:
            cause = "Someone has decided on this unit since you opened the page, so nothing was recorded"
            raise InputError(Problem("", cause, "Open the list again, and read their decision."))
        target = place_of(survey, survey.settings.decisions.path, draw.period, ".csv")
        written = survey.scratch / "incoming" / f"{secrets.token_hex(16)}.csv"
        write_atomically(written, decisions_bytes(after, survey.settings.decisions.format))
        try:
            checked_decisions(survey, history, draw, written, "The decision")
            put_in_place(survey, written, target, present_files(find_decisions(survey), draw.period))
        finally:
            written.unlink(missing_ok=True)


def _with_decision(rows: pl.DataFrame, new: NewDecision) -> pl.DataFrame:
    """It replaces the unit's decision of its own sort: a corrected value may still have to be accepted."""
    of_unit, is_correction = pl.col("unit_id") == new.unit_id, new.decision == CORRECT
    if new.decision == WITHDRAW:
        return rows.filter(~of_unit)
    row = asdict(new) | ({} if is_correction else {"product": None, "value": None})
    is_replaced = (
        of_unit
        & ((pl.col("decision") == CORRECT) == is_correction)
        & pl.col("variable").eq_missing(new.variable)
        & pl.col("product").eq_missing(row["product"])
    )
    return pl.concat([rows.filter(~is_replaced), pl.DataFrame([row], rows.schema)])
