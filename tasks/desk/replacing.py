"""Putting an input file in its place, while the one that was there is kept."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock

from occasio.schemas.atomic import sync_folder
from occasio.schemas.discovery import Found, extension_of
from occasio.schemas.errors import InputError
from occasio.schemas.survey import Survey

REPLACED = "replaced"


@contextmanager
def one_at_a_time(survey: Survey) -> Iterator[None]:
    """Keeps a second person's change out between a look at a file and its replacement."""
    survey.scratch.mkdir(exist_ok=True)
    with FileLock(survey.scratch / "inputs.lock"):
        yield


def without_waiting(survey: Survey) -> Survey:
    """For files that are whole as soon as they appear, and so need no time to settle."""
    schedule = survey.settings.schedule.model_copy(update={"settle_seconds": 0.0})
    return replace(survey, settings=survey.settings.model_copy(update={"schedule": schedule}))


def place_of(survey: Survey, pattern: str, period: str, extension: str) -> Path:
    """Where a period's file belongs, given its format."""
    name = pattern.replace("{period}", period)
    return survey.folder / (name[: len(name) - len(extension_of(name))] + extension)


def present_files(found: Found, period: str) -> list[Path]:
    if period in found.conflicts:
        raise InputError(found.conflicts[period])
    return [found.files[period]] if period in found.files else []


def put_in_place(survey: Survey, new: Path, target: Path, present: Sequence[Path]) -> None:
    """A run finds the period's old file or its new one, whole. The old one goes to `replaced/`."""
    folder = survey.folder / REPLACED / f"{datetime.now(UTC):%Y%m%dT%H%M%S.%f}Z"
    for path in present:
        (folder / path.parent.name).mkdir(parents=True, exist_ok=True)
        shutil.copy2(path, folder / path.parent.name / path.name)
    target.parent.mkdir(parents=True, exist_ok=True)
    # The inputs may be on another disk, so the last step is a rename within their own folder.
    Path(shutil.move(new, target.with_name(f".{target.name}.incoming"))).replace(target)
    for path in present:
        if path.exists() and not path.samefile(target):
            path.unlink()
    sync_folder(target.parent)
