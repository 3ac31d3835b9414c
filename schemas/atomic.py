"""Files that appear whole or not at all."""

import os
import re
import secrets
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path


def write_atomically(path: Path, content: bytes) -> None:
    """Replaces `path` in one step, and clears away what a killed earlier write of it left."""
    path.parent.mkdir(parents=True, exist_ok=True)
    _remove_leftovers(path)
    temporary = path.with_name(f".{path.name}.{os.getpid()}-{secrets.token_hex(4)}.tmp")
    try:
        with temporary.open("xb") as file:
            with suppress(FileNotFoundError, PermissionError):
                temporary.chmod(path.stat().st_mode & 0o777)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
    sync_folder(path.parent)


def _remove_leftovers(path: Path) -> None:
    leftover = re.compile(rf"\.{re.escape(path.name)}\.(\d{{1,9}})-[0-9a-f]{{8}}\.tmp")
    for sibling in path.parent.iterdir():
        if (match := leftover.fullmatch(sibling.name)) and not _may_be_writing(int(match[1]), sibling):
            with suppress(OSError):
                sibling.unlink()


def _may_be_writing(process: int, temporary: Path) -> bool:
    if os.name != "posix":
        return False  # Windows refuses to remove a file that is open.
    try:
        # Process ids are used again, in a container on every run.
        if datetime.now(UTC).timestamp() - temporary.stat().st_mtime > 3600:
            return False
        os.kill(process, 0)
    except PermissionError:
        return True
    except OSError:
        return False
    return True


def sync_folder(folder: Path) -> None:
    """Makes the rename outlast a power cut, where the file system allows."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
