"""Backing up the store, and finding the last backup that still exists."""

import hashlib
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from occasio.schemas.errors import InputError, OccasioError, Problem
from occasio.schemas.findings import Finding, Topic, counted
from occasio.schemas.survey import Survey
from occasio.sql.connection import copy_store, reading
from occasio.sql.history import load_history
from occasio.tasks.history.continuity import require_store
from occasio.tasks.input_files import JsonCache
from occasio.tasks.run.journal import Action, noted
from occasio.tasks.run.outcome import RunState
from occasio.tasks.run.restore import AHEAD, outputs_ahead

_TIME = r"\d{8}T\d{6}\.\d{6}Z"
_MOST_LOGGED = 100


@dataclass(frozen=True)
class Backup:
    made: datetime
    is_beside_store: bool
    """Whether it is on the store's own file system, and so would be lost with it."""

    def __str__(self) -> str:
        place = "the store's own disk" if self.is_beside_store else "another disk or volume"
        return f"{self.made:%Y-%m-%d %H:%M %Z}, on {place}"


def last_backup(survey: Survey) -> Backup | None:
    """The latest backup whose file is still there, with its time in the survey's zone."""
    folder, found = _folder(survey), []
    known = [Path(path) for path in _log(survey).entries]
    with suppress(OSError):
        known += _series(folder, _series_name(survey))
        # In a folder that surveys may share, a backup with this plain name could be another store's.
        known += _series(folder, survey.store.stem) if folder.parent == survey.folder else []
    for path in known:
        with suppress(OSError):
            file = path.stat()
            made = datetime.fromtimestamp(file.st_mtime, ZoneInfo(survey.settings.schedule.timezone))
            found.append(Backup(made, file.st_dev == survey.store.parent.stat().st_dev))
    return max(found, key=lambda backup: backup.made, default=None)


def back_up_release(survey: Survey) -> list[Finding]:
    """Back up a release that has been stored. A failure is a warning, since the release stands."""
    if not (keep := survey.settings.schedule.backup_keep):
        return []
    try:
        return [Finding(Topic.BACKUP, " ".join(back_up(survey, None, keep)), warning=False)]
    except OccasioError as error:
        return [Finding(Topic.BACKUP, f"The release stands, but has no good backup. {error}")]


def back_up(survey: Survey, to: Path | None = None, keep: int | None = None) -> list[str]:
    """Copy the store and check the copy. The caller holds the run lock.

    With `keep`, the copy joins a series of this store's, of which that many stay. No other file is removed.
    """
    with noted(survey, Action.BACKUP, RunState.BACKED_UP):
        try:
            return _backed_up(survey, to, keep)
        except OSError as error:
            raise OccasioError(
                f"The backup to {to or _folder(survey)} failed: {_cause(error)}. Make that a folder that "
                "has room and is writable, or name another in schedule.backup_to. Then back up again."
            ) from None


def _backed_up(survey: Survey, to: Path | None, keep: int | None) -> list[str]:
    # Verifying is slow to import, and `status` only asks for the last backup.
    from occasio.tasks.run.verification import altered_rows

    require_store(survey)
    target = _target(survey, to, keep)
    # Reading it first refuses a newer store, and brings an older one up to date.
    with reading(survey.store):
        pass
    # Copies of a store that has lost some of its history must not push out those that have it.
    behind = keep is not None and bool(outputs_ahead(survey, load_history(survey.store, survey.name)))
    copy_store(survey.store, target)
    if altered := altered_rows(target):
        damaged = f"{target} is a copy of a damaged store. Keep older backups."
        raise OccasioError("\n".join([*altered, damaged]))
    log = _log(survey)
    # `last_backup` could not find one that was made with `--to` otherwise.
    log.entries = dict.fromkeys([*log.entries, str(target)][-_MOST_LOGGED:])
    log.save()
    if behind:
        return [f"Backed up to {target}", f"{AHEAD} No older backup was removed."]
    removed = 0 if keep is None else _prune(target, _series_name(survey), keep)
    return [f"Backed up to {target}", *[f"Removed {counted(removed, 'older backup')}."] * bool(removed)]


def _cause(error: OSError) -> str:
    if isinstance(error, NotADirectoryError | FileExistsError):
        return "a file is in the place of a folder"
    return (error.strerror or type(error).__name__).lower()


def _folder(survey: Survey) -> Path:
    return survey.folder / survey.settings.schedule.backup_to


def _log(survey: Survey) -> JsonCache:
    return JsonCache(survey.scratch / "backups.json")


def _target(survey: Survey, to: Path | None, keep: int | None) -> Path:
    target = (to or _folder(survey)).absolute()
    if to is None or target.is_dir() or target.suffix != ".duckdb":
        series = survey.store.stem if keep is None else _series_name(survey)
        return target / f"{series}-{datetime.now(UTC):%Y%m%dT%H%M%S.%f}Z.duckdb"
    if keep is not None:
        raise InputError(Problem(str(target), "--keep counts the backups in a folder", "Give --to a folder."))
    if target.exists():
        raise InputError(
            Problem(str(target), "this file exists", "A backup never replaces one: give a new name.")
        )
    return target


def _series_name(survey: Survey) -> str:
    """Most stores have the same file name, and several may be backed up to one folder."""
    name = re.sub(r"\W+", "-", survey.name)[:40]
    return f"{survey.store.stem}-{name}-{hashlib.sha256(bytes(survey.store)).hexdigest()[:6]}"


def _series(folder: Path, series: str) -> list[Path]:
    """The backups of this name in the folder, the oldest first."""
    name = re.compile(rf"{re.escape(series)}-{_TIME}")
    return sorted(path for path in folder.glob("*.duckdb") if name.fullmatch(path.stem))


def _prune(newest: Path, series: str, keep: int) -> int:
    older = [path for path in _series(newest.parent, series) if path != newest]
    surplus = older[: max(len(older) - (keep - 1), 0)]
    for path in surplus:
        path.unlink()
    return len(surplus)
