"""Holding a request to what its sender could see.

A request may wait behind other runs, or be retried a month later. By then "the latest period" is another.
"""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Topic
from occasio.schemas.survey import Survey
from occasio.sql.history import History
from occasio.tasks.history.continuity import open_history
from occasio.tasks.input_files import changed_at
from occasio.tasks.run.failures import with_retries

_ASK_AGAIN = "Look at the survey as it is now, and send a new request that names the period."

UNUSED_OVERRIDE = Finding(
    Topic.OVERRIDE, "The override was not used, as its frame was not due. It is not kept for a later run."
)
LAPSED_OVERRIDE = Finding(
    Topic.OVERRIDE,
    "The override was not used, as the frame that it was meant for may have been drawn or replaced since. "
    "If it is still needed, start a custom run.",
)


@dataclass(frozen=True)
class Submission:
    moment: datetime = field(default_factory=lambda: datetime.now(UTC))
    retried: bool = False

    def last_entry(self, history: History) -> int:
        """Of the store as it stood when the request was sent."""
        moment = self.moment.astimezone(UTC).replace(tzinfo=None)
        return int(history.select("operations.last_entry_by", moment=moment)[0]["entry"])

    def predates(self, file: Path) -> bool:
        return changed_at(file) > self.moment.timestamp()


def check_top_up(history: History, sent: Submission, period: str, file: Path, *, named: bool) -> None:
    """Which period had the latest responses file at an earlier time cannot be known."""
    if history.sample_of(history.draws[period]) > sent.last_entry(history):
        raise _overtaken(f"The sample of {period} has changed", "added")
    if not named and (sent.retried or sent.predates(file)):
        raise _overtaken("Another period's responses may have come", "added")


def check_redraw(history: History, sent: Submission) -> None:
    """The latest period may be another one by now, and in the field."""
    if sent.retried:
        raise InputError(Problem("", "A retry does not draw again", _ASK_AGAIN))
    if history.latest and history.sample_of(history.latest) > sent.last_entry(history):
        raise _overtaken(f"The sample of {history.latest.period} is new", "drawn again")


def override_lapses(survey: Survey, sent: Submission, period: str | None) -> bool:
    """Whether it could let a frame through that its sender has not seen."""
    history, frames = with_retries(lambda: open_history(survey)), survey.frames().files
    if period is None and (
        sent.retried or (history.latest and history.latest.entry > sent.last_entry(history))
    ):
        return True
    meant = period or min(frames.keys() - history.draws.keys(), default="")
    return meant in frames and sent.predates(frames[meant])


def _overtaken(what: str, verb: str) -> InputError:
    return InputError(Problem("", f"{what} since this request was sent, so nothing was {verb}", _ASK_AGAIN))
