"""Many periods' figures as one long table, whose growth rates are those of its own levels."""

from collections.abc import Iterable, Iterator

import polars as pl

from occasio.sql.catalogue import Vintage
from occasio.sql.entry_rows import fetch
from occasio.sql.history import History
from occasio.sql.statements import statement
from occasio.tasks.release.headlines import on_one_scale

_ROWS_AT_ONCE = 100_000
"""DuckDB needs about a kilobyte for each row that it works out."""


def series_table(history: History, vintages: Iterable[Vintage]) -> pl.DataFrame:
    """`vintages` holds at most one for each period. Those of a price index on an older scale are left out."""
    return pl.concat(series_parts(history, vintages))


def series_parts(
    history: History, vintages: Iterable[Vintage], rows_at_once: int = _ROWS_AT_ONCE
) -> Iterator[pl.DataFrame]:
    """The `series_table` a few periods at a time, so that a long and wide series needs little memory."""
    entries = [each.entry for each in sorted(on_one_scale(history, vintages), key=lambda each: each.period)]
    [largest] = history.select("series.most_rows", vintages=entries)
    periods = max(1, rows_at_once // largest["rows"])
    for first in range(0, len(entries) or 1, periods):
        shown = entries[first : first + periods]
        yield fetch(history, statement("series.of_vintages"), vintages=entries, shown=shown)
