"""Many periods' figures as one long table, whose growth rates are those of its own levels."""

from collections.abc import Iterable

import polars as pl

from occasio.sql.catalogue import Vintage, load_scales
from occasio.sql.connection import Connection
from occasio.sql.entry_rows import fetch
from occasio.sql.statements import statement


def series_table(connection: Connection, vintages: Iterable[Vintage]) -> pl.DataFrame:
    """`vintages` holds at most one for each period. Those of a price index on an older scale are left out."""
    entries = [each.entry for each in on_one_scale(connection, vintages)]
    return fetch(connection, statement("series.of_vintages"), vintages=entries)


def on_one_scale(connection: Connection, vintages: Iterable[Vintage]) -> list[Vintage]:
    """The vintages less those of a price index whose scale is not that of the newest among them."""
    given, scales = list(vintages), load_scales(connection)
    newest = max((each.entry for each in given if each.entry in scales), default=0)
    return [each for each in given if each.entry not in scales or scales[each.entry] == scales[newest]]
