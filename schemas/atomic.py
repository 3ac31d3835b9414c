"""Files that appear whole or not at all."""

import glob
import os
import secrets
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from occasio.schemas.permissions import make_open_folder, open_to_readers, private_files


@private_files()
def write_atomically(path: Path, content: bytes | Iterable[bytes], *, is_public: bool = False) -> None:
    """Replaces `path` in one step, and clears away what a killed earlier write of it left.

    A file keeps its permissions. A new one gives other accounts nothing, unless it `is_public`.
    """
    if is_public:
        make_open_folder(path.parent)
    path.parent.mkdir(parents=True, exist_ok=True)
    leftovers = list(path.parent.glob(f".{glob.escape(path.name)}.*.tmp"))
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(8)}.tmp")
    try:
        with temporary.open("xb") as file:
            if is_public:
                open_to_readers(temporary)
            with suppress(FileNotFoundError, PermissionError):
                temporary.chmod(path.stat().st_mode & 0o777)
            file.writelines([content] if isinstance(content, bytes) else content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except FileNotFoundError:
        # A writer that finished meanwhile took this one's file for a leftover, and its content stands.
        if not path.exists():
            raise
    finally:
        temporary.unlink(missing_ok=True)
    for leftover in leftovers:
        with suppress(OSError):
            leftover.unlink()
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Makes the rename outlast a power cut, where the file system allows."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
