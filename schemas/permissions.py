"""Files that give nothing to other accounts, and the few that are meant for them.

The umask does the work, since DuckDB, SQLite and Prefect make files of their own.
"""

import os
import stat
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# The runs that `serve` starts inherit its private umask, and learn the user's own from this variable.
_USERS_UMASK = "OCCASIO_USERS_UMASK"
_PRIVATE = 0o077
_LOCK = threading.Lock()
_restorers: list[tuple[int, bool]] = []


@contextmanager
def private_files() -> Iterator[None]:
    """Within the block, this process makes files for its own account alone. It may be entered on any thread.

    A umask that already shuts out the world, such as 027, is a choice to share with a group, and stays.
    """
    with _LOCK:
        before = os.umask(_PRIVATE)
        if before & stat.S_IRWXO == stat.S_IRWXO:
            os.umask(before)
        _restorers.append((before, _USERS_UMASK in os.environ))
        os.environ.setdefault(_USERS_UMASK, f"{before:03o}")
    try:
        yield
    finally:
        with _LOCK:
            # Whichever thread leaves last puts back what the first one found.
            before, was_told = _restorers.pop()
            os.umask(before)
            if not was_told:
                del os.environ[_USERS_UMASK]


def open_to_readers(path: Path) -> None:
    """Give a new file or folder what the user's own umask would have."""
    with private_files(), suppress(PermissionError):
        allowed = (0o777 if path.is_dir() else 0o666) & ~int(os.environ[_USERS_UMASK], 8)
        path.chmod(stat.S_IMODE(path.stat().st_mode) | allowed)


def make_open_folder(folder: Path) -> None:
    """Make `published/`, or a folder on the way to it, unless it is there."""
    if not folder.is_dir():
        if not folder.parent.exists():
            make_open_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        open_to_readers(folder)


def close_to_the_world(paths: Iterable[Path]) -> None:
    """Take away what any account may do with these files and folders. A group keeps what it has."""
    for path in paths:
        # A link may lead to a folder that is not the survey's to close.
        with suppress(OSError):
            if not path.is_symlink() and (mode := stat.S_IMODE(path.stat().st_mode)) & stat.S_IRWXO:
                path.chmod(mode & ~stat.S_IRWXO)
