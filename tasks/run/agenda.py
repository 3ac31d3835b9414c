"""What is due for a survey, worked out from its folder and its store without reading any unit."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from enum import StrEnum
from pathlib import Path
from zoneinfo import ZoneInfo

from occasio.methods.estimation import METHOD_VERSION
from occasio.schemas.errors import Problem
from occasio.schemas.findings import Finding, Topic
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Draw, Vintage
from occasio.sql.history import History
from occasio.tasks.collect.decision_files import find_decisions, has_unread_decisions, unread_file_findings
from occasio.tasks.draw.due_draws import due_draws
from occasio.tasks.estimate.inputs import current_inputs, why_due
from occasio.tasks.history.continuity import open_history
from occasio.tasks.history.usable_responses import estimated_otherwise
from occasio.tasks.input_files import Checksums
from occasio.tasks.outputs.manifest import DRAFT, PUBLISHED, SERIES, Manifest


class StepKind(StrEnum):
    DRAW = "draw"
    ESTIMATE = "estimate"
    DRAFT = "draft"
    OUTPUTS = "outputs"
    """A period's folder and artifacts, or one of the three series."""


SHOWING = (StepKind.DRAFT, StepKind.OUTPUTS)
"""The steps that store nothing."""


@dataclass(frozen=True)
class DueStep:
    """Two steps are equal only if they are the same work on the same inputs."""

    kind: StepKind
    period: str
    """Or the path of a series."""
    inputs: object = field(default=None, repr=False)
    file: Path | None = None
    """The frame to draw from, or the responses to read. Stored responses need no file."""
    revise: bool = False
    """Use the present settings, though the period was estimated under others."""
    override: str | None = None


class PeriodState(StrEnum):
    UNDRAWN = "frame not drawn yet"
    WAITING = "waiting for responses"
    NEW_RESPONSES = "new responses"
    NEW_DECISIONS = "new decisions"
    DUE = "estimates due"
    ESTIMATED = "estimated"


@dataclass
class Agenda:
    history: History
    checksums: Checksums
    steps: list[DueStep] = field(default_factory=list)
    """In the order in which to take them. Each step taken may make others due."""
    states: dict[str, PeriodState] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    """Files that are in the way. They hold up their own period, and fail the run."""

    @property
    def waiting(self) -> list[str]:
        return [period for period, state in self.states.items() if state == PeriodState.WAITING]


def make_agenda(
    survey: Survey, *, until: str | None = None, revise: bool = False, only: str | None = None
) -> Agenda:
    """What is due up to and including the period `until`, and the revisions that follow from it.

    With `revise`, estimated periods (or `only` one) are estimated anew if the settings or the method
    have changed.
    """
    history = open_history(survey)
    agenda = Agenda(history, Checksums.shared(survey, history))
    responses, decisions = survey.responses(), find_decisions(survey)
    for period, draw in history.draws.items():
        wanted = until is None or period <= until
        file = responses.files.get(period) if wanted and survey.settings.variables else None
        if wanted and period in responses.conflicts:
            agenda.problems.append(responses.conflicts[period])
        decided = wanted and has_unread_decisions(decisions, agenda.checksums, history, draw)
        _plan_estimate(survey, agenda, draw, file, revise and only in (None, period), decided)
    due = due_draws(survey, history, agenda.checksums, responses, until, only)
    agenda.steps += [DueStep(StepKind.DRAW, period, file=frame) for period, frame in due.frames.items()]
    agenda.steps += steps_to_show(manifest := Manifest(survey, history), history)
    agenda.states |= dict.fromkeys(due.undrawn, PeriodState.UNDRAWN)
    agenda.findings += due.findings + unread_file_findings(survey, history, decisions, agenda.states)
    agenda.problems += due.problems
    # New estimates may well mend what stopped the draft.
    will_estimate = any(step.kind == StepKind.ESTIMATE for step in agenda.steps)
    if (draft := manifest.drafts.current) and draft.problems and not will_estimate:
        text = f"No draft release could be composed, so nothing can be approved. {' '.join(draft.problems)}"
        agenda.findings.append(Finding(Topic.APPROVAL, text))
    if responses.files and not survey.settings.variables:
        text = "The responses are not read until a variable is named under [estimates] in survey.toml."
        agenda.findings.append(Finding(Topic.FILE, text))
    estimated = list(history.latest_vintages.values())
    # After an upgrade it is the defaults that have changed, and the first new vintage says how.
    is_current = bool(estimated) and estimated[-1].method == METHOD_VERSION
    if is_current and not revise and estimated_otherwise(estimated[-1].settings, survey.settings):
        text = "The settings for estimates have changed. `occasio run --revise` applies them to past periods."
        agenda.findings.append(Finding(Topic.SETTINGS, text))
    return agenda


