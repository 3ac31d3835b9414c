"""Appending entries to the store, each in one transaction and under a seal that shows later changes."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from typing import NamedTuple

import numpy as np
import polars as pl

from occasio.schemas.errors import OccasioError
from occasio.schemas.findings import Finding, Source
from occasio.sql.attaching import Connection
from occasio.sql.catalogue import EntryKind
from occasio.sql.connection import writing
from occasio.sql.entry_rows import several_entries
from occasio.sql.history import History
from occasio.sql.statements import identifier, statement
from occasio.sql.store_file import transaction

Tables = Mapping[str, pl.DataFrame]
_ROWS_AT_ONCE = 1 << 20
# Below these, starting a thread or a polars query costs more than it saves.
_WORTH_A_THREAD, _FEW_ROWS = 20_000, 1000


class Entry(NamedTuple):
    kind: EntryKind
    period: str
    tables: Tables


def append(history: History, *entries: Entry) -> None:
    """Store entries in one transaction, provided that the store still ends where the history does."""
    store, after = history.store, history.last_entry
    heading = {
        "survey": history.survey,
        "recorded_at": datetime.now(UTC).replace(tzinfo=None),
        "occasio_version": version("occasio"),
    }
    with writing(store) as connection, transaction(connection):
        if connection.execute(statement("ledger.last_entry")).fetchall()[0][0] != after:
            raise OccasioError(
                f"{store}: the store changed during this run. Nothing was stored twice: run again."
            )
        seals = []
        for entry, (kind, period, tables) in enumerate(entries, start=after + 1):
            ledger = pl.DataFrame([{"kind": kind.value, "period": period, **heading}])
            for table, rows in {"ledger": ledger, **tables}.items():
                if not rows.is_empty():
                    seals.append((entry, table, rows.columns, _insert(connection, entry, table, rows)))
        if seals:
            connection.unregister("incoming")
            by_column = zip(
                ("entries", "tables", "columns", "digests"), zip(*seals, strict=True), strict=True
            )
            connection.execute(statement("ledger.seal"), {name: list(each) for name, each in by_column})


def holds(history: History, table: str, entry: int, rows: pl.DataFrame) -> bool:
    """Whether an entry has exactly these rows in a table."""
    return history.select("ledger.digest", entry=entry, table=table) == [{"digest": digest(rows)}]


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


def _insert(connection: Connection, entry: int, table: str, rows: pl.DataFrame) -> str:
    """Gives the rows' digest."""
    for column in rows.columns:
        if column.startswith("text_"):
            connection.execute(statement("ledger.add_text_column").format(column=identifier(column)))
    numbered = rows.hstack([pl.Series("position", np.arange(len(rows), dtype=np.int32))])
    with ThreadPoolExecutor(1) as beside:
        hashed = beside.submit(digest, rows) if len(rows) > _WORTH_A_THREAD else None
        connection.register("incoming", numbered.to_arrow(compat_level=pl.CompatLevel.newest()))
        connection.execute(statement("ledger.insert").format(table=identifier(table)), {"entry": entry})
    return hashed.result() if hashed else digest(rows)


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


def provenance(source: Source | None, findings: Iterable[Finding]) -> Tables:
    files = [] if source is None else [{**asdict(source), "detected": json.dumps(dict(source.detected))}]
    rows = [
        {"topic": each.topic.value, "text": each.text, "warning": each.warning, "variable": each.variable}
        for each in findings
    ]
    return {"input_file": pl.DataFrame(files), "finding": pl.DataFrame(rows, infer_schema_length=None)}
