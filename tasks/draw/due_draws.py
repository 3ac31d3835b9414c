"""Which periods are due to be drawn, and from which files."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from occasio.schemas.discovery import Found
from occasio.schemas.errors import Problem
from occasio.schemas.findings import Finding, Topic
from occasio.schemas.survey import Survey, missing_file
from occasio.sql.history import History
from occasio.tasks.history.usable_responses import must_wait
from occasio.tasks.input_files import Checksums


@dataclass
class DueDraws:
    frames: dict[str, Path] = field(default_factory=dict)
    """The periods to draw, in order, each with its frame."""
    undrawn: list[str] = field(default_factory=list)
    """Those, and the later periods that a file is waiting for."""
    findings: list[Finding] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)


def due_draws(
    survey: Survey,
    history: History,
    checksums: Checksums,
    responses: Found,
    until: str | None,
    asked: str | None,
) -> DueDraws:
    """What to draw up to `until`. `asked` is that period if a person named it, and not a schedule."""
    frames, due = survey.frames(), DueDraws()
    periods = sorted((frames.files.keys() | frames.conflicts.keys()) - history.draws.keys())
    due.findings += _changed_frames(survey, history, checksums, frames)
    if survey.settings.shares_frames and periods:
        answered = {*responses.files, *responses.conflicts}
        wanted = answered.intersection(periods).union([asked] if asked else [])
        start = next(iter(history.draws), None) or min(wanted, default=periods[0])
        if until is None:
            until = _after_last_responses(survey, history, answered, start)
            due.findings += _how_to_go_on(survey, history, periods, until)
        periods = _awaited(survey, history, [p for p in periods if p >= start], answered, until)
    _take_in_order(survey, history, frames, periods, until, due)
    if asked is not None and asked not in (*history.draws, *due.undrawn, *periods):
        due.problems.append(_not_drawable(survey, frames, asked))
    due.findings += _unread_files(survey, history, frames, responses, due)
    return due


def _after_last_responses(survey: Survey, history: History, answered: set[str], start: str) -> str:
    """How far a run by hand goes. A frame that serves a year is no sign that each of its months has come."""
    stored = (period for period, draw in history.draws.items() if history.responses_to(draw))
    return max([start, *(survey.calendar.shift(period, 1) for period in (*answered, *stored))])


def _how_to_go_on(survey: Survey, history: History, periods: list[str], until: str) -> Iterator[Finding]:
    latest = history.latest
    if latest and until < (following := survey.calendar.shift(latest.period, 1)) and following in periods:
        text = (
            f"{following} is drawn once {latest.period} has a responses file, "
            f"or by `occasio run --period {following}`."
        )
        yield Finding(Topic.WAITING, text, warning=False)


def _awaited(
    survey: Survey, history: History, periods: list[str], answered: set[str], until: str
) -> list[str]:
    """Of the periods that shared frames serve: those that are due or answered, and a new frame's first."""
    frame_of, latest = survey.settings.frame_calendar.holding, history.latest
    begun, awaited = {frame_of(period) for period in history.draws}, []
    for period in periods:
        is_ahead = latest is None or period > latest.period
        if frame_of(period) not in begun or (is_ahead and (period <= until or period in answered)):
            awaited.append(period)
            begun.add(frame_of(period))
    return awaited


def _take_in_order(
    survey: Survey, history: History, frames: Found, periods: list[str], until: str | None, due: DueDraws
) -> None:
    latest = history.latest
    held = steered = must_wait(survey.settings, history, latest)
    for period in periods:
        conflict = frames.conflicts.get(period)
        if latest and period < latest.period:
            file = conflict.file if conflict else survey.shown(frames.files[period])
            cause = f"{period} cannot be drawn after {latest.period}, since periods are drawn in order"
            due.problems.append(Problem(file, cause, "Move the file out of the folder."))
            continue
        due.undrawn.append(period)
        if held or (until is not None and period > until):
            continue
        if conflict:
            due.problems.append(conflict)
            held = True
        else:
            due.frames[period] = frames.files[period]
    if latest and steered and due.undrawn:
        text = f"The next draw is steered by the responses for {latest.period}, and waits for them."
        due.findings.append(Finding(Topic.WAITING, text, warning=False))


def _not_drawable(survey: Survey, frames: Found, period: str) -> Problem:
    if period in frames.files:
        cause = f"{period} cannot be drawn, since a later period has been"
        return Problem("", cause, "Periods are drawn in order: name a later one.")
    return missing_file(survey.settings.frame.path_for(period), period)


def _changed_frames(
    survey: Survey, history: History, checksums: Checksums, frames: Found
) -> Iterator[Finding]:
    """A file is compared with the last draw that it served."""
    served = {frames.files[period]: draw for period, draw in history.draws.items() if period in frames.files}
    for file, draw in served.items():
        if (
            checksums.of(file) == draw.checksum
            or draw.settings.frame_calendar != survey.settings.frame_calendar
        ):
            continue
        remedy = "Put the first file back, or move this one away."
        if draw is history.latest:
            following = survey.calendar.shift(draw.period, 1)
            serves_on = frames.files.get(following) == file
            otherwise = f"{following} is drawn from the file as it is" if serves_on else remedy[:-1].lower()
            remedy = f"If the first file was wrong, use `occasio redraw`; otherwise {otherwise}."
        yield Finding(
            Topic.FRAME_CHANGED, f"{survey.shown(file)} has changed since its draw, which stands. {remedy}"
        )


def _unread_files(
    survey: Survey, history: History, frames: Found, responses: Found, due: DueDraws
) -> Iterator[Finding]:
    # After a change of frame.frequency, the frames that were drawn from no longer fit the pattern.
    used = tuple(f"{draw.file} " for draw in history.all_draws)
    for text in (*(text for text in frames.near_misses if not text.startswith(used)), *responses.near_misses):
        yield Finding(Topic.FILE, text)
    for period, path in responses.files.items():
        if period not in history.draws and period not in due.undrawn:
            why = "the survey has started after it" if period in frames.files else f"{period} has no frame"
            yield Finding(Topic.FILE, f"{survey.shown(path)} is not read, since {why}.")
