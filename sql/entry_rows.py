"""Reading the rows of entries. While a store is held, each is read from it only once."""

from collections.abc import Callable, Hashable, Iterable, Sequence

import polars as pl

from occasio.sql.connection import Connection, memory_of
from occasio.sql.memory import Memory
from occasio.sql.statements import identifier, statement


def rows_of(
    connection: Connection, table: str, entry: int, columns: Iterable[str] | None = None
) -> pl.DataFrame:
    """An entry's rows in a table, in their order."""

    def read(names: Sequence[str] | None) -> pl.DataFrame:
        chosen = "* EXCLUDE (entry, position)" if names is None else ", ".join(map(identifier, names))
        query = statement("ledger.rows").format(table=identifier(table), columns=chosen)
        return in_order(fetch(connection, query, entry=entry))[:, 1:]

    return read_once(connection, entry, table, columns, read)


def read_in_one_go(connection: Connection, table: str, stored_entries: Iterable[int]) -> None:
    """Get several entries ready for `rows_of`. A query costs far more than the few rows of each."""
    memory = memory_of(connection)
    if entries := sorted({entry for entry in stored_entries if memory.get((entry, table)) is None}):
        for entry, rows in several_entries(connection, table, entries).items():
            _keep(memory, (entry, table), rows[:, 1:], whole=True)


def several_entries(connection: Connection, table: str, entries: Sequence[int]) -> dict[int, pl.DataFrame]:
    """Each one's rows with their `position` first, straight from the store."""
    query = statement("ledger.rows_of_several").format(table=identifier(table))
    rows = fetch(connection, query, entries=list(entries), first=min(entries), last=max(entries))
    found = rows.partition_by("entry", as_dict=True) if len(entries) > 1 else {tuple(entries): rows}
    return {entry: in_order(found.get((entry,), rows.clear()))[:, 1:] for entry in entries}


def read_once(
    connection: Connection,
    entry: int,
    which_rows: Hashable,
    columns: Iterable[str] | None,
    read: Callable[[Sequence[str] | None], pl.DataFrame],
) -> pl.DataFrame:
    """Some or all columns of an entry's rows. `read` is asked only for those that are not remembered."""
    memory, key = memory_of(connection), (entry, which_rows)
    with memory.lock:
        names = memory.get(key) if columns is None else list(columns)
        known = {name: memory.get((*key, name)) for name in names or ()}
        missing = None if names is None else [name for name, column in known.items() if column is None]
        if missing != []:
            rows = read(missing)
            known |= rows.to_dict()
            # An entry that is not stored yet has no rows either, but it will have.
            if len(rows) or entry <= memory.last_entry:
                _keep(memory, key, rows, whole=names is None)
    return pl.DataFrame(list(known.values()))


def fetch(connection: Connection, query: str, **values: object) -> pl.DataFrame:
    return pl.DataFrame(connection.sql(query, params=values).to_arrow_table())


def in_order(rows: pl.DataFrame, column: str = "position") -> pl.DataFrame:
    """DuckDB returns rows as they were inserted, so there is rarely anything to sort."""
    return rows if rows[column].is_sorted() else rows.sort(column)


def _keep(memory: Memory, key: tuple[int, Hashable], rows: pl.DataFrame, *, whole: bool) -> None:
    for column in rows:
        memory.keep((*key, column.name), column, int(column.estimated_size()))
    if whole:
        memory.keep(key, rows.columns)
