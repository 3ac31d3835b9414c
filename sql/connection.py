"""Opening the store: briefly, with patience for locks, and never a format that is too new."""

import errno
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import duckdb

from occasio.schemas.atomic import sync_folder
from occasio.schemas.errors import InputError, OccasioError, PassingError, Problem
from occasio.sql.statements import migrations, statement

Connection = duckdb.DuckDBPyConnection

_CONFIG: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "temp_directory": "",
}
_IDLE_ENGINES: list[Connection] = []
_NEW_FILE = "STORAGE_VERSION 'v1.4.0'"
# The system's words for each of its errors. They tell of the machine, and not of what the file holds.
_SYSTEM_ERRORS = [os.strerror(code) for code in errno.errorcode if code != errno.EISDIR]


def patience() -> float:
    """Seconds to wait for a lock or a file before giving up for now."""
    return float(os.environ.get("OCCASIO_WAIT", 20))


@contextmanager
def reading(path: Path) -> Iterator[Connection]:
    """A read-only connection. A store that does not exist yet reads as an empty one."""
    scripts = migrations()
    if not path.exists():
        with duckdb.connect(config=_CONFIG) as connection:
            _apply(connection, scripts, 0)
            yield connection
        return
    with _attached(path, "READ_ONLY") as connection:
        if _format(connection, path, len(scripts)) == len(scripts):
            yield connection
            return
    with writing(path) as connection:
        yield connection


@contextmanager
def writing(path: Path, scripts: Sequence[str] | None = None) -> Iterator[Connection]:
    """A connection that may write, to a store that is made or brought up to date first."""
    scripts = migrations() if scripts is None else scripts
    if not path.exists():
        _create(path, scripts)
    # Opening for writing can itself change the file, so the format is read first.
    with _attached(path, "READ_ONLY") as connection:
        version = _format(connection, path, len(scripts))
    if version < len(scripts):
        copy_store(path, path.with_name(f"{path.stem}.format-{version}{path.suffix}"))
    with _attached(path, _NEW_FILE) as connection:
        _apply(connection, scripts, _format(connection, path, len(scripts)))
        yield connection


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


def copy_store(path: Path, target: Path) -> None:
    """A consistent copy in one file, which appears whole or not at all."""
    with _replacing(target) as partial:
        # A reader keeps writers out, so the file and its log of unfinished work belong together.
        # Another process does the copying: closing the file here would drop this one's lock on it.
        with _attached(path, "READ_ONLY"):
            for source, copy in ((path, partial), (_log_of(path), _log_of(partial))):
                if source.exists():
                    _copy_apart(source, copy)
        with _attached(partial, _NEW_FILE) as connection:
            connection.execute(statement("store.checkpoint"))


def _copy_apart(source: Path, target: Path) -> None:
    program = "import shutil, sys; shutil.copyfile(*sys.argv[1:])"
    done = subprocess.run(
        [sys.executable, "-I", "-c", program, source, target], capture_output=True, text=True
    )
    if done.returncode:
        raise PassingError(f"{target.parent}: the copy failed ({done.stderr.strip().splitlines()[-1:]}).")
    shutil.copymode(source, target)


@contextmanager
def _attached(path: Path, options: str) -> Iterator[Connection]:
    engine = _engine()
    try:
        with engine.cursor() as connection:
            _attach(connection, path, options)
            yield connection
        engine.execute(statement("store.detach")).fetchall()
    except BaseException as error:
        engine.close()
        if isinstance(error, duckdb.IOException | duckdb.FatalException | duckdb.TransactionException):
            raise _fault(path, error) from None
        # DuckDB turns Ctrl-C during a query into an error of its own.
        if (
            isinstance(error, RuntimeError | duckdb.InterruptException)
            and "interrupted" in str(error).lower()
        ):
            raise KeyboardInterrupt from None
        raise
    _IDLE_ENGINES.append(engine)


def _engine() -> Connection:
    """Starting DuckDB costs ten times as much as attaching a file, so an engine serves again and again."""
    try:
        return _IDLE_ENGINES.pop()
    except IndexError:
        return duckdb.connect(config=_CONFIG)


def _attach(connection: Connection, path: Path, options: str) -> None:
    literal = "'" + str(path).replace("'", "''") + "'"
    deadline = time.monotonic() + patience()
    while True:
        try:
            connection.execute(
                statement("store.attach").format(path=literal, options=f"TYPE duckdb, {options}")
            )
            break
        except (duckdb.IOException, duckdb.BinderException, duckdb.SerializationException) as error:
            if not _is_locked(error) or time.monotonic() > deadline:
                raise _fault(path, error) from None
            time.sleep(0.1)
    connection.execute(statement("store.use"))


def _is_locked(error: duckdb.Error) -> bool:
    return bool(re.search("Could not set lock|already open|already attached|used by another", str(error)))


def _fault(path: Path, error: duckdb.Error) -> OccasioError:
    if _is_locked(error):
        holder = re.search(r"(?:held|open) in\s+(.+?\(PID \d+\))", str(error))
        return PassingError(
            f"{path}: the store is held open by {holder[1] if holder else 'another connection'}. "
            "Close that program's connection (often a notebook), then run again. Nothing was lost."
        )
    if re.search("No space|File too large|quota|Permission denied|Read-only|Input/output", str(error)):
        return PassingError(
            f"{path}: the store could not be used ({error}). "
            "Free some disk space or restore access, then run again. Nothing is half stored."
        )
    if cause := max((each for each in _SYSTEM_ERRORS if f": {each}" in str(error)), key=len, default=None):
        return PassingError(
            f"{path}: the store could not be used ({cause}). The fault is the machine's or the network's, "
            "and not the file's. Mend that, then run again. Nothing is half stored."
        )
    remedy = "If this is the survey's store, upgrade Occasio or restore a backup. Nothing was changed."
    return InputError(
        Problem(
            str(path), "the file is damaged, or not a store that can be opened", remedy, evidence=str(error)
        )
    )


def _format(connection: Connection, path: Path, newest: int) -> int:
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


def _apply(connection: Connection, scripts: Sequence[str], version: int) -> None:
    if version < len(scripts):
        with transaction(connection):
            for number, script in enumerate(scripts[version:], start=version + 1):
                connection.execute(script)
                connection.execute(statement("store.record_format"), {"version": number})


def _create(path: Path, scripts: Sequence[str]) -> None:
    with _replacing(path) as partial, _attached(partial, _NEW_FILE) as connection:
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
