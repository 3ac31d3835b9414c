"""What a survey needs from an operator, the most urgent first. Nothing here names a unit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

from occasio.schemas.errors import InputError
from occasio.schemas.survey import Survey
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.tasks.collect.decision_files import find_decisions
from occasio.tasks.release.draft_record import DraftRecord, Drafts
from occasio.tasks.run.agenda import Agenda, StepKind
from occasio.tasks.run.early_frames import known_faults
from occasio.tasks.run.journal import Action, Ending, input_states
from occasio.tasks.run.loop import RunRequest, Work, next_step
from occasio.tasks.run.outcome import STORE_IS_SOUND, RunState, on_files, overdue_files
from occasio.tasks.run.restore import is_at_risk

_AGAIN = "Then run the survey again."
REMEDIES: dict[str, str] = {
    RunState.BAD_FRAME: f"Get a correct frame, or do as the problem says. {_AGAIN}",
    RunState.BAD_RESPONSES: f"Replace the file that is at fault. Later estimates wait for it. {_AGAIN}",
    RunState.BAD_SETTINGS: f"Correct survey.toml. {_AGAIN}",
    RunState.BAD_INPUT: "Do as the problem says, and try again.",
    RunState.FAILED: "Mend the problem, which the runbook explains, and try again.",
    RunState.FRAME_OVERDUE: "Ask for the frame that is overdue.",
    RunState.RESPONSES_OVERDUE: "Chase the responses that are overdue.",
    RunState.CHECK_FILES: "See to the file that the warning names.",
}
_TITLES: dict[str, str] = {
    RunState.BAD_FRAME: "The frame was refused",
    RunState.BAD_RESPONSES: "The responses were refused",
    RunState.BAD_SETTINGS: "The settings cannot be read",
    RunState.BAD_INPUT: "Something is in the way",
    RunState.FRAME_OVERDUE: "A frame is overdue",
    RunState.RESPONSES_OVERDUE: "Responses are overdue",
    RunState.CHECK_FILES: "A file needs checking",
}
_WANT_A_FILE = (
    RunState.BAD_FRAME,
    RunState.BAD_RESPONSES,
    RunState.FRAME_OVERDUE,
    RunState.RESPONSES_OVERDUE,
)
_MOST_REVIEWS = 3


class Urgency(IntEnum):
    WAITING = 0
    """For someone outside the office."""
    ROUTINE = 1
    ATTENTION = 2


@dataclass(frozen=True)
class NextStep:
    title: str
    """The survey's state, while this step is its first."""
    text: str
    urgency: Urgency = Urgency.ATTENTION
    reasons: Sequence[str] = ()
    form: Action | None = None
    report: str | None = None
    """The period whose report to read."""
    lists: str | None = None
    """The period whose lists say whom to call."""
    takes_a_file: bool = False
    may_be_overridden: bool = False


def next_steps(
    survey: Survey, agenda: Agenda, request: RunRequest, endings: Mapping[Action, Ending]
) -> list[NextStep]:
    """`request` is the run that the survey would get just now."""
    source = Drafts(survey, agenda.history).source_of()
    draft = source if isinstance(source, DraftRecord) else None
    steps = [
        *failed_safeguards(endings),
        *_top_up_contacts(survey, agenda.history),
        *_running(survey, agenda, request, endings.get(Action.RUN), draft),
        *_refused_approval(endings.get(Action.APPROVE), draft),
        *_reviewing(survey, agenda.history, draft),
        *_on_files(survey, agenda, request),
        *_approving(survey, agenda.history, draft),
        *_collecting(survey, agenda),
    ]
    return by_urgency(steps)


def by_urgency(steps: Sequence[NextStep]) -> list[NextStep]:
    return sorted(steps, key=lambda step: -step.urgency)


def step_for(state: str, reasons: Sequence[str], form: Action | None = None) -> NextStep:
    """What to do about a state that is not a success."""
    title, text = _TITLES.get(state, "The last run did not finish"), REMEDIES.get(state, "Run it again.")
    is_doubted = state == RunState.BAD_FRAME and any("override" in each for each in reasons)
    return NextStep(
        title,
        text,
        reasons=reasons,
        form=form,
        takes_a_file=state in _WANT_A_FILE,
        may_be_overridden=is_doubted,
    )


