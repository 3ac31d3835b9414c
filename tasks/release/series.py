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


def series_in(history: History, vintages: Iterable[Vintage], period: str) -> pl.DataFrame:
    """One period's rows of the `series_table`, without working out the others."""
    chosen = on_one_scale(history, vintages)
    return _rows(history, chosen, shown=[each for each in chosen if each.period == period])


def series_parts(
    history: History, vintages: Iterable[Vintage], rows_at_once: int = _ROWS_AT_ONCE
) -> Iterator[pl.DataFrame]:
    """The `series_table` a few periods at a time, so that a long and wide series needs little memory."""
    chosen = sorted(on_one_scale(history, vintages), key=lambda each: each.period)
    [largest] = history.select("series.most_rows", vintages=_entries(chosen))
    periods = max(1, rows_at_once // largest["rows"])
    # A series of no periods has one part too, which gives its columns.
    for first in range(0, len(chosen) or 1, periods):
        yield _rows(history, chosen, shown=chosen[first : first + periods])


def _rows(history: History, chosen: Iterable[Vintage], shown: Iterable[Vintage]) -> pl.DataFrame:
    return fetch(history, statement("series.of_vintages"), vintages=_entries(chosen), shown=_entries(shown))


def _entries(vintages: Iterable[Vintage]) -> list[int]:
    return [each.entry for each in vintages]
