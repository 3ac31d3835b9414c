"""A release's table in the store, which keeps only the rows that differ from the release before."""

from collections.abc import Mapping

import polars as pl

from occasio.sql.catalogue import Release
from occasio.sql.entry_rows import fetch
from occasio.sql.history import History
from occasio.sql.statements import statement


def stored_table(history: History, release: Release, domain: str | None = None) -> pl.DataFrame:
    """The table of a release that `is_stored`: whole, or one domain's rows."""
    entries = history.release_entries
    return fetch(history, statement("releases.rows"), entry=release.entry, releases=entries, domain=domain)


def stored_cells(history: History, entries: Mapping[str, int]) -> pl.DataFrame:
    """The rows of `release_cell` that these entries hold for these periods."""
    return fetch(history, statement("releases.cells"), periods=list(entries), entries=list(entries.values()))


def rows_to_store(table: pl.DataFrame, stored_before: pl.DataFrame | None) -> pl.DataFrame:
    """The rows of `release_row` that turn the table that was stored before into this one."""
    rows = _placed(table)
    if stored_before is None:
        return rows
    return rows.join(
        _placed(stored_before), on=rows.columns, how="anti", nulls_equal=True, maintain_order="left"
    )


def extent_of(table: pl.DataFrame) -> dict[str, list[object]]:
    """The columns of `release` that say how many rows each period has."""
    counts = table.group_by("period", maintain_order=True).len()
    return {"periods": counts["period"].to_list(), "lengths": counts["len"].to_list()}


def _placed(table: pl.DataFrame) -> pl.DataFrame:
    return table.with_columns(place=pl.int_range(pl.len(), dtype=pl.Int32).over("period"))
