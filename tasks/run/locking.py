"""One run at a time for each store."""

import glob
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from occasio.schemas.errors import TransientError
from occasio.schemas.permissions import close_to_the_world
from occasio.schemas.survey import Survey
from occasio.sql.attaching import patience
from occasio.sql.connection import holding
from occasio.tasks.progress import say

# A whole run takes far longer than one use of the store.
_RUNS_ARE_LONGER = 30
_CONFIDENTIAL_FOLDERS = ("output", "problems", "export", "set-aside", "backups", "simulation", "plan")


def lock_of(survey: Survey) -> FileLock:
    return FileLock(survey.store.with_name(f".{survey.store.name}.lock"))


def is_running(survey: Survey) -> bool:
    """Whether a run holds the lock just now."""
    try:
        with lock_of(survey).acquire(timeout=0):
            return False
    except Timeout:
        return True


@contextmanager
def run_lock(survey: Survey) -> Iterator[None]:
    """Wait for any other run on the store. The system frees the lock when its holder ends, in any way."""
    lock = lock_of(survey)
    try:
        try:
            lock.acquire(timeout=0)
        except Timeout:
            say("Waiting for another run on the same store.")
            lock.acquire(timeout=_RUNS_ARE_LONGER * patience())
    except Timeout:
        raise TransientError(
            f"{survey.store}: another run is still using the store. Run again when it ends."
        ) from None
    try:
        close_to_the_world(_confidential(survey))
        with holding(survey.store, "shared"):
            yield
    finally:
        lock.release()


def _confidential(survey: Survey) -> list[Path]:
    """What Occasio has made for the survey, which an earlier release or a restore may have left open."""
    store = survey.store
    copies = store.parent.glob(f"{glob.escape(store.stem)}.format-*")
    return [store, *copies, survey.scratch, *(survey.folder / name for name in _CONFIDENTIAL_FOLDERS)]
