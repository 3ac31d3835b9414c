"""Small results for people to read, as plain rows."""

from typing import Any

from occasio.sql.connection import Connection
from occasio.sql.statements import statement

Row = dict[str, Any]


def select(connection: Connection, name: str, **values: object) -> list[Row]:
    """The rows of a statement, asked for as "file.name"."""
    result = connection.execute(statement(name), values)
    columns = [column[0] for column in result.description]
    return [dict(zip(columns, row, strict=True)) for row in result.fetchall()]
