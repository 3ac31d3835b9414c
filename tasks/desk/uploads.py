"""A frame or a responses file that is sent in: kept aside, tried as `check` would, and then put in place."""

import hashlib
import re
import secrets
import time
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path

from occasio.schemas.atomic import write_atomically
from occasio.schemas.discovery import Found, extension_of
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.periods import Calendar
from occasio.schemas.survey import Survey
from occasio.sql.history import History
from occasio.tasks.desk.replacing import one_at_a_time, place_of, present_files, put_in_place, without_waiting
from occasio.tasks.draw import drawing, gate
from occasio.tasks.draw.job import new_job
from occasio.tasks.input_files import file_state
from occasio.tasks.run.agenda import make_agenda
from occasio.tasks.run.outcome import on_files
from occasio.tasks.run.trial import Trial, trials

MOST_BYTES = 500 * 10**6
_KEPT_SECONDS = 24 * 3600


class InputKind(StrEnum):
    FRAME = "frame"
    RESPONSES = "responses"

    def calendar(self, survey: Survey) -> Calendar:
        return survey.settings.frame_calendar if self == InputKind.FRAME else survey.calendar


@dataclass(frozen=True)
class Upload:
    """Its own name is dropped but for the extension, so no name ever becomes a path."""

    survey: Survey
    kind: InputKind
    period: str
    """As the file is named: a frame may be a whole year's."""
    ticket: str
    """Its name while it is kept aside."""

    def __post_init__(self) -> None:
        if not (calendar := self.kind.calendar(self.survey)).is_period(self.period):
            raise InputError(
                Problem("", "That is not a period for this file", f"Write it like {calendar.example}.")
            )
        if not re.fullmatch(r"[0-9a-f]{32}", self.ticket.removesuffix(extension_of(self.ticket))):
            raise InputError(Problem("", "This form names no file that was sent in", "Send the file again."))

    @property
    def path(self) -> Path:
        return self.survey.scratch / "incoming" / self.ticket

    @property
    def target(self) -> Path:
        section = (
            self.survey.settings.frame if self.kind == InputKind.FRAME else self.survey.settings.responses
        )
        return place_of(self.survey, section.path, self.period, extension_of(self.ticket))

    @property
    def periods(self) -> list[str]:
        """Those of the survey that it serves."""
        return self.survey.calendar.within(self.period)

    @property
    def present(self) -> list[Path]:
        """The file that it would replace, if any."""
        found = self.survey.frames() if self.kind == InputKind.FRAME else self.survey.responses()
        return present_files(found, self.periods[0])

    @property
    def present_state(self) -> str:
        """Changes whenever that file does."""
        return hashlib.sha256(repr([file_state(path) for path in self.present]).encode()).hexdigest()


@dataclass(frozen=True)
class Verdict:
    trial: Trial
    replaces: str
    """The upload's `present_state` when it was tried."""
    takes_a_reason: bool = False
    """A frame that only the gate stops."""


def keep_aside(survey: Survey, kind: InputKind, period: str, name: str, content: bytes) -> Upload:
    if not (extension := extension_of(name)):
        remedy = "Choose a CSV, Excel, Parquet, SAS, Stata or SPSS file, whose name has its usual ending."
        raise InputError(Problem("", "The file is of no kind that can be read", remedy))
    upload = Upload(survey, kind, period, secrets.token_hex(16) + extension)
    for forgotten in upload.path.parent.glob("*"):
        if forgotten.stat().st_mtime < time.time() - _KEPT_SECONDS:
            forgotten.unlink(missing_ok=True)
    write_atomically(upload.path, content)
    return upload


def try_upload(upload: Upload) -> Verdict:
    """What `check` would say of the file if it were in place. A file that is refused is not kept."""
    replaces, plain = upload.present_state, without_waiting(upload.survey)
    survey = _WithUpload(plain.path, plain.settings, plain.text, upload)
    agenda, shown = make_agenda(survey), survey.shown(upload.path)
    tried = list(trials(survey, agenda, only=upload.path))
    trial = tried[0] if tried else _untried(survey, agenda.history, upload)
    trial.findings += [each for each in on_files(agenda.findings) if shown in each.text]
    takes_a_reason = (
        bool(trial.problems)
        and upload.kind == InputKind.FRAME
        and _passes_with_a_reason(survey, agenda.history, trial.period, upload.path)
    )
    if trial.problems and not takes_a_reason:
        upload.path.unlink()
    return Verdict(trial, replaces, takes_a_reason)


def accept_upload(upload: Upload, replaces: str) -> None:
    """Put the file in place, unless someone has changed the one that it was to replace."""
    with one_at_a_time(upload.survey):
        used = upload.path.with_name(f"{upload.ticket}.used")
        if used.exists():
            return
        if not upload.path.exists() or upload.present_state != replaces:
            cause = (
                "has been changed since your file was checked" if upload.path.exists() else "was not replaced"
            )
            raise InputError(
                Problem(upload.survey.shown(upload.target), f"it {cause}", "Send your file in again.")
            )
        put_in_place(upload.survey, upload.path, upload.target, upload.present)
        # A form that is sent twice then does no harm.
        used.touch()


@dataclass(frozen=True)
class _WithUpload(Survey):
    """The survey as it would be with the file in place."""

    upload: Upload | None = None

    def frames(self) -> Found:
        return self._with_upload(super().frames(), InputKind.FRAME)

    def responses(self) -> Found:
        return self._with_upload(super().responses(), InputKind.RESPONSES)

    def shown(self, path: Path) -> str:
        return super().shown(self.upload.target if self.upload and path == self.upload.path else path)

    def _with_upload(self, found: Found, kind: InputKind) -> Found:
        if self.upload is None or self.upload.kind != kind:
            return found
        files = {**found.files, **dict.fromkeys(self.upload.periods, self.upload.path)}
        return replace(found, files=dict(sorted(files.items())))


def _untried(survey: Survey, history: History, upload: Upload) -> Trial:
    """For a file that would give a run nothing to do."""
    trial = Trial(upload.periods[-1], summary="it would change no sample and no estimate")
    try:
        if upload.kind == InputKind.FRAME:
            drawing.validate_frame(new_job(survey, history, trial.period), upload.path)
        elif trial.period not in history.draws:
            raise InputError(Problem("", f"{trial.period} has no frame", "Send its frame in first."))
    except InputError as error:
        trial.problems = error.problems
    return trial


def _passes_with_a_reason(survey: Survey, history: History, period: str, path: Path) -> bool:
    job = new_job(survey, history, period, override="a trial")
    try:
        frame = drawing.update_prns(job, drawing.validate_frame(job, path))
        gate.check_frame(job, frame)
        drawing.select(job, frame)
    except InputError:
        return False
    return True
