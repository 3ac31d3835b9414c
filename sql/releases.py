"""A release's table in the store, which keeps only the rows that differ from the release before."""

from collections.abc import Mapping

import polars as pl

from occasio.sql.catalogue import Release
from occasio.sql.entry_rows import fetch
from occasio.sql.history import History
from occasio.sql.statements import statement


def stored_table(
    history: History, release: Release, period: str | None = None, domain: str | None = None
) -> pl.DataFrame:
    """A release's table: whole, or the rows of one period or domain."""
    wanted = {"entry": release.entry, "releases": history.release_entries, "period": period, "domain": domain}
    # polars sorts wide rows of text in a fraction of DuckDB's time.
    return fetch(history, statement("releases.rows"), **wanted).sort("period", "place").drop("place")


def stored_cells(history: History, entries: Mapping[str, int]) -> pl.DataFrame:
    """The rows of `release_cell` that these entries hold for these periods."""
    return fetch(history, statement("releases.cells"), periods=list(entries), entries=list(entries.values()))


def first_published(history: History, before: int, estimator: str, statistics: list[str]) -> pl.DataFrame:
    """Each surveyed overall figure, as the `first` of the releases before that number gave it."""
    entries = [each.entry for each in history.releases if each.number < before]
    wanted = {"releases": entries, "estimator": estimator, "statistics": statistics}
    return fetch(history, statement("releases.first_figures"), **wanted)


def rows_to_store(table: pl.DataFrame, before: pl.DataFrame) -> pl.DataFrame:
    """The rows of `release_row` that turn the table of the release before into this one."""
    rows = _placed(table)
    return rows.join(_placed(before), on=rows.columns, how="anti", nulls_equal=True, maintain_order="left")


def extent_of(table: pl.DataFrame) -> dict[str, list[object]]:
    """The columns of `release` that say how many rows each period has."""
    counts = table.group_by("period", maintain_order=True).len()
    return {"periods": counts["period"].to_list(), "lengths": counts["len"].to_list()}


def _placed(table: pl.DataFrame) -> pl.DataFrame:
    return table.with_columns(place=pl.int_range(pl.len(), dtype=pl.Int32).over("period"))
