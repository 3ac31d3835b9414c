"""Reading the rows of a history's entries, each of them from the file only once."""

from collections.abc import Callable, Hashable, Iterable, Sequence

import polars as pl

from occasio.sql.connection import Cache
from occasio.sql.history import History
from occasio.sql.statements import identifier, statement
from occasio.sql.tables import in_order, query_table, several_entries


def rows_of(history: History, table: str, entry: int, columns: Iterable[str] | None = None) -> pl.DataFrame:
    """An entry's rows in a table, in their order."""
    pending = history.pending.get(entry, {}).get(table)
    if pending is not None and pending.width:
        return pending if columns is None else pending.select(columns)

    def read(names: Sequence[str] | None) -> pl.DataFrame:
        chosen = "* EXCLUDE (entry, position)" if names is None else ", ".join(map(identifier, names))
        query = statement("ledger.rows").format(table=identifier(table), columns=chosen)
        return in_order(fetch(history, query, entry=entry))[:, 1:]

    return read_once(history, entry, table, columns, read)


def read_in_one_go(history: History, table: str, entries: Iterable[int]) -> None:
    """Get several entries ready for `rows_of`. A query costs far more than the few rows of each."""
    stored = {entry for entry in entries if entry <= history.last_entry}
    if unread := sorted(entry for entry in stored if history.cache.get((entry, table)) is None):
        with history.connection() as connection:
            for entry, rows in several_entries(connection, table, unread).items():
                _keep(history.cache, (entry, table), rows[:, 1:], whole=True)


def read_once(
    history: History,
    entry: int,
    which_rows: Hashable,
    columns: Iterable[str] | None,
    read: Callable[[Sequence[str] | None], pl.DataFrame],
) -> pl.DataFrame:
    """Some or all columns of an entry's rows. `read` is asked only for those that are not in the cache."""
    cache, key = history.cache, (entry, which_rows)
    with cache.lock:
        names = cache.get(key) if columns is None else list(columns)
        known = {name: cache.get((*key, name)) for name in names or ()}
        missing = None if names is None else [name for name, column in known.items() if column is None]
        if missing != []:
            rows = read(missing)
            known |= rows.to_dict()
            # An entry that is not stored yet has no rows either, but it will have.
            if len(rows) or entry <= history.last_entry:
                _keep(cache, key, rows, whole=names is None)
    return pl.DataFrame(list(known.values()))


def fetch(
    history: History, query: str, wanted: pl.DataFrame | None = None, /, **values: object
) -> pl.DataFrame:
    """The result of a query, which may join the table `wanted`."""
    with history.connection() as connection:
        if wanted is not None:
            connection.register("wanted", wanted.to_arrow())
        return query_table(connection, query, values)


def _keep(cache: Cache, key: tuple[int, Hashable], rows: pl.DataFrame, *, whole: bool) -> None:
    for column in rows:
        cache.keep((*key, column.name), column, int(column.estimated_size()))
    if whole:
        cache.keep(key, rows.columns)
