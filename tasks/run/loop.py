"""The one loop that does what is due, for the flows, the demo and the tests. Its caller holds the lock."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from datetime import datetime

from occasio.schemas.errors import InputError, OccasioError
from occasio.schemas.findings import Finding
from occasio.schemas.survey import Survey
from occasio.tasks.progress import each_cause_once
from occasio.tasks.run.agenda import SHOWING, Agenda, DueStep, StepKind, due_period, make_agenda
from occasio.tasks.run.failures import clear_problem, with_retries
from occasio.tasks.run.restore import set_aside
from occasio.tasks.run.submission import UNUSED_OVERRIDE


@dataclass(frozen=True)
class RunRequest:
    period: str | None = None
    """Go no further than this."""
    override: str | None = None
    revise: bool = False
    moment: datetime | None = None
    """Of a scheduled run, which draws no period before its time."""
    kinds: Collection[StepKind] = tuple(StepKind)
    """The steps to take."""

    def until(self, survey: Survey) -> str | None:
        return self.period or (due_period(survey, self.moment) if self.moment else None)


@dataclass
class Work:
    """What a run has done, and what is left."""

    agenda: Agenda
    done: list[DueStep] = field(default_factory=list)
    said: list[str] = field(default_factory=list)
    """The same in words."""
    failures: dict[StepKind, OccasioError] = field(default_factory=dict)
    remarks: list[Finding] = field(default_factory=list)
    """On the run itself."""

    @property
    def findings(self) -> list[Finding]:
        return [*self.remarks, *self.agenda.findings]

    @property
    def errors(self) -> list[OccasioError]:
        problems = self.agenda.problems
        return [*self.failures.values(), *([InputError(*problems)] if problems else [])]

    @property
    def estimated(self) -> set[str]:
        return {step.period for step in self.done if step.kind == StepKind.ESTIMATE}


@each_cause_once()
def run_due(survey: Survey, request: RunRequest, execute: Callable[[DueStep], str]) -> Work:
    """Take the agenda's first step until none is left. `execute` does one, and says what it did."""
    until = request.until(survey)

    def look() -> Agenda:
        agenda = with_retries(
            lambda: make_agenda(survey, until=until, revise=request.revise, only=request.period)
        )
        agenda.checksums.save()
        return agenda

    work = Work(look())
    work.remarks += set_aside(survey, work.agenda.history)
    if work.remarks:
        work.agenda = look()
    while (step := next_step(survey, request, work)) is not None:
        try:
            work.said.append(execute(step))
        except OccasioError as error:
            work.failures[step.kind] = error
            if error.exit_status != InputError.exit_status and step.kind != StepKind.DRAFT:
                # After a fault that is not in the data, no other step would fare better. But the sample is
                # needed in the field, with or without a draft.
                return work
        else:
            work.done.append(step)
            if step.kind not in SHOWING or not work.failures:
                clear_problem(survey, step.period)
        work.agenda = look()
    if request.override and StepKind.DRAW not in work.failures and not any(s.override for s in work.done):
        work.remarks.append(UNUSED_OVERRIDE)
    return work


def next_step(survey: Survey, request: RunRequest, work: Work) -> DueStep | None:
    """Bad responses hold up later estimates, but not a sample that has no use for them."""
    settings, held = survey.settings, {*work.failures, *set(StepKind).difference(request.kinds)}
    if StepKind.ESTIMATE in work.failures and (
        settings.design.allocation == "neyman" or settings.frame.keep_departed
    ):
        held.add(StepKind.DRAW)
    for step in work.agenda.steps:
        if step.kind == StepKind.DRAW:
            if _awaits_missing_frame(survey, request, step, work.agenda):
                held.add(StepKind.DRAW)
            # One reason covers one frame: the period asked for, or else the first to draw.
            is_first = not any(each.kind == StepKind.DRAW for each in work.done)
            is_meant = step.period == request.period if request.period else is_first
            step = replace(step, override=request.override if is_meant else None)
        # A draft stays due if it cannot be composed, and an output if the manifest cannot be saved.
        if step.kind in held or (step.kind in SHOWING and step in work.done):
            continue
        if step in work.done:
            raise OccasioError(
                f"{step.period}: the {step.kind} is due again on the same inputs. "
                "This is a fault in Occasio. Nothing is lost, but publish nothing until it is mended."
            )
        return step
    return None


def _awaits_missing_frame(survey: Survey, request: RunRequest, step: DueStep, agenda: Agenda) -> bool:
    """On a schedule, a gap is a frame that has not come yet, and not a fault in the one after it."""
    latest = agenda.history.latest
    gap = latest is not None and step.period != survey.calendar.shift(latest.period, 1)
    return gap and request.moment is not None and not (request.override or survey.settings.gate.allow_gaps)
