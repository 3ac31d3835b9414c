"""A period's cells as rows: how concentrated each one is, and its state of protection."""

from enum import StrEnum

import numpy as np
import polars as pl

from occasio.methods.arrays import group_sum
from occasio.methods.disclosure.sensitivity import SensitivityRule, assess
from occasio.schemas.settings.release import DisclosureSettings, ReleaseRules
from occasio.sql.catalogue import Vintage
from occasio.sql.history import History
from occasio.tasks.release.disclosure.linked_tables import LinkedTotals, linked_totals


class CellState(StrEnum):
    SHOWN = "shown"
    PRIMARY = "primary"
    """It would give an enterprise away, or would have in an earlier release of its period."""
    SECONDARY = "secondary"
    """Hidden so that no primary can be worked out."""
    HELD = "held"
    """Hidden because a period close by needs that, or because an earlier release hid it."""
    COVERING = "covering"
    """Hidden so that no primary can be worked out from its revision."""
    UNCHECKED = "unchecked"
    """Hidden because the store does not say who contributes to it."""


CELL = ("total", "domain")
SCHEMA = {
    **dict.fromkeys(("period", *CELL, "breakdown"), pl.String),
    "value": pl.Float64,
    "enterprises": pl.Int32,
    "largest_share": pl.Float64,
    "second_share": pl.Float64,
    "state": pl.String,
    # How far a reader must stay in doubt about a primary.
    "need": pl.Float64,
    # The breakdown for whose sake a primary or a secondary is hidden.
    "cause": pl.String,
    # This release of the period or an earlier one showed it.
    "was_shown": pl.Boolean,
}
IS_HIDDEN = pl.col("state") != CellState.SHOWN
IS_NEEDED = pl.col("state").is_in([CellState.PRIMARY, CellState.SECONDARY])


def rule_of(rules: DisclosureSettings) -> SensitivityRule:
    return SensitivityRule(rules.min_count, rules.p / 100)


def measured_cells(linked: LinkedTotals, rules: DisclosureSettings) -> pl.DataFrame:
    """Its `cells`, with each one's `value`, concentration and `need` by its own contributions."""
    parts = []
    for total in linked.totals:
        tables = linked.own_tables(total)
        found, given = [assess(each, each.cells, rule_of(rules)) for each in tables], tables[0].contributions
        columns = {
            "value": tables[0].cells @ group_sum(given.atom, given.weighted, tables[0].atom_count),
            "enterprises": found[0].enterprises,
            "largest_share": found[0].largest_shares[:, 0],
            "second_share": found[0].largest_shares[:, 1],
            "need": np.max([each.need for each in found], axis=0),
        }
        parts.append(pl.DataFrame(columns, nan_to_null=True))
    return linked.cells.hstack(pl.concat(parts))


def in_schema(rows: pl.DataFrame, period: str) -> pl.DataFrame:
    """With a null in each column that the rows lack."""
    blank = pl.DataFrame(schema=SCHEMA)
    rows = rows.with_columns(period=pl.lit(period))
    return pl.concat([blank, rows], how="diagonal_relaxed").select(
        pl.col(n).cast(t) for n, t in SCHEMA.items()
    )


def unreleased_cells(history: History, vintage: Vintage, rules: ReleaseRules) -> pl.DataFrame:
    """The cells before any suppression, so with no state but `primary`, and that only under the section."""
    section = rules.disclosure or DisclosureSettings()
    primary = pl.when((pl.col("need") > 0) & (rules.disclosure is not None))
    parts = [
        measured_cells(linked, section).with_columns(
            state=primary.then(pl.lit(CellState.PRIMARY)),
            cause=primary.then("breakdown"),
            need=primary.then("need"),
        )
        for linked in linked_totals(history, [vintage], rules.release.estimator, section)[0]
    ]
    return in_schema(pl.concat(parts) if parts else pl.DataFrame(schema=SCHEMA), vintage.period)


def only_covering(cells: pl.DataFrame) -> pl.DataFrame:
    """Each `period` and `domain` in which all that was public and is now hidden just covers a revision."""
    withdrawn = cells.filter(IS_HIDDEN, "was_shown")
    is_covering = (pl.col("state") == CellState.COVERING).all().over("period", "domain")
    return withdrawn.filter(is_covering).select("period", "domain")


def cells_file(cells: pl.DataFrame) -> pl.DataFrame:
    """`cells.csv`. It leaves out the need, from which p would follow."""
    return cells.drop("need", "cause", "was_shown").rename({"total": "variable"})
