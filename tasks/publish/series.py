"""Many periods' figures as one long table, whose growth rates are those of its own levels."""

from collections.abc import Sequence

import polars as pl

from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Catalogue, Vintage
from occasio.sql.connection import Connection
from occasio.sql.ledger import fetch
from occasio.sql.statements import statement


def series_table(connection: Connection, survey: Survey, vintages: Sequence[Vintage]) -> pl.DataFrame:
    """`vintages` holds at most one for each period."""
    return fetch(connection, statement("series.of_vintages"), vintages=[each.entry for each in vintages])


def latest_vintages(catalogue: Catalogue) -> list[Vintage]:
    return [vintage for draw in catalogue.draws.values() if (vintage := catalogue.vintage_of(draw))]
