"""The prices that were quoted in the periods before a draw."""

import polars as pl

from occasio.sql.catalogue import Draw
from occasio.sql.entry_rows import read_in_one_go, rows_of
from occasio.sql.history import History
from occasio.sql.successions import renaming
from occasio.sql.units import integers

_COLUMNS = {
    "unit": pl.Int64,
    "product": pl.String,
    "price": pl.Float64,
    "previous_price": pl.Float64,
    "periods_ago": pl.Int64,
}


def earlier_quotes(history: History, draw: Draw, periods: int) -> pl.DataFrame:
    """Oldest first, with each `unit` under its key at the draw. Periods with no responses do not count."""
    sets = history.latest_responses(history.lineage(draw)[:-1])[-periods:]
    read_in_one_go(history, "quote", [each.entry for each in sets])
    tables = [pl.DataFrame(schema=_COLUMNS)]
    for place, each in enumerate(sets):
        if len(rows := rows_of(history, "quote", each.entry)):
            keys = renaming(history, history.draw(each.draw), draw).keys(integers(rows["unit"]))
            tables.append(rows.with_columns(unit=keys, periods_ago=len(sets) - place).select(list(_COLUMNS)))
    return pl.concat(tables, how="vertical_relaxed").drop_nulls("price")
