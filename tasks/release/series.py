"""Many periods' figures as one long table, whose growth rates are those of its own levels."""

from collections.abc import Iterable

import polars as pl

from occasio.sql.catalogue import Vintage
from occasio.sql.entry_rows import fetch
from occasio.sql.history import History
from occasio.sql.statements import statement
from occasio.tasks.release.headlines import on_one_scale


def series_table(history: History, vintages: Iterable[Vintage]) -> pl.DataFrame:
    """`vintages` holds at most one for each period. Those of a price index on an older scale are left out."""
    entries = [each.entry for each in on_one_scale(history, vintages)]
    return fetch(history, statement("series.of_vintages"), vintages=entries)
