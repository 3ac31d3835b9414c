"""The digests that show whether an entry's rows are still as they were written."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from occasio.sql.attaching import Connection
from occasio.sql.statements import identifier, statement
from occasio.sql.tables import several_entries

_ROWS_AT_ONCE = 1 << 20
# Below this, a polars query costs more than it saves.
_FEW_ROWS = 1000


def fill_blank_seals(connection: Connection) -> None:
    """Seal the rows that a migration has added, and for which it has left a seal with no digest."""
    for entry, table in connection.execute(statement("ledger.blank_seals")).fetchall():
        rows = several_entries(connection, table, [entry])[entry].drop("position")
        seal = {"entry": entry, "table": table, "columns": rows.columns, "digest": digest(rows)}
        connection.execute(statement("ledger.fill_seal"), seal)


def broken_seals(connection: Connection) -> list[str]:
    """A sentence for each part of the store that is no longer as it was written."""
    seals = defaultdict(list)
    for entry, table, columns, expected in connection.execute(statement("ledger.seals")).fetchall():
        seals[entry, table].append((columns, expected))
    # A seal whose rows are all gone stays in here.
    broken = dict.fromkeys(seals, "was altered")
    for (table,) in connection.execute(statement("ledger.sealed_tables")).fetchall():
        for entry, rows in _by_entry(connection, table):
            if (entry, table) not in seals:
                broken[entry or 0, table] = "has rows that Occasio did not write"
            elif all(_intact(rows, *seal) for seal in seals[entry, table]):
                del broken[entry, table]
    names = {
        entry: f"{survey} {period} ({kind})"
        for entry, kind, survey, period in connection.execute(statement("ledger.described")).fetchall()
    }
    for entry in range(1, max(filter(None, names), default=0)):
        if entry not in names:
            broken[entry, "ledger"] = "has lost it"
    return [
        f"{names.get(e, f'Entry {e}')}: the table {table} {what}."
        for (e, table), what in sorted(broken.items())
    ]


def digest(rows: pl.DataFrame) -> str:
    """SHA-256 of the values, whatever the width of their types. Stored seals depend on this recipe."""
    total = hashlib.sha256()
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        for column in rows.slice(start, _ROWS_AT_ONCE):
            for piece in _as_bytes(column):
                total.update(piece)
    return total.hexdigest()


def _as_bytes(column: pl.Series) -> Iterable[bytes | memoryview]:
    if column.null_count():
        blank = column.is_null()
        yield b"null" + np.flatnonzero(blank.to_numpy()).astype("<i8").tobytes()
        column = column.filter(~blank)
    if column.is_empty():
        return
    if isinstance(column.dtype, pl.List):
        lengths = column.list.len()
        yield from _as_bytes(lengths)
        yield from _as_bytes(column.filter(lengths > 0).explode())
    elif column.dtype == pl.String:
        yield _joined(column) + b"\0"
    elif column.dtype == pl.Boolean:
        yield column.to_numpy().tobytes()
    else:
        width = "<f8" if column.dtype.is_float() else "<i4" if column.dtype.is_integer() else "<i8"
        numbers = column if column.dtype.is_float() or column.dtype.is_integer() else column.to_physical()
        yield numbers.to_numpy().astype(width, copy=False).data


def _joined(text: pl.Series) -> bytes:
    if len(text) < _FEW_ROWS:
        return "\0".join(text.to_list()).encode()
    return bytes(text.str.join("\0").cast(pl.Binary).item())


def _by_entry(connection: Connection, table: str) -> Iterator[tuple[int | None, pl.DataFrame]]:
    """All of a table's rows. Small entries are read several at a time."""
    counts = connection.execute(statement("ledger.entries").format(table=identifier(table))).fetchall()
    batches, so_far = defaultdict(list), 0
    for entry, count in counts:
        if entry is None:
            yield None, pl.DataFrame()
        else:
            batches[(so_far := so_far + count) // _ROWS_AT_ONCE].append(entry)
    for entries in batches.values():
        yield from several_entries(connection, table, entries).items()


def _intact(rows: pl.DataFrame, columns: list[str], expected: str) -> bool:
    numbered = np.array_equal(rows["position"].to_numpy(), np.arange(len(rows)))
    return numbered and set(columns) <= set(rows.columns) and digest(rows[columns]) == expected
