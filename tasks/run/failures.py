"""Keeping unit-level data out of Prefect when something fails."""

import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from occasio.schemas.errors import InputError, OccasioError, TransientError
from occasio.schemas.survey import Survey
from occasio.tasks.progress import say

Result = TypeVar("Result")
RETRY_SECONDS = [2.0, 6.0, 20.0]
"""The pause before each further try of work that met a passing fault."""


class Failure(OccasioError):
    """An error whose text is safe to show anywhere. The rest is in `details`, and in the survey's folder."""

    def __init__(self, message: str, details: str = "") -> None:
        super().__init__(message)
        self._details = details or message

    @property
    def details(self) -> str:
        return self._details


class BadInput(Failure):
    exit_status = 2


def guarded(survey: Survey, subject: str, work: Callable[[], Result]) -> Result:
    """Do the work. A library's error may quote any value, so its text goes to a file, as evidence does."""
    try:
        return work()
    except (Failure, TransientError):
        raise
    except OSError as error:
        failure: OccasioError = transient_fault(error)
    except OccasioError as error:
        kind = BadInput if isinstance(error, InputError) else Failure
        failure = kind(f"{error}\n{_filed(survey, subject, error.details)}", error.details)
    except BaseException as error:
        # Rust libraries signal a panic with an exception outside the usual family.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        where = _filed(survey, subject, traceback.format_exc())
        failure = Failure(f"{subject}: an unexpected {type(error).__name__} stopped the run. {where}")
    # Raised out here, it carries no trace of the first error.
    raise failure


def with_retries(work: Callable[[], Result]) -> Result:
    """Try again as a task would, for the short looks at the store that are made outside any task."""
    for pause in RETRY_SECONDS:
        try:
            return work()
        except TransientError as error:
            say(f"{error} Trying again in {pause:g} seconds.")
            time.sleep(pause)
    return work()


def transient_fault(error: OSError) -> TransientError:
    place = f"{error.filename}: " if error.filename else ""
    return TransientError(f"{place}{error.strerror or type(error).__name__}. Mend that, then run again.")


def clear_problem(survey: Survey, subject: str) -> None:
    with suppress(OSError):
        (survey.folder / "problems" / f"{subject}.txt").unlink(missing_ok=True)
        (survey.folder / "problems").rmdir()


def _filed(survey: Survey, subject: str, text: str) -> str:
    path = survey.folder / "problems" / f"{subject}.txt"
    try:
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"{text}\n", encoding="utf-8", errors="replace")
    except OSError:
        return "The survey's folder is not writable: `occasio check` shows the details."
    return f"The details are in {path}."
