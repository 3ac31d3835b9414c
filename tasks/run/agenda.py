"""What is due for a survey, worked out from its folder and its store without reading any unit."""

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

from occasio.methods.estimation.version import METHOD_VERSION
from occasio.schemas.errors import Problem
from occasio.schemas.findings import Finding, counted
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Catalogue, Draw
from occasio.tasks.collect.decision_files import (
    decisions_for,
    find_decisions,
    has_unread_decisions,
    unread_file_findings,
)
from occasio.tasks.draw.due_draws import due_draws
from occasio.tasks.estimate.inputs import rests_on, revised_since
from occasio.tasks.estimate.prices.chain import left_behind
from occasio.tasks.history.continuity import open_catalogue
from occasio.tasks.history.usable_responses import basis_of, estimated_otherwise, why_revise
from occasio.tasks.input_files import Checksums
from occasio.tasks.outputs.freshness import Stamps


@dataclass(frozen=True)
class Step:
    kind: Literal["draw", "estimate", "outputs"]
    period: str
    file: Path | None = None
    """The frame to draw from, or the responses to read. Stored responses need no file."""
    revise: bool = False
    """Use the present settings, though the period was published under others."""


@dataclass
class Agenda:
    catalogue: Catalogue
    checksums: Checksums
    steps: list[Step] = field(default_factory=list)
    """In the order in which to take them. Each step taken may make others due."""
    states: dict[str, str] = field(default_factory=dict)
    """Each known period's state, in words."""
    waiting: list[str] = field(default_factory=list)
    """The periods that wait for responses."""
    findings: list[Finding] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    """Files that are in the way. They hold up their own period, and fail the run."""
    left_behind: Collection[str] = ()
    """The periods whose price index rests on a link, weights or a reference that has changed."""


def make_agenda(
    survey: Survey, *, until: str | None = None, revise: bool = False, only: str | None = None
) -> Agenda:
    """What is due up to and including the period `until`, and the revisions that follow from it.

    With `revise`, published periods (or `only` one) are estimated anew if the settings or the method
    have changed.
    """
    catalogue = open_catalogue(survey)
    agenda = Agenda(catalogue, Checksums(survey), left_behind=left_behind(survey, catalogue))
    responses, stamps = survey.responses(), Stamps(survey, catalogue)
    decisions = find_decisions(survey)
    for period, draw in catalogue.draws.items():
        wanted = until is None or period <= until
        file = responses.files.get(period) if wanted and survey.settings.variables else None
        if wanted and period in responses.conflicts:
            agenda.problems.append(responses.conflicts[period])
        decided = wanted and has_unread_decisions(decisions, agenda.checksums, catalogue, draw)
        if not _plan_estimate(survey, agenda, draw, file, revise and only in (None, period), decided):
            agenda.steps += [] if stamps.is_current(draw) else [Step("outputs", period)]
    due = due_draws(survey, catalogue, agenda.checksums, responses, until, only)
    agenda.steps += [Step("draw", period, frame) for period, frame in due.frames.items()]
    agenda.states |= dict.fromkeys(due.undrawn, "frame not drawn yet")
    agenda.findings += due.findings + unread_file_findings(survey, catalogue, decisions, agenda.states)
    agenda.problems += due.problems
    if responses.files and not survey.settings.variables:
        text = "The responses are not read until a variable is named under [estimates] in survey.toml."
        agenda.findings.append(Finding("file", text))
    published = [vintage for draw in catalogue.draws.values() if (vintage := catalogue.vintage_of(draw))]
    if published and not revise and estimated_otherwise(published[-1].settings, survey.settings):
        text = "The settings for estimates have changed. `occasio run --revise` applies them to past periods."
        agenda.findings.append(Finding("settings", text))
    if not revise and (older := sum(vintage.method < METHOD_VERSION for vintage in published)):
        text = (
            f"{counted(older, 'period')} kept the figures of an older method. "
            f"`occasio run --revise` estimates them again by method {METHOD_VERSION}."
        )
        agenda.findings.append(Finding("method", text, warning=False))
    return agenda


def due_period(survey: Survey, moment: datetime) -> str:
    """The latest period that a run scheduled for `moment` may draw, by the survey's own clock."""
    schedule, calendar = survey.settings.schedule, survey.calendar
    today = moment.astimezone(ZoneInfo(schedule.timezone)).date()
    return calendar.shift(calendar.containing(today), schedule.period_offset)


def overdue_period(survey: Survey, agenda: Agenda, moment: datetime) -> str | None:
    """The period of the next draw's frame, if that is missing although its days of grace are over."""
    latest = agenda.catalogue.latest
    expected = due_period(survey, moment - timedelta(days=survey.settings.schedule.grace_days))
    following = survey.calendar.shift(latest.period, 1) if latest else min(agenda.states, default=expected)
    late = following <= expected and following not in agenda.states
    return survey.settings.frame_calendar.holding(following) if late else None


def _plan_estimate(
    survey: Survey, agenda: Agenda, draw: Draw, file: Path | None, revise: bool, decided: bool
) -> bool:
    """Note a drawn period's state, and add a step for it if one is due. `decided`: it has new decisions."""
    catalogue, settings, period = agenda.catalogue, survey.settings, draw.period
    vintage, stored = catalogue.vintage_of(draw), catalogue.responses_to(draw)
    outdated = revise and vintage is not None and why_revise(vintage, settings) is not None
    if file is not None:
        read = (agenda.checksums.of(file), catalogue.sample_of(draw))
        unread = not stored or (stored[-1].checksum, stored[-1].read_against) != read
        if unread or outdated or (vintage is None and stored[-1].variables != list(settings.answer_columns)):
            agenda.states[period] = "new responses"
            agenda.steps.append(Step("estimate", period, file, outdated))
            return True
    window = (vintage.settings if vintage else settings).estimates.window
    basis = [each.entry for each in basis_of(catalogue, draw, window, settings.responses.minimum_rate)]
    inputs = (basis, decisions_for(catalogue, draw, window))
    stands = (
        vintage is not None
        and (vintage.responses, vintage.decisions) == inputs
        and period not in agenda.left_behind
        and not revised_since(
            vintage, catalogue, rests_on(vintage.settings, survey.calendar, catalogue, draw)
        )
    )
    if decided or (basis and (outdated or not stands)):
        agenda.states[period] = "new decisions" if decided else "estimates due"
        agenda.steps.append(Step("estimate", period, revise=outdated))
        return True
    agenda.states[period] = "estimated" if vintage else "waiting for responses"
    if vintage is None:
        agenda.waiting.append(period)
    if stored and stored[-1].entry not in basis:
        agenda.findings.append(
            _held_back(survey, period, stored[-1].response_rate, published=vintage is not None)
        )
    return False


def _held_back(survey: Survey, period: str, rate: float, *, published: bool) -> Finding:
    minimum = survey.settings.responses.minimum_rate
    if rate >= minimum and rate > 0:
        return Finding("waiting", f"{period} waits for the responses of the period before it.", warning=False)
    outcome = "Its earlier estimates stand" if published else "It is not published yet"
    return Finding(
        "response-rate", f"{period} has a response rate of {rate:.0%} and needs {minimum:.0%}. {outcome}."
    )
