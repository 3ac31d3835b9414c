"""Connections to the store, which is open only while it is used unless a caller holds it for longer."""

import threading
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from cachetools import LRUCache

from occasio.sql.attaching import TO_READ, TO_WRITE, Attachment, held_by_another, patience
from occasio.sql.attaching import Connection as Connection
from occasio.sql.statements import migrations
from occasio.sql.store_file import copy_file, create, empty_store, format_of, upgrade

_MOST_BYTES = 256 << 20
_LEAST_COST = 1024


class Cache:
    """When it is full, what was used longest ago makes room."""

    def __init__(self) -> None:
        self._kept: LRUCache[Hashable, tuple[Any, int]] = LRUCache(_MOST_BYTES, lambda kept: kept[1])
        self.lock = threading.RLock()
        """Held through a read, it lets a second thread wait for the rows and not read them too."""

    def get(self, key: Hashable) -> Any:
        with self.lock:
            return self._kept.get(key, (None, 0))[0]

    def keep(self, key: Hashable, value: object, size: int = 0) -> None:
        if size <= _MOST_BYTES // 4:
            with self.lock:
                self._kept[key] = value, max(size, _LEAST_COST)


Between = Literal["closed", "shared", "alone"]
"""How the file is left between two uses: closed, open beside other readers, or kept from everyone."""


@contextmanager
def reading(path: Path) -> Iterator[Connection]:
    """A connection to read with. A store that does not exist yet reads as an empty one."""
    if not path.exists():
        with empty_store().cursor() as connection:
            yield connection
        return
    with holding(path) as hold, hold.lend(migrations(), to_write=False) as connection:
        yield connection


@contextmanager
def writing(path: Path, scripts: Sequence[str] | None = None) -> Iterator[Connection]:
    """A connection that may write, to a store that is made or brought up to date first."""
    scripts = migrations() if scripts is None else scripts
    if not path.exists():
        create(path, scripts)
    with holding(path) as hold, hold.lend(scripts, to_write=True) as connection:
        yield connection


@contextmanager
def holding(path: Path, between: Between = "closed") -> Iterator["_Hold"]:
    """Until the block ends, nothing is read from the store twice, and the file is left as `between` says.

    Opening it costs more than most queries do. But while it is "shared" no other program can write to it,
    and while it is kept "alone" after a write, none can even read it.
    """
    with _HOLDS_LOCK:
        hold = _HOLDS[path] = _HOLDS.get(path) or _Hold(path)
        hold.holders[between] += 1
    try:
        yield hold
    finally:
        with _HOLDS_LOCK:
            hold.holders[between] -= 1
        try:
            hold.settle()
        finally:
            with _HOLDS_LOCK:
                if _HOLDS.get(path) is hold and not hold.holders.total():
                    del _HOLDS[path]


def is_of_older_format(path: Path) -> bool:
    """Whether reading the store would first upgrade it."""
    if not path.exists():
        return False
    with holding(path) as hold:
        return hold.is_behind(migrations())


def copy_store(path: Path, target: Path) -> None:
    """A consistent copy in one file, which appears whole or not at all."""
    with holding(path) as hold, hold.closed():
        copy_file(path, target)


class _Hold:
    """One process's use of one store, from any of its threads."""

    def __init__(self, path: Path) -> None:
        self.holders: Counter[Between] = Counter()
        self.cache = Cache()
        self._path = path
        self._open: Attachment | None = None
        self._lent = 0
        self._changing = threading.Condition()

    @contextmanager
    def lend(self, scripts: Sequence[str], *, to_write: bool) -> Iterator[Connection]:
        with self._changing:
            # Opening for writing can itself change the file, so the format is always read first.
            attachment = self._open if self._open and not self._open.spoiled else self._up_to_date(scripts)
            if to_write and attachment.options != TO_WRITE:
                attachment = self._opened(TO_WRITE)
                # A newer Occasio may have raised the format in the moment that the file was closed.
                self._format(attachment, scripts)
            self._lent += 1
        try:
            with attachment.connection() as connection:
                yield connection
        finally:
            with self._changing:
                self._lent -= 1
                self._changing.notify_all()

    def is_behind(self, scripts: Sequence[str]) -> bool:
        with self._changing:
            attachment = self._open if self._open and not self._open.spoiled else self._opened(TO_READ)
            return self._format(attachment, scripts) < len(scripts)

    @contextmanager
    def closed(self) -> Iterator[None]:
        with self._changing:
            self._close()
            yield

    def settle(self) -> None:
        """Close the file, unless it is in use or a holder wants it open as it is."""
        with self._changing:
            if self._open is None or self._lent:
                return
            wanted = self.holders["alone"] or (self.holders["shared"] and self._open.options == TO_READ)
            if self._open.spoiled or not wanted:
                self._close()

    def _up_to_date(self, scripts: Sequence[str]) -> Attachment:
        attachment = self._opened(TO_READ)
        if (version := self._format(attachment, scripts)) == len(scripts):
            return attachment
        self._close()
        upgrade(self._path, scripts, version)
        return self._opened(TO_READ)

    def _format(self, attachment: Attachment, scripts: Sequence[str]) -> int:
        with attachment.connection() as connection:
            return format_of(connection, self._path, len(scripts))

    def _opened(self, options: str) -> Attachment:
        self._close()
        self._open = Attachment(self._path, options)
        return self._open

    def _close(self) -> None:
        if not self._changing.wait_for(lambda: not self._lent, patience()):
            raise held_by_another(self._path)
        attachment, self._open = self._open, None
        if attachment is not None:
            attachment.close()


# A process can attach a file only once, and its locks on the file are the whole process's.
_HOLDS: dict[Path, _Hold] = {}
_HOLDS_LOCK = threading.Lock()
