"""Many periods' figures as one long table, whose growth rates are those of its own levels."""

from collections.abc import Iterable

import polars as pl

from occasio.sql.catalogue import Vintage
from occasio.sql.connection import Connection
from occasio.sql.entry_rows import fetch
from occasio.sql.statements import statement
from occasio.tasks.prices.scales import on_one_scale


def series_table(connection: Connection, vintages: Iterable[Vintage]) -> pl.DataFrame:
    """`vintages` holds at most one for each period. Those of a price index on an older scale are left out."""
    entries = [each.entry for each in on_one_scale(connection, vintages)]
    return fetch(connection, statement("series.of_vintages"), vintages=entries)