def failed_safeguards(endings: Mapping[Action, Ending]) -> Iterator[NextStep]:
    """A verification or a backup that failed stands until one succeeds."""
    for action, title, text in (
        (Action.VERIFY, "Verification failed", "Delete nothing. Follow the runbook, then verify again."),
        (Action.BACKUP, "The last backup failed", "Mend the problem, and back up again."),
    ):
        if (ending := endings.get(action)) and ending.failed:
            if STORE_IS_SOUND in ending.problems:
                text = "Only a file differs from the store. Delete it, run the survey, and verify again."
            yield NextStep(title, text, reasons=ending.problems, form=action)


def _running(
    survey: Survey, agenda: Agenda, request: RunRequest, last: Ending | None, draft: DraftRecord | None
) -> Iterator[NextStep]:
    # A draft that was tried with these inputs is due again, but its failure is a step of its own.
    tried = [each for each in agenda.steps if each.kind == StepKind.DRAFT and draft]
    if is_at_risk(survey, agenda.history):
        text = "Run the survey, which sets them aside and then makes them again."
        yield NextStep("The outputs are ahead of the store", text, form=Action.RUN)
    elif agenda.problems:
        yield step_for(RunState.BAD_INPUT, str(InputError(*agenda.problems)).splitlines(), Action.RUN)
    elif (step := next_step(survey, request, Work(agenda, tried))) is None:
        return
    elif last and _still_stands(survey, last):
        yield _refusal(survey, last)
    else:
        draws = [each.period for each in agenda.steps if each.kind == StepKind.DRAW]
        what = {
            StepKind.DRAW: f"It is time to draw {in_spans(survey, draws)}.",
            StepKind.ESTIMATE: f"{step.period} has new input, which is not in its figures yet.",
            StepKind.DRAFT: "The draft release is not up to date.",
            StepKind.OUTPUTS: "Some output files are out of date.",
        }[step.kind]
        wait = ", or wait for its schedule" if request.moment else ""
        # A review's figures are about to change if a correction is waiting, so running comes before it.
        corrects = step.kind == StepKind.ESTIMATE and agenda.history.open_reviews
        urgency = Urgency.ATTENTION if corrects else Urgency.ROUTINE
        yield NextStep("A run is due", f"{what} Run the survey{wait}.", urgency, form=Action.RUN)


def _still_stands(survey: Survey, last: Ending) -> bool:
    """What is late or in the way is worked out afresh."""
    afresh = (RunState.FRAME_OVERDUE, RunState.RESPONSES_OVERDUE, RunState.BAD_INPUT, RunState.BAD_SETTINGS)
    return last.failed and last.state not in afresh and last.still_holds(input_states(survey))


def _refusal(survey: Survey, last: Ending) -> NextStep:
    """A faulty decisions file ends a run in the same state as faulty responses."""
    if any(survey.shown(path) in last.files_at_fault for path in find_decisions(survey).files.values()):
        text = f"Mend the decisions file. Later estimates wait for it. {_AGAIN}"
        return NextStep("The decisions were refused", text, reasons=last.problems, form=Action.RUN)
    return step_for(last.state, last.problems, Action.RUN)


def _refused_approval(last: Ending | None, draft: DraftRecord | None) -> Iterator[NextStep]:
    """It stands while the draft that was there then still waits."""
    if last and last.failed and draft and draft.composed_at < last.time:
        text = "Nothing was published. Read the draft, and approve it again."
        yield NextStep("The approval was refused", text, reasons=last.problems, form=Action.APPROVE)


def _reviewing(survey: Survey, history: History, draft: DraftRecord | None) -> Iterator[NextStep]:
    for period, review in list(history.open_reviews.items())[::-1][:_MOST_REVIEWS]:
        file = survey.settings.responses.path.replace("{period}", period)
        is_held = not rows_of(history, "hold", review.vintage.entry, ["accepted"])["accepted"].all()
        if names_units := not is_held and rows_of(history, "review", review.vintage.entry)["suspect"].any():
            text = f"Call the units at the top of output/{period}/review.csv, and record a decision on each."
        else:
            text = f"No single unit explains it. Check that {file} is the right file, and replace it if not."
        yield NextStep(
            f"{period} needs review",
            f"{text} To publish the figures as they are, approve them with a reason.",
            reasons=review.doubts,
            form=Action.APPROVE if draft and not draft.problems else None,
            report=period,
            lists=period if names_units else None,
            takes_a_file=not names_units,
        )


