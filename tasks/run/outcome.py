"""How a run ended: the name of its state, and what an operator is told."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from enum import StrEnum
from zoneinfo import ZoneInfo

from occasio.schemas.errors import InputError, OccasioError
from occasio.schemas.findings import Finding, Topic
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Review
from occasio.tasks.history.usable_responses import usable_responses
from occasio.tasks.run.agenda import SHOWING, Agenda, StepKind, overdue_period
from occasio.tasks.run.failures import BadInput, Failure
from occasio.tasks.run.loop import Work

STORE_IS_SOUND = "The store itself is sound, and needs no restoring."
_MOST_DOUBTS = 3


class RunState(StrEnum):
    """The names of the states in Prefect. docs/how-to/runbook.md says what to do about each."""

    COMPLETED = "Completed"
    NOTHING_DUE = "NothingDue"
    WAITING_FOR_RESPONSES = "WaitingForResponses"
    NEEDS_REVIEW = "NeedsReview"
    CHECK_FILES = "CheckFiles"
    DRAWN = "Drawn"
    ESTIMATED = "Estimated"
    UNCHANGED = "Unchanged"
    APPROVED = "Approved"
    BACKED_UP = "BackedUp"
    VERIFIED = "Verified"
    AWAITS_REVIEW = "AwaitsReview"
    SETTLED = "Settled"
    FRAME_OVERDUE = "FrameOverdue"
    RESPONSES_OVERDUE = "ResponsesOverdue"
    BAD_FRAME = "BadFrame"
    BAD_RESPONSES = "BadResponses"
    BAD_SETTINGS = "BadSettings"
    BAD_INPUT = "BadInput"
    FAILED = "Failed"


@dataclass(frozen=True)
class Outcome:
    """All of it may be shown in Prefect."""

    state: RunState
    message: str
    error: OccasioError | None = None
    """Set if the state is a failure."""
    done: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def failure_state(error: OccasioError, kind: StepKind | None = None) -> RunState:
    """`Failed` is kept for what is not the fault of a file or a request."""
    if error.exit_status != InputError.exit_status:
        return RunState.FAILED
    by_kind = {StepKind.DRAW: RunState.BAD_FRAME, StepKind.ESTIMATE: RunState.BAD_RESPONSES}
    return by_kind.get(kind or StepKind.OUTPUTS, RunState.BAD_INPUT)


def failed(error: OccasioError, state: RunState | None = None) -> Outcome:
    return Outcome(state or failure_state(error), str(error), error, problems=str(error).splitlines())


def outcome_of(
    survey: Survey, work: Work, reviews: Mapping[str, Review], new: list[Review], moment: datetime | None
) -> Outcome:
    """`new` are the reviews that no run has shown yet. Without a `moment`, nothing is overdue."""
    agenda, errors = work.agenda, work.errors
    # A frame or responses that were refused are not late as well.
    overdue = overdue_files(survey, agenda, moment) if moment and not errors else {}
    warnings = [finding.text for finding in work.findings if finding.warning]
    done = _done_in_words(work)
    waiting = [f"Waiting for responses: {', '.join(agenda.waiting)}."] * bool(agenda.waiting)
    in_doubt = doubts_in_words(reviews, new)
    problems = [*(line for error in errors for line in str(error).splitlines()), *overdue.values()]

    def ending(state: RunState, sentences: list[str], error: OccasioError | None = None) -> Outcome:
        return Outcome(state, " ".join(sentences), error, work.said, problems, warnings)

    if errors:
        state, error = _failure(work, errors)
        return ending(state, [str(error), *done, *in_doubt], error)
    # Whoever overrides the gate is watching, and wants to see that it worked.
    if overdue and not new and not any(step.override for step in work.done):
        text = " ".join(overdue.values())
        return ending(next(iter(overdue)), [*done, text, *in_doubt], Failure(text))
    rest = [*(done or ["Nothing was due."]), *overdue.values(), *waiting, *warnings]
    if new or _is_current(reviews, agenda, work):
        return ending(RunState.NEEDS_REVIEW, [*in_doubt, *rest])
    if on_files(work.findings):
        return ending(RunState.CHECK_FILES, [*rest, *in_doubt])
    return ending(
        RunState.WAITING_FOR_RESPONSES if waiting else RunState.COMPLETED if done else RunState.NOTHING_DUE,
        rest + in_doubt,
    )


def _done_in_words(work: Work) -> list[str]:
    """What was stored. The outputs follow from that, and are named only if they are all that was done."""
    stored = [f"{step.kind} {step.period}" for step in work.done if step.kind not in SHOWING]
    return [f"Done: {', '.join(stored) or 'wrote the outputs anew'}."] * bool(work.done)


def overdue_responses(survey: Survey, agenda: Agenda, moment: datetime) -> list[str]:
    """The periods that lack enough responses although `responses.due_days` have passed since their end.

    A period that never got any is let go once the estimates have moved a whole window beyond it.
    """
    settings, calendar, history = survey.settings, survey.calendar, agenda.history
    if settings.responses.due_days is None or not settings.variables:
        return []
    today = moment.astimezone(ZoneInfo(settings.schedule.timezone)).date()
    estimated = max(history.latest_vintages, default="")
    return [
        period
        for period in agenda.waiting
        if today > calendar.last_day(period) + timedelta(days=settings.responses.due_days)
        and usable_responses(history, history.draws[period], settings.responses.minimum_rate) is None
        and calendar.shift(period, settings.estimates.window) > estimated
    ]


def on_files(findings: Iterable[Finding]) -> list[Finding]:
    """Those that ask someone to see to a file."""
    return [finding for finding in findings if finding.topic in (Topic.FILE, Topic.FRAME_CHANGED)]


def overdue_files(survey: Survey, agenda: Agenda, moment: datetime) -> dict[RunState, str]:
    """What is late, by the name of its state."""
    late, settings = {}, survey.settings
    if period := overdue_period(survey, agenda, moment):
        expected = settings.frame.path.replace("{period}", period)
        late[RunState.FRAME_OVERDUE] = f"The frame for {period} is overdue. Put it at {expected}."
    if periods := overdue_responses(survey, agenda, moment):
        expected = ", ".join(settings.responses.path.replace("{period}", each) for each in periods)
        late[RunState.RESPONSES_OVERDUE] = (
            f"The responses for {', '.join(periods)} are overdue: none or too few are in. "
            f"Put them at {expected}."
        )
    if late:
        # The file may be there under a wrong name.
        hints = [finding.text for finding in agenda.findings if finding.topic == Topic.FILE]
        last = next(reversed(late))
        late[last] = " ".join([late[last], *hints])
    return late


def _failure(work: Work, errors: list[OccasioError]) -> tuple[RunState, OccasioError]:
    kind = BadInput if all(error.exit_status == 2 for error in errors) else Failure
    error = kind("\n".join(map(str, errors)), "\n".join(each.details for each in errors))
    return failure_state(error, next(iter(work.failures), None)), error


def _is_current(reviews: Mapping[str, Review], agenda: Agenda, work: Work) -> bool:
    """An old period's doubt is listed, and bars its approval, but does not colour every later run."""
    return bool(reviews.keys() & {*work.estimated, max(agenda.history.latest_vintages, default="")})


def doubts_in_words(reviews: Mapping[str, Review], new: list[Review]) -> list[str]:
    sentences = []
    if new:
        sentences.append(f"Needs review: {', '.join(review.period for review in new)}.")
        doubts = [f"{review.period}: {doubt}" for review in new for doubt in review.doubts]
        sentences += doubts[-_MOST_DOUBTS:]
    if known := [period for period, review in reviews.items() if review not in new]:
        sentences.append(f"Still needs review: {', '.join(known)}.")
    return sentences
