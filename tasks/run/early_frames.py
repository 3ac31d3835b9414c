"""Trying the frames that have come before their time, while there is still time to get better ones."""

import hashlib
from functools import partial
from pathlib import Path

from occasio.schemas.errors import OccasioError
from occasio.schemas.findings import Finding, Topic
from occasio.schemas.survey import Survey
from occasio.sql.history import History
from occasio.tasks.input_files import JsonCache, file_state
from occasio.tasks.run.agenda import Agenda, PeriodState
from occasio.tasks.run.failures import BadInput, clear_problem, guarded


def try_early_frames(survey: Survey, agenda: Agenda) -> list[Finding]:
    """A warning for each that would be refused. A frame is read once, and again when anything has changed."""
    tried = _tried(survey)
    for period, (path, key) in _waiting(survey, agenda).items():
        if _verdict(tried, period, key) is None:
            try:
                guarded(survey, period, partial(_try, survey, agenda.history, period, path))
            except BadInput as error:
                tried.entries[period] = [key, " ".join(str(error).splitlines())]
            except OccasioError:
                # It is still arriving, say. That is for the run that needs it to tell.
                continue
            else:
                tried.entries[period] = [key, ""]
                clear_problem(survey, period)
            tried.save()
    return known_faults(survey, agenda)


def known_faults(survey: Survey, agenda: Agenda) -> list[Finding]:
    """The same warnings, as far as a run has found them. It reads no frame."""
    tried = _tried(survey)
    return [
        Finding(Topic.FILE, f"The frame for {period} is not due yet, but would be refused. {fault}")
        for period, (_, key) in _waiting(survey, agenda).items()
        if (fault := _verdict(tried, period, key))
    ]


def _waiting(survey: Survey, agenda: Agenda) -> dict[str, tuple[Path, str]]:
    """By the first period that each serves, with a key for all that its trial depends on."""
    history, frames = agenda.history, survey.frames().files
    seen = {*(frames.get(period) for period in history.draws), *(step.file for step in agenda.steps)}
    waiting = {}
    for period, state in agenda.states.items():
        if state == PeriodState.UNDRAWN and (path := frames.get(period)) and path not in seen:
            seen.add(path)
            made_from = (survey.text, file_state(path), history.latest and history.latest.entry)
            waiting[period] = path, hashlib.sha256(repr(made_from).encode()).hexdigest()
    return waiting


def _try(survey: Survey, history: History, period: str, path: Path) -> None:
    # A command with nothing to do should not pay for these.
    from occasio.tasks.draw import drawing, gate
    from occasio.tasks.draw.job import new_job

    job = new_job(survey, history, period)
    frame = drawing.validate_frame(job, path)
    # The gate compares a frame with the one just before it.
    if history.latest and period == survey.calendar.shift(history.latest.period, 1):
        gate.check_frame(job, drawing.update_prns(job, frame))


def _tried(survey: Survey) -> JsonCache:
    return JsonCache(survey.scratch / "early-frames.json")


def _verdict(tried: JsonCache, period: str, key: str) -> str | None:
    match tried.entries.get(period):
        case [known, str(fault)] if known == key:
            return fault
    return None
