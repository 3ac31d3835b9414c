"""The commands that look after the history: `verify` and `backup`."""

from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from occasio.cli.terminal import HERE, SurveyPath, progress, show
from occasio.schemas.errors import InputError, OccasioError, PassingError, Problem
from occasio.schemas.findings import counted

if TYPE_CHECKING:
    from occasio.schemas.survey import Survey


def verify(survey: SurveyPath = HERE, /) -> None:
    """Check the store's seals, and make every draw and estimate again from the stored inputs."""
    from occasio.tasks.run.agenda import open_catalogue
    from occasio.tasks.run.progress import doing
    from occasio.tasks.run.verifying import altered_rows, checks, sealed_only

    opened = _with_store(survey)
    with progress("Checking the seals"):
        # Altered rows could mislead the replay, so it only runs behind intact seals.
        if not (differences := altered_rows(opened.store)):
            catalogue = open_catalogue(opened)
            for check in checks(opened, catalogue):
                doing(f"Verifying {check.name}")
                try:
                    differences += check.run()
                except PassingError:
                    raise
                except OccasioError as error:
                    differences.append(f"{check.name}: {error.details}")
    if differences:
        advice = "Verification failed. If the store was changed, restore it from a backup."
        raise OccasioError("\n".join([*differences, advice]))
    for sentence in sealed_only(catalogue):
        show(sentence)
    parts = zip(
        (catalogue.all_draws, catalogue.top_ups, catalogue.vintages),
        ("draw", "top-up", "vintage"),
        strict=True,
    )
    show(f"Verified {', '.join(counted(len(entries), noun) for entries, noun in parts)}: all is as stored.")


def backup(survey: SurveyPath = HERE, /, *, to: Path | None = None) -> None:
    """Make a consistent, checked copy of the store. To restore it, put the copy in the store's place.

    Args:
        to: A folder, or a new file whose name ends in .duckdb. By default backups/ in the survey's folder.
    """
    from occasio.sql.connection import copy_store, reading
    from occasio.tasks.run.locking import run_lock
    from occasio.tasks.run.verifying import altered_rows

    opened = _with_store(survey)
    target = (to or opened.folder / "backups").absolute()
    if target.is_dir() or target.suffix != ".duckdb":
        target /= f"{opened.store.stem}-{datetime.now(UTC):%Y%m%dT%H%M%S.%f}Z.duckdb"
    if target.exists():
        raise InputError(
            Problem(str(target), "this file exists", "A backup never replaces one: give a new name.")
        )
    with progress("Copying the store"), run_lock(opened):
        # Reading it first refuses a newer store, and brings an older one up to date.
        with reading(opened.store):
            pass
        copy_store(opened.store, target)
        if altered := altered_rows(target):
            raise OccasioError(
                "\n".join([*altered, f"{target} is a copy of a damaged store. Keep older backups."])
            )
    show(f"Backed up to {target}")


def _with_store(location: Path) -> "Survey":
    from occasio.schemas.survey import load_survey

    survey = load_survey(location)
    if not survey.store.exists():
        raise InputError(
            Problem(survey.shown(survey.store), "there is no store yet", "Use `occasio run` first.")
        )
    return survey
