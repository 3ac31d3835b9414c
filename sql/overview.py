"""Small results for people to read, as plain rows."""

from typing import Any

from occasio.sql.connection import Connection, memory_of
from occasio.sql.statements import statement

Row = dict[str, Any]
_ROW_BYTES = 1000


def select(connection: Connection, name: str, **values: object) -> list[Row]:
    """The rows of a statement, asked for as "file.name"."""
    result = connection.execute(statement(name), values)
    columns = [column[0] for column in result.description]
    return [dict(zip(columns, row, strict=True)) for row in result.fetchall()]


def select_once(connection: Connection, name: str, **entries: object) -> list[Row]:
    """As `select`, for a statement that reads stored `entries` alone, and so always gives the same."""
    memory, key = memory_of(connection), (name, repr(entries))
    if (rows := memory.get(key)) is None:
        rows = select(connection, name, **entries)
        memory.keep(key, rows, _ROW_BYTES * len(rows))
    return list(rows)
