"""Having DuckDB open a file, with patience for locks, and saying in plain words why it could not."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import duckdb

from occasio.schemas.errors import InputError, OccasioError, Problem, TransientError
from occasio.sql.statements import statement

Connection = duckdb.DuckDBPyConnection

TO_READ = "READ_ONLY"
TO_WRITE = "STORAGE_VERSION 'v1.4.0'"
_FILE_ERRORS = (duckdb.IOException, duckdb.FatalException, duckdb.TransactionException)
_IDLE_ENGINES: list[Connection] = []
# DuckDB's own words for a file that it cannot make sense of. Whatever else it says comes from the system,
# which on Windows speaks the user's language, and tells of the machine and not of what the file holds.
_DAMAGE = re.compile(
    "not a valid DuckDB|Corrupt|Could not read enough bytes|Serialization Error|version number|newer version"
    "|replaying WAL|Is a directory",
    re.IGNORECASE,
)
PATIENCE: ContextVar[float] = ContextVar("patience")
"""Takes the place of OCCASIO_WAIT for one piece of work, such as a page."""


def patience() -> float:
    """Seconds to wait for a lock or a file before giving up for now."""
    return PATIENCE.get(float(os.environ.get("OCCASIO_WAIT", 20)))


def new_engine() -> Connection:
    return duckdb.connect(config={"autoinstall_known_extensions": False, "temp_directory": ""})


class Attachment:
    """An open file. Several threads may each have a connection to it."""

    def __init__(self, path: Path, options: str) -> None:
        self.path, self.options = path, options
        self.spoiled = False
        """An error has left the engine in a state that is not known."""
        self._engine = _engine()
        self._idle: list[Connection] = []
        try:
            with self._explained():
                _attach(self._engine, path, options)
        except BaseException:
            self._engine.close()
            raise

    @contextmanager
    def connection(self) -> Iterator[Connection]:
        with self._explained():
            try:
                connection = self._idle.pop()
            except IndexError:
                connection = self._engine.cursor().execute(statement("store.use"))
            try:
                yield connection
            finally:
                self._idle.append(connection)

    def close(self) -> None:
        try:
            with self._explained():
                while self._idle:
                    self._idle.pop().close()
                if not self.spoiled:
                    self._engine.execute(statement("store.detach")).fetchall()
        finally:
            if self.spoiled:
                self._engine.close()
            else:
                _IDLE_ENGINES.append(self._engine)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self.spoiled = True
            if isinstance(error, _FILE_ERRORS) or _is_corrupt(error):
                raise _fault(self.path, error) from None
            if isinstance(error, duckdb.OutOfMemoryException):
                raise _out_of_memory(self.path) from None
            # DuckDB turns Ctrl-C during a query into an error of its own.
            if (
                isinstance(error, RuntimeError | duckdb.InterruptException)
                and "interrupted" in str(error).lower()
            ):
                raise KeyboardInterrupt from None
            raise


@contextmanager
def attached(path: Path, options: str) -> Iterator[Connection]:
    attachment = Attachment(path, options)
    try:
        with attachment.connection() as connection:
            yield connection
    finally:
        attachment.close()


def held_by_another(path: Path, holder: str = "another connection") -> TransientError:
    return TransientError(
        f"{path}: the store is held open by {holder}. "
        "Close that program's connection (often a notebook), then run again. Nothing was lost."
    )


def _out_of_memory(path: Path) -> OccasioError:
    """DuckDB may not spill to a temporary folder, where units' data would lie outside the survey's own."""
    return OccasioError(
        f"{path}: there was not enough memory to work on the store. Close other programs or give this one "
        "more memory, or estimate fewer variables or domains. Then run again. Nothing is half stored."
    )


def _engine() -> Connection:
    """Starting DuckDB costs ten times as much as attaching a file, so an engine serves again and again."""
    try:
        return _IDLE_ENGINES.pop()
    except IndexError:
        return new_engine()


def _attach(connection: Connection, path: Path, options: str) -> None:
    literal = "'" + str(path).replace("'", "''") + "'"
    deadline = time.monotonic() + patience()
    while True:
        try:
            connection.execute(
                statement("store.attach").format(path=literal, options=f"TYPE duckdb, {options}")
            )
            return
        except (duckdb.IOException, duckdb.BinderException, duckdb.SerializationException) as error:
            if not _is_locked(error) or time.monotonic() > deadline:
                raise _fault(path, error) from None
            time.sleep(0.1)


def _is_locked(error: BaseException) -> bool:
    return bool(re.search("Could not set lock|already open|already attached|used by another", str(error)))


def _is_corrupt(error: BaseException) -> bool:
    """A block that fails its checksum has no class of error to itself."""
    return isinstance(error, duckdb.Error) and str(error).startswith("Corrupt database file")


def _fault(path: Path, error: BaseException) -> OccasioError:
    if _is_locked(error):
        holder = re.search(r"(?:held|open) in\s+(.+?\(PID \d+\))", str(error))
        return held_by_another(path, holder[1]) if holder else held_by_another(path)
    if re.search("No space|File too large|quota|Permission denied|Read-only|Input/output", str(error)):
        return TransientError(
            f"{path}: the store could not be used ({error}). "
            "Free some disk space or restore access, then run again. Nothing is half stored."
        )
    if not _DAMAGE.search(str(error)):
        cause = str(error).rpartition('": ')[2].strip()
        return TransientError(
            f"{path}: the store could not be used ({cause}). The fault is the machine's or the network's, "
            "and not the file's. Mend that, then run again. Nothing is half stored."
        )
    remedy = "If this is the survey's store, upgrade Occasio or restore a backup. Nothing was changed."
    return InputError(
        Problem(
            str(path), "the file is damaged, or not a store that can be opened", remedy, evidence=str(error)
        )
    )