def due_period(survey: Survey, moment: datetime) -> str:
    """The latest period that a run scheduled for `moment` may draw, by the survey's own clock."""
    schedule, calendar = survey.settings.schedule, survey.calendar
    today = moment.astimezone(ZoneInfo(schedule.timezone)).date()
    return calendar.shift(calendar.containing(today), schedule.period_offset)


def overdue_period(survey: Survey, agenda: Agenda, moment: datetime) -> str | None:
    """The period of the next draw's frame, if that is missing although its days of grace are over."""
    latest = agenda.history.latest
    expected = due_period(survey, moment - timedelta(days=survey.settings.schedule.grace_days))
    following = survey.calendar.shift(latest.period, 1) if latest else min(agenda.states, default=expected)
    late = following <= expected and following not in agenda.states
    return survey.settings.frame_calendar.holding(following) if late else None


def _plan_estimate(
    survey: Survey, agenda: Agenda, draw: Draw, file: Path | None, revise: bool, decided: bool
) -> None:
    """Note a drawn period's state, and add a step for it if one is due. `decided`: it has new decisions."""
    history, period = agenda.history, draw.period
    vintage, stored = history.vintage_of(draw), history.responses_to(draw)
    inputs = current_inputs(survey, history, draw, revise=revise)
    checksum = None if file is None else agenda.checksums.of(file)
    unread = not stored or (stored[-1].checksum, stored[-1].read_against) != (
        checksum,
        history.sample_of(draw),
    )
    # Other settings may read the same file otherwise.
    other_columns = (
        stored and vintage is None and stored[-1].variables != list(survey.settings.answer_columns)
    )
    if file is not None and (unread or other_columns or inputs.revises or inputs.why_read_again):
        state = PeriodState.NEW_RESPONSES
    elif decided or why_due(history, inputs):
        state, file = PeriodState.NEW_DECISIONS if decided else PeriodState.DUE, None
    else:
        agenda.states[period] = PeriodState.ESTIMATED if vintage else PeriodState.WAITING
        if stored and stored[-1].entry not in [each.entry for each in inputs.responses]:
            agenda.findings.append(_held_back(survey, period, stored[-1].response_rate, vintage))
        return
    agenda.states[period] = state
    made_from = (inputs, checksum, stored, history.decisions_on(draw))
    agenda.steps.append(DueStep(StepKind.ESTIMATE, period, made_from, file, inputs.revises))


def steps_to_show(manifest: Manifest, history: History) -> Iterator[DueStep]:
    """What is stored but not shown yet. The draft comes first, as the outputs' figures are from it."""
    if manifest.drafts.is_due:
        yield DueStep(StepKind.DRAFT, DRAFT, history.last_own_entry)
    for period, key in manifest.period_keys.items():
        if manifest.owes_artifacts(period) or not manifest.is_current(period, key):
            yield DueStep(StepKind.OUTPUTS, period, key)
    if history.vintages and not manifest.is_current(SERIES, manifest.series_key):
        yield DueStep(StepKind.OUTPUTS, SERIES, manifest.series_key)
    if history.vintages and not manifest.is_current(DRAFT, manifest.draft_key):
        yield DueStep(StepKind.OUTPUTS, DRAFT, manifest.draft_key)
    if manifest.published_is_stale():
        yield DueStep(StepKind.OUTPUTS, PUBLISHED)


def _held_back(survey: Survey, period: str, rate: float, vintage: Vintage | None) -> Finding:
    minimum = survey.settings.responses.minimum_rate
    if rate >= minimum and rate > 0:
        return Finding(
            Topic.WAITING, f"{period} waits for the responses of the period before it.", warning=False
        )
    outcome = "Its earlier estimates stand" if vintage else "It is not published yet"
    return Finding(
        Topic.RESPONSE_RATE, f"{period} has a response rate of {rate:.0%} and needs {minimum:.0%}. {outcome}."
    )
