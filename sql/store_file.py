"""The store's file: making one, checking and raising its format, and copying it."""

import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import duckdb

from occasio.schemas.atomic import sync_folder
from occasio.schemas.errors import InputError, Problem, TransientError
from occasio.sql.attaching import TO_READ, TO_WRITE, Connection, attached, new_engine
from occasio.sql.statements import migrations, statement


@contextmanager
def transaction(connection: Connection) -> Iterator[None]:
    connection.begin()
    try:
        yield
    except BaseException:
        with suppress(duckdb.Error):
            connection.rollback()
        raise
    connection.commit()


def copy_file(path: Path, target: Path) -> None:
    """A consistent copy in one file, which appears whole or not at all."""
    with _replacing(target) as partial:
        # A reader keeps writers out, so the file and its log of unfinished work belong together.
        # Another process does the copying: closing the file here would drop this one's lock on it.
        with attached(path, TO_READ):
            for source, copy in ((path, partial), (_log_of(path), _log_of(partial))):
                if source.exists():
                    _copy_apart(source, copy)
        with attached(partial, TO_WRITE) as connection:
            connection.execute(statement("store.checkpoint"))


def _copy_apart(source: Path, target: Path) -> None:
    program = "import shutil, sys; shutil.copyfile(*sys.argv[1:])"
    done = subprocess.run(
        [sys.executable, "-I", "-c", program, source, target], capture_output=True, text=True
    )
    if done.returncode:
        raise TransientError(f"{target.parent}: the copy failed ({done.stderr.strip().splitlines()[-1:]}).")
    # The copy is as private as a new file, and as its source.
    with suppress(PermissionError):
        target.chmod(target.stat().st_mode & source.stat().st_mode | 0o600)


def format_of(connection: Connection, path: Path, newest: int) -> int:
    if not connection.execute(statement("store.has_format")).fetchall()[0][0]:
        raise InputError(
            Problem(str(path), "this database is not an Occasio store", "Name another as `store`.")
        )
    version: int = connection.execute(statement("store.format")).fetchall()[0][0]
    if version > newest:
        cause = (
            f"the store has format {version}, from a newer Occasio than this one, which knows format {newest}"
        )
        raise InputError(Problem(str(path), cause, "Upgrade Occasio. The store was not touched."))
    return version


def upgrade(path: Path, scripts: Sequence[str], version: int) -> None:
    """Keep a copy in the old format, then run the scripts that the file has not had."""
    copy_file(path, path.with_name(f"{path.stem}.format-{version}{path.suffix}"))
    with attached(path, TO_WRITE) as connection:
        _apply(connection, scripts, format_of(connection, path, len(scripts)))


@cache
def empty_store() -> Connection:
    """In memory. It stands in for a store that does not exist yet."""
    engine = new_engine()
    _apply(engine, migrations(), 0)
    return engine


def _apply(connection: Connection, scripts: Sequence[str], version: int) -> None:
    if version < len(scripts):
        with transaction(connection):
            for number, script in enumerate(scripts[version:], start=version + 1):
                connection.execute(script)
                connection.execute(statement("store.record_format"), {"version": number})
            if version:
                # It needs polars, which a run with nothing to do does not load.
                from occasio.sql.seals import fill_blank_seals

                fill_blank_seals(connection)


def create(path: Path, scripts: Sequence[str]) -> None:
    with _replacing(path) as partial, attached(partial, TO_WRITE) as connection:
        _apply(connection, scripts, 0)
        connection.execute(statement("store.checkpoint"))


@contextmanager
def _replacing(target: Path) -> Iterator[Path]:
    """A path to build a store at, which becomes `target` once it is complete."""
    partial = target.with_name(f".{target.name}.partial")
    target.parent.mkdir(parents=True, exist_ok=True)
    leftovers = (partial, _log_of(partial))
    for leftover in leftovers:
        leftover.unlink(missing_ok=True)
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(target)
        sync_folder(target.parent)
    finally:
        for leftover in leftovers:
            leftover.unlink(missing_ok=True)


def _log_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.wal")
