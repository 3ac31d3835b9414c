"""Backing up the store."""

import hashlib
import re
from datetime import UTC, datetime
from pathlib import Path

from occasio.schemas.errors import InputError, OccasioError, Problem
from occasio.schemas.findings import counted
from occasio.schemas.survey import Survey
from occasio.sql.connection import copy_store, reading
from occasio.sql.history import load_history
from occasio.tasks.history.continuity import require_store
from occasio.tasks.run.journal import Action, noted
from occasio.tasks.run.outcome import RunState
from occasio.tasks.run.restore import AHEAD, outputs_ahead
from occasio.tasks.run.verification import altered_rows

_TIME = re.compile(r"\d{8}T\d{6}\.\d{6}Z")


def back_up(survey: Survey, to: Path | None = None, keep: int | None = None) -> list[str]:
    """Copy the store and check the copy. The caller holds the run lock.

    With `keep`, the copy joins a series of this store's, of which that many stay. No other file is removed.
    """
    with noted(survey, Action.BACKUP, RunState.BACKED_UP):
        return _backed_up(survey, to, keep)


def _backed_up(survey: Survey, to: Path | None, keep: int | None) -> list[str]:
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
    if behind:
        return [f"Backed up to {target}", f"{AHEAD} No older backup was removed."]
    removed = 0 if keep is None else _prune(target, _series_name(survey), keep)
    return [f"Backed up to {target}", *[f"Removed {counted(removed, 'older backup')}."] * bool(removed)]


def _target(survey: Survey, to: Path | None, keep: int | None) -> Path:
    target = (to or survey.folder / survey.settings.schedule.backup_to).absolute()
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


def _prune(newest: Path, series: str, keep: int) -> int:
    older = sorted(
        path
        for path in newest.parent.glob("*.duckdb")
        if path != newest and _TIME.fullmatch(path.stem.removeprefix(f"{series}-")) and series in path.stem
    )
    surplus = older[: max(len(older) - (keep - 1), 0)]
    for path in surplus:
        path.unlink()
    return len(surplus)
