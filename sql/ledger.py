"""Appending entries to the store, each in one transaction and under a seal that shows later changes."""

import json
from collections.abc import Iterable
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
from occasio.sql.history import History
from occasio.sql.seals import digest
from occasio.sql.statements import identifier, statement
from occasio.sql.store_file import transaction
from occasio.sql.tables import Tables

# Below this, starting a thread costs more than it saves.
_WORTH_A_THREAD = 20_000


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


def provenance(source: Source | None, findings: Iterable[Finding]) -> Tables:
    files = [] if source is None else [{**asdict(source), "detected": json.dumps(dict(source.detected))}]
    rows = [
        {"topic": each.topic.value, "text": each.text, "warning": each.warning, "variable": each.variable}
        for each in findings
    ]
    return {"input_file": pl.DataFrame(files), "finding": pl.DataFrame(rows, infer_schema_length=None)}
