"""The store's rows as polars tables."""

from collections.abc import Mapping, Sequence

import polars as pl

from occasio.sql.attaching import Connection
from occasio.sql.statements import identifier, statement

Tables = Mapping[str, pl.DataFrame]
"""An entry's rows, by the name of their table."""


def several_entries(connection: Connection, table: str, entries: Sequence[int]) -> dict[int, pl.DataFrame]:
    """Each one's rows with their `position` first, straight from the file."""
    query = statement("ledger.rows_of_several").format(table=identifier(table))
    rows = query_table(
        connection, query, {"entries": list(entries), "first": min(entries), "last": max(entries)}
    )
    by_entry = rows.partition_by("entry", as_dict=True) if len(entries) > 1 else {tuple(entries): rows}
    return {entry: in_order(by_entry.get((entry,), rows.clear()))[:, 1:] for entry in entries}


def query_table(connection: Connection, query: str, values: dict[str, object]) -> pl.DataFrame:
    return pl.DataFrame(connection.sql(query, params=values).to_arrow_table())


def in_order(rows: pl.DataFrame, column: str = "position") -> pl.DataFrame:
    """DuckDB returns rows as they were inserted, so there is rarely anything to sort."""
    return rows if rows[column].is_sorted() else rows.sort(column)
