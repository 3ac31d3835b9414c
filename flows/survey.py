"""The parent flow, which does whatever is due for a survey, in period order."""

from datetime import UTC, datetime
from typing import Any

from prefect import State, flow
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.objects import FlowRun
from prefect.context import FlowRunContext
from prefect.states import Completed, Failed

from occasio.flows.naming import run_moment, run_name
from occasio.flows.occasion import draw_occasion, estimate_occasion, rewrite_outputs
from occasio.flows.results import NoResults
from occasio.flows.server.housekeeping import close_abandoned_runs, drop_missed_runs
from occasio.flows.server.notifications import set_up_notifications
from occasio.schemas.errors import InputError, OccasioError
from occasio.schemas.findings import counted
from occasio.schemas.survey import Survey, load_survey
from occasio.tasks.run.agenda import Agenda, Step, due_period, make_agenda, overdue_period
from occasio.tasks.run.failures import BadInput, Failure, clear_problem, guarded, passing_fault
from occasio.tasks.run.locking import run_lock
from occasio.tasks.run.progress import say, tell


@flow(name="run-survey", flow_run_name=run_name(), persist_result=False, result_serializer=NoResults())
def run_survey(
    survey: str,
    period: str | None = None,
    override: str | None = None,
    revise: bool = False,
    scheduled: bool = False,
) -> State[Any]:
    """Draw each period whose frame is new, and estimate each whose responses are new or changed.

    Args:
        survey: The path of the survey's survey.toml.
        period: Go no further than this period, such as 2026-01. Leave it empty to do all that is due.
        override: A reason to let one frame through the gate. It is recorded with the draw.
        revise: Estimate published periods again if the settings or the method have changed.
        scheduled: Draw no period before its time, and fail if a frame is overdue.
    """
    period, override = (period or "").strip() or None, (override or "").strip() or None
    if override and period is None and _this_run().run_count > 1:
        # The frame that it was meant for may be drawn by now, and the next would pass in its place.
        say("A retry does not repeat an override. If it is still needed, start a custom run.")
        override = None
    state = _run(survey, period, override, revise, scheduled and period is None)
    if (run := _this_run()).deployment_id:
        # The one line that reaches the console of `serve` or of a worker.
        print(f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC  {run.name}: {state.name}", flush=True)
    return state


def _run(survey: str, period: str | None, override: str | None, revise: bool, scheduled: bool) -> State[Any]:
    deployment = _this_run().deployment_id
    if deployment and scheduled and (missed := drop_missed_runs(_client(), deployment)):
        say(f"This run also does the work of {counted(missed, 'missed run')}.")
    try:
        opened = load_survey(survey)
    except InputError as error:
        return _failed("BadSettings", BadInput(str(error), error.details))
    except OSError as error:
        return _failed("Failed", passing_fault(error))
    if deployment:
        tell(set_up_notifications(_client(), opened, deployment))
    try:
        opened.check_period(period)
        return guarded(opened, "run", _Run(opened, period, override, revise, scheduled).finish)
    except OccasioError as error:
        return _failed("BadInput" if error.exit_status == 2 else "Failed", error)


class _Run:
    def __init__(
        self, survey: Survey, period: str | None, override: str | None, revise: bool, scheduled: bool
    ) -> None:
        self.survey, self.period, self.override, self.revise = survey, period, override, revise
        self.moment = run_moment() if scheduled else None
        self.until = period or (due_period(survey, self.moment) if self.moment else None)
        self.taken: list[Step] = []
        self.failures: dict[str, OccasioError] = {}

    def finish(self) -> State[Any]:
        with run_lock(self.survey):
            close_abandoned_runs(_client(), self.survey, caller=_this_run().id)
            while (step := self._next(agenda := self._agenda())) is not None:
                self._take(step)
        tell(agenda.findings)
        return self._outcome(agenda)

    def _agenda(self) -> Agenda:
        agenda = make_agenda(self.survey, until=self.until, revise=self.revise, only=self.period)
        agenda.checksums.save()
        return agenda

    def _next(self, agenda: Agenda) -> Step | None:
        """Bad responses hold up later estimates, but not a sample that has no use for them."""
        settings = self.survey.settings
        held = set(self.failures)
        if "estimate" in held and (settings.design.allocation == "neyman" or settings.frame.keep_departed):
            held.add("draw")
        if any(error.exit_status != 2 for error in self.failures.values()):
            return None
        for step in agenda.steps:
            if step.kind == "draw" and self._awaits_missing_frame(step, agenda):
                held.add("draw")
            if step.kind not in held and step not in self.taken:
                return step
        return None

    def _awaits_missing_frame(self, step: Step, agenda: Agenda) -> bool:
        """On a schedule, a gap is a frame that has not come yet, and not a fault in the one after it."""
        latest = agenda.catalogue.latest
        gap = latest is not None and step.period != self.survey.calendar.shift(latest.period, 1)
        return gap and self.moment is not None and not (self.override or self.survey.settings.gate.allow_gaps)

    def _take(self, step: Step) -> None:
        self.taken.append(step)
        survey, file = str(self.survey.path), str(step.file) if step.file else None
        try:
            if step.kind == "outputs":
                rewrite_outputs(survey, step.period)
            elif step.kind == "estimate":
                estimate_occasion(survey, step.period, file, step.revise)
            else:
                # One reason covers one frame: the period asked for, or else the first to draw.
                first = sum(each.kind == "draw" for each in self.taken) == 1
                covered = step.period == self.period if self.period else first
                draw_occasion(survey, step.period, str(file), self.override if covered else None)
        except OccasioError as error:
            self.failures[step.kind] = error
        else:
            clear_problem(self.survey, step.period)

    def _outcome(self, agenda: Agenda) -> State[Any]:
        errors = [*self.failures.values(), *([InputError(*agenda.problems)] if agenda.problems else [])]
        if errors:
            bad = all(error.exit_status == 2 for error in errors)
            names = {"draw": "BadFrame", "estimate": "BadResponses"}
            name = names.get(next(iter(self.failures), ""), "BadInput") if bad else "Failed"
            message, details = "\n".join(map(str, errors)), "\n".join(error.details for error in errors)
            return _failed(name, (BadInput if bad else Failure)(message, details))
        clear_problem(self.survey, "run")
        if self.moment and (late := overdue_period(self.survey, agenda, self.moment)):
            expected = self.survey.settings.frame.path.replace("{period}", late)
            # It may be there under a wrong name.
            hints = [finding.text for finding in agenda.findings if finding.topic == "file"]
            text = " ".join([f"The frame for {late} is overdue. Put it at {expected}.", *hints])
            return _failed("FrameOverdue", Failure(text))
        return _completed(self.taken, agenda)


def _completed(taken: list[Step], agenda: Agenda) -> State[None]:
    done = [f"{step.kind} {step.period}" for step in taken]
    parts = [f"Done: {', '.join(done)}." if done else "Nothing was due."]
    if agenda.waiting:
        parts.append(f"Waiting for responses: {', '.join(agenda.waiting)}.")
    parts += [finding.text for finding in agenda.findings if finding.warning]
    if any(finding.topic in ("file", "frame-changed") for finding in agenda.findings):
        name = "CheckFiles"
    else:
        name = "WaitingForResponses" if agenda.waiting else "Completed" if done else "NothingDue"
    return Completed(name=name, message=" ".join(parts))


def _failed(name: str, error: OccasioError) -> State[Any]:
    return Failed(name=name, message=str(error), data=error)


def _this_run() -> FlowRun:
    context = FlowRunContext.get()
    assert context is not None
    assert context.flow_run is not None
    return context.flow_run


def _client() -> SyncPrefectClient:
    """Within a flow, this is the flow's own open client."""
    return get_client(sync_client=True)
