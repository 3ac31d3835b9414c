"""The decision `correct`: a value takes the place of what a unit reported, as its responses are read.

So everything that is made from the responses has the correction, and the store keeps the report beside it.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from occasio.schemas.decisions import CORRECT
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Topic, counted
from occasio.schemas.prices.quotes import QuotedReturns
from occasio.schemas.responses import ZEROS, Returns
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Draw
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.tasks.collect.decision_files import find_decisions, has_unread_decisions
from occasio.tasks.collect.decision_rows import standing_decisions
from occasio.tasks.input_files import Checksums

_KEY = ["unit", "variable", "product", "value", "reason"]


def corrected(
    survey: Survey, history: History, draw: Draw, sampled: pl.Series, returns: Returns
) -> tuple[Returns, pl.DataFrame]:
    """The returns of the `sampled` ids with the period's corrections, and the rows of `correction`."""
    before, rows = _stored(history, draw), []
    reported_then = {row[:-2]: row[-2] for row in before.rows()}
    for wanted in _wanted(survey, history, draw).rows(named=True):
        place, reported = _find(survey, draw, sampled, returns, wanted)
        key = tuple(wanted[name] for name in _KEY)
        # A correction vouches for the report that it replaced, and gives way to a later one.
        applied = reported in (reported_then.get(key, reported), wanted["value"])
        rows.append((*key, reported_then.get(key, reported), applied))
        returns = _with_value(returns, place, wanted) if applied else returns
    table = pl.DataFrame(rows, before.schema, orient="row")
    if lapsed := len(table.filter(~pl.col("applied"))):
        text = (
            f"{counted(lapsed, 'unit has', 'units have')} sent another value since a correction, and that "
            "value is used. To correct it too, reword the correction's reason."
        )
        returns = replace(returns, findings=(*returns.findings, Finding(Topic.DECISIONS, text)))
    return returns, table


def file_to_correct(survey: Survey, history: History, draw: Draw) -> Path | None:
    """The period's responses file, if it has to be read again for new corrections."""
    if not has_unread_decisions(find_decisions(survey), Checksums.shared(survey, history), history, draw):
        return None
    if (
        not history.responses_to(draw)
        or _wanted(survey, history, draw)[_KEY].rows() == _stored(history, draw)[_KEY].rows()
    ):
        return None
    if (path := survey.responses().files.get(draw.period)) is None:
        cause = f"its corrections have changed, but the responses file for {draw.period} is gone"
        raise InputError(Problem(_file(survey, draw), cause, "Put that file back."))
    return path


def _wanted(survey: Survey, history: History, draw: Draw) -> pl.DataFrame:
    if draw.period not in find_decisions(survey).files and history.decisions_on(draw) is None:
        return _stored(history, draw).clear()
    return standing_decisions(survey, history, draw).filter(decision=CORRECT)


def _stored(history: History, draw: Draw) -> pl.DataFrame:
    responses = history.responses_to(draw)
    return rows_of(history, "correction", responses[-1].entry if responses else 0)


def _find(
    survey: Survey, draw: Draw, sampled: pl.Series, returns: Returns, wanted: dict[str, Any]
) -> tuple[int, float | None]:
    """The row of the values, or of the quotes, that a correction is for, and what was reported there."""

    def refusal(cause: str, remedy: str) -> InputError:
        return InputError(Problem(_file(survey, draw), cause, remedy, evidence=wanted["unit_id"]))

    if (row := sampled.index_of(wanted["unit_id"])) is None:
        raise refusal("a corrected unit is not in this period's sample", "Move the row to its own period.")
    is_joint = returns.joint is not None and wanted["unit_id"] in returns.joint.links["unit_id"]
    if is_joint or returns.status[row] in ZEROS:
        cause = "a corrected unit is dead, out of scope or in a joint return"
        raise refusal(cause, "Make the change in the responses file.")
    if not isinstance(returns, QuotedReturns):
        if wanted["variable"] not in returns.values.columns:
            raise refusal("a corrected variable is not read for this period", "Use `occasio run --revise`.")
        return row, returns.values[wanted["variable"]][row]
    quotes = returns.quotes.with_row_index("place").filter(row=row).drop_nulls("price")
    quotes = quotes if wanted["product"] is None else quotes.filter(product=wanted["product"])
    if len(quotes) != 1:
        raise refusal("a correction does not name one quote that has a price", "Give its `product`.")
    return quotes["place"].item(), quotes["price"].item()


def _with_value(returns: Returns, place: int, wanted: dict[str, Any]) -> Returns:
    """A nonrespondent that gave its value by telephone has responded."""

    def with_cell(table: pl.DataFrame, column: str) -> pl.DataFrame:
        return table.with_columns(table[column].clone().scatter(place, wanted["value"]))

    if isinstance(returns, QuotedReturns):
        return replace(returns, quotes=with_cell(returns.quotes, "price"))
    status = returns.status.clone().scatter(place, "responded")
    return replace(returns, status=status, values=with_cell(returns.values, wanted["variable"]))


def _file(survey: Survey, draw: Draw) -> str:
    path = find_decisions(survey).files.get(draw.period)
    return survey.shown(path) if path else survey.settings.decisions.path.replace("{period}", draw.period)
