"""Verifying the store and backing it up, for the commands and for the deployments."""

import hashlib
import re
from datetime import UTC, datetime
from pathlib import Path

from occasio.schemas.errors import InputError, OccasioError, PassingError, Problem
from occasio.schemas.findings import counted
from occasio.schemas.survey import Survey
from occasio.sql.connection import copy_store, holding, reading
from occasio.tasks.publish.published import published_differences
from occasio.tasks.run.agenda import open_catalogue
from occasio.tasks.run.progress import doing
from occasio.tasks.run.verifying import altered_rows, checks, sealed_only

_TIME = re.compile(r"\d{8}T\d{6}\.\d{6}Z")


class Unverified(OccasioError):
    """The store is not as it should be. Why a replay failed may quote a unit, so that stays in `details`."""

    def __init__(self, differences: list[str], evidence: list[str]) -> None:
        advice = "Verification failed. If the store was changed, restore it from a backup."
        super().__init__("\n".join([*differences, advice]))
        self._details = "\n".join([*differences, *evidence, advice])

    @property
    def details(self) -> str:
        return self._details


def verify_store(survey: Survey) -> list[str]:
    """Raise on any difference, and otherwise say what was verified."""
    _require_store(survey)
    with holding(survey.store):
        return _verified(survey)


def _verified(survey: Survey) -> list[str]:
    # Altered rows could mislead the replay, so it only runs behind intact seals.
    if altered := altered_rows(survey.store):
        raise Unverified(altered, [])
    catalogue, differences, evidence = open_catalogue(survey), [], []
    for check in checks(survey, catalogue):
        doing(f"Verifying {check.name}")
        try:
            differences += check.run()
        except PassingError:
            raise
        except OccasioError as error:
            differences.append(f"{check.name} could not be made again.")
            evidence.append(f"{check.name}: {error.details}")
    if differences := differences + published_differences(survey, catalogue):
        raise Unverified(differences, evidence)
    counts = {"draw": catalogue.all_draws, "top-up": catalogue.top_ups, "vintage": catalogue.vintages}
    verified = ", ".join(counted(len(entries), noun) for noun, entries in counts.items())
    return [*sealed_only(catalogue), f"Verified {verified}: all is as stored."]


def back_up(survey: Survey, to: Path | None = None, keep: int | None = None) -> list[str]:
    """Copy the store and check the copy. The caller holds the run lock.

    With `keep`, the copy joins a series of this store's, of which that many stay. No other file is removed.
    """
    _require_store(survey)
    target = _target(survey, to, keep)
    # Reading it first refuses a newer store, and brings an older one up to date.
    with reading(survey.store):
        pass
    if keep is not None:
        # Copies of a store that has lost its history must not push out those that have it.
        open_catalogue(survey)
    copy_store(survey.store, target)
    if altered := altered_rows(target):
        damaged = f"{target} is a copy of a damaged store. Keep older backups."
        raise OccasioError("\n".join([*altered, damaged]))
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


def _require_store(survey: Survey) -> None:
    if not survey.store.exists():
        raise InputError(
            Problem(survey.shown(survey.store), "there is no store yet", "Run the survey first.")
        )