def _on_files(survey: Survey, agenda: Agenda, request: RunRequest) -> Iterator[NextStep]:
    late = overdue_files(survey, agenda, request.moment) if request.moment else {}
    for state, text in late.items():
        yield step_for(state, [text])
    if findings := [*on_files(agenda.findings if not late else []), *known_faults(survey, agenda)]:
        yield step_for(RunState.CHECK_FILES, [finding.text for finding in findings])


def _approving(survey: Survey, history: History, draft: DraftRecord | None) -> Iterator[NextStep]:
    if draft and draft.problems:
        text = f"Nothing can be approved until this is mended. {_AGAIN}"
        yield NextStep("No draft could be composed", text, reasons=draft.problems, form=Action.RUN)
    elif draft and not history.open_reviews:
        last = history.vintage(draft.vintages[-1])
        what = waiting_in_words(survey, history) or "new rules or outside figures"
        reason = " It takes a reason." * bool(draft.objections)
        yield NextStep(
            f"{last.period if last in history.unapproved else 'A revision'} waits for approval",
            f"Read the report, and approve draft {draft.digest}, which has {what}.{reason}",
            Urgency.ATTENTION if draft.objections else Urgency.ROUTINE,
            draft.objections,
            form=Action.APPROVE,
            report=last.period,
        )


def _top_up_contacts(survey: Survey, history: History) -> Iterator[NextStep]:
    """It stands until one of the new units has answered, or the period is approved without them."""
    for top_up in history.top_ups[-1:]:
        draw, pattern = history.draw(top_up.draw), survey.settings.responses.path
        approved = history.approved_vintages.get(draw.period)
        answered = any(each.sample == top_up.entry for each in history.responses_to(draw))
        if history.draws[draw.period] == draw and not (
            answered or (approved and approved.entry > top_up.entry)
        ):
            text = (
                f"Contact the new units in output/{draw.period}/top-up-{top_up.round}.csv, "
                f"and add their answers to {pattern.replace('{period}', draw.period)}."
            )
            yield NextStep(f"{draw.period} was topped up", text, Urgency.ROUTINE)


def _collecting(survey: Survey, agenda: Agenda) -> Iterator[NextStep]:
    history, pattern = agenda.history, survey.settings.responses.path
    if agenda.waiting and survey.settings.variables:
        last = agenda.waiting[-1]
        text = (
            f"Collect the responses for {in_spans(survey, agenda.waiting)}, and put them in place, "
            f"as in {pattern.replace('{period}', last)}."
        )
        has_lists = history.latest_lists(history.draws[last]) is not None
        yield NextStep(
            "Waiting for responses",
            text,
            Urgency.WAITING,
            lists=last if has_lists else None,
            takes_a_file=True,
        )
    if not agenda.states:
        text = f"Put the first frame in place, as {survey.settings.frame.path}."
        yield NextStep("Waiting for a frame", text, Urgency.WAITING, takes_a_file=True)


def waiting_in_words(survey: Survey, history: History) -> str:
    """The periods whose latest vintages are not approved."""
    periods = [each.period for each in history.unapproved]
    new = in_spans(survey, [period for period in periods if period not in history.approved_vintages])
    revised = in_spans(survey, [period for period in periods if period in history.approved_vintages])
    return "; ".join(filter(None, (new, revised and f"a revision of {revised}")))


def in_spans(survey: Survey, periods: Sequence[str]) -> str:
    """Such as "2026-01 to 2026-03, 2026-05": no period is passed over in silence."""
    spans: list[list[str]] = []
    for period in periods:
        if spans and survey.calendar.shift(spans[-1][-1], 1) == period:
            spans[-1][1:] = [period]
        else:
            spans.append([period])
    return ", ".join(" to ".join(span) for span in spans)
