"""Telling whether an input file has changed, and whether it has finished arriving."""

import hashlib
import json
import os
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from occasio.schemas.atomic import write_atomically
from occasio.schemas.errors import InputError, TransientError
from occasio.schemas.file_format import FILE_BYTES
from occasio.schemas.survey import Survey
from occasio.sql.attaching import patience
from occasio.sql.history import History

_WINDOWS = os.name == "nt"


class JsonCache:
    """A small JSON file of things that can be worked out again, so that no fault with it matters."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.entries: dict[str, Any] = {}
        with suppress(OSError, ValueError, TypeError):
            self.entries = dict(json.loads(path.read_bytes()))

    def save(self) -> None:
        with suppress(OSError):
            write_atomically(self._path, json.dumps(self.entries).encode())


class Checksums(JsonCache):
    """SHA-256 of input files, remembered so that a run with nothing to do reads none of them."""

    @staticmethod
    def shared(survey: Survey, history: History) -> "Checksums":
        """One object for all of a run, so that the agenda and the step that reads a file hash it once."""
        path = survey.scratch / "checksums.json"
        checksums: Checksums = history.cache.get(path) or Checksums(path)
        history.cache.keep(path, checksums)
        return checksums

    def of(self, path: Path) -> str:
        state = file_state(path)
        if state[0] > FILE_BYTES:
            # The reader refuses it by its size, so hashing it would only put off the message.
            return f"unread: {state[0]} bytes"
        if (known := self.entries.get(str(path))) and known[:-1] == state:
            return str(known[-1])
        started = time.time()
        with path.open("rb") as file:
            checksum = hashlib.file_digest(file, "sha256").hexdigest()
        # A file written within the clock's last tick could change again under the same times.
        if started - changed_at(path) > 2 and file_state(path) == state:
            self.entries[str(path)] = [*state, checksum]
        return checksum


@contextmanager
def settled(survey: Survey, history: History, path: Path) -> Iterator[Future[str]]:
    """Wait until a file is left alone, and make sure it stays so while it is read and hashed."""
    quiet = survey.settings.schedule.settle_seconds
    still_arriving = TransientError(
        f"{survey.shown(path)}: the file is still being written. Run again once it is complete."
    )
    deadline = time.monotonic() + quiet + patience()
    # On Windows a copy keeps its source's time, so a file is known to be still only by watching it.
    still_for = 0 if _WINDOWS else max(time.time() - changed_at(path), 0)
    state, since = file_state(path), time.monotonic() - still_for
    while time.monotonic() - since < quiet:
        if time.monotonic() > deadline:
            raise still_arriving
        time.sleep(0.1)
        if (now := file_state(path)) != state:
            state, since = now, time.monotonic()
    try:
        with ThreadPoolExecutor(1) as beside:
            yield beside.submit(Checksums.shared(survey, history).of, path)
    except InputError:
        if file_state(path) == state:
            raise
    if file_state(path) != state:
        raise still_arriving


def changed_at(path: Path) -> float:
    """On Windows, `st_ctime` is the time at which the file was made."""
    status = path.stat()
    return max(status.st_ctime, status.st_mtime) if _WINDOWS else status.st_ctime


def file_state(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]
