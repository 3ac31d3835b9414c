"""How a survey's last run, backup and verification ended, whether a command or Prefect started them.

It is kept beside the store, and not in it, so that it outlasts damage. Losing it only repeats an alert.
"""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import Literal
from uuid import UUID

from pydantic import BaseModel

from occasio.schemas.atomic import write_atomically
from occasio.schemas.errors import OccasioError
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Review
from occasio.tasks.collect.decision_files import find_decisions
from occasio.tasks.input_files import JsonCache, file_state
from occasio.tasks.run.outcome import Outcome, RunState, failed

_SETTINGS = "(settings)"


class Action(StrEnum):
    """What an operator can start. Each has a deployment."""

    RUN = "run"
    APPROVE = "approve"
    TOP_UP = "top-up"
    REDRAW = "redraw"
    BACKUP = "backup"
    VERIFY = "verify"

    def deployment(self, survey: str) -> str:
        return survey if self == Action.RUN else f"{survey} {self}"


class Ending(BaseModel, frozen=True):
    """All of it may be shown in Prefect."""

    time: datetime
    state: str
    """A `RunState`, or one of Prefect's own, such as `Crashed`."""
    failed: bool = False
    problems: list[str] = []
    inputs: dict[str, str] = {}
    """The `input_states` of what a run was given."""
    scheduled: bool = False
    run: UUID | None = None

    @property
    def files_at_fault(self) -> list[str]:
        return [name for name in self.inputs if any(each.startswith(name) for each in self.problems)]

    def still_holds(self, now: Mapping[str, str]) -> bool:
        """A refusal stands until the settings change, or a file that it names. If it names none, any file."""
        watched = [_SETTINGS, *self.files_at_fault] if self.files_at_fault else {*self.inputs, *now}
        return not self.inputs or all(self.inputs.get(name) == now.get(name) for name in watched)


def last_ending(survey: Survey, action: Action) -> Ending | None:
    with suppress(OSError, ValueError):
        return Ending.model_validate_json(_file(survey, action).read_bytes())
    return None


def note_ending(survey: Survey, action: Action, outcome: Outcome, **more: object) -> None:
    said = {"state": outcome.state, "failed": outcome.error is not None, "problems": outcome.problems}
    ending = Ending.model_validate({"time": datetime.now(UTC), **said, **more})
    with suppress(OSError):
        write_atomically(_file(survey, action), ending.model_dump_json().encode())


@contextmanager
def noted(survey: Survey, action: Action, success: RunState) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # A library's error may quote a unit.
        safe = error if isinstance(error, OccasioError) else OccasioError(f"{type(error).__name__}.")
        note_ending(survey, action, failed(safe))
        raise
    note_ending(survey, action, Outcome(success, ""))


def input_states(survey: Survey) -> dict[str, str]:
    """For the settings and each input file, a text that changes when it does. It reads no file."""
    found = (survey.frames(), survey.responses(), find_decisions(survey))
    states = {survey.shown(path): repr(file_state(path)) for each in found for path in each.files.values()}
    return {**states, _SETTINGS: hashlib.sha256(survey.text.encode()).hexdigest()}


class ReviewLog(JsonCache):
    """The reviews that a deployment's run has "shown" in its state, and those that it has "sent" on."""

    def __init__(self, survey: Survey) -> None:
        super().__init__(survey.scratch / "reviews.json")

    def lacking(self, mark: Literal["shown", "sent"], reviews: Iterable[Review]) -> list[Review]:
        return [each for each in reviews if self.entries.get(f"{mark} {each.period}") != each.opened_by]

    def record(self, mark: Literal["shown", "sent"], reviews: Iterable[Review]) -> None:
        self.entries |= {f"{mark} {each.period}": each.opened_by for each in reviews}
        self.save()


def _file(survey: Survey, action: Action) -> Path:
    return survey.scratch / f"last-{action}.json"
