"""The parent flow, which does whatever is due for a survey, in period order."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from prefect import State, flow
from prefect.client.orchestration import get_client
from prefect.context import AsyncClientContext
from prefect.utilities.asyncutils import run_coro_as_sync

from occasio.flows.naming import rename, run_moment, run_name, submission, this_run
from occasio.flows.occasion import draw_occasion, estimate_occasion, finished, publish_artifacts
from occasio.flows.results import NoResults
from occasio.flows.run_wrapper import conduct, filled_in
from occasio.flows.server.housekeeping import close_abandoned_runs
from occasio.flows.server.notifications import Alerts, set_up_alerts
from occasio.schemas.survey import Survey
from occasio.tasks.history.continuity import open_history
from occasio.tasks.outputs.manifest import Manifest
from occasio.tasks.progress import tell
from occasio.tasks.run.agenda import SHOWING, DueStep, StepKind
from occasio.tasks.run.early_frames import try_early_frames
from occasio.tasks.run.failures import clear_problem, with_retries
from occasio.tasks.run.journal import Action, ReviewLog, input_states, note_ending
from occasio.tasks.run.locking import run_lock
from occasio.tasks.run.loop import RunRequest, Work, run_due
from occasio.tasks.run.outcome import Outcome, outcome_of
from occasio.tasks.run.showing import show
from occasio.tasks.run.submission import LAPSED_OVERRIDE, override_lapses
from occasio.tasks.steps import step as task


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
        revise: Estimate past periods again if the settings or the method have changed.
        scheduled: Draw no period before its time, and fail if a frame or responses are overdue.
    """
    period, override, run = filled_in(period), filled_in(override), this_run()
    by_the_clock = scheduled and period is None

    def work(opened: Survey) -> Outcome:
        alerts = Alerts()
        if run.deployment_id:
            alerts = set_up_alerts(get_client(sync_client=True), opened, run.deployment_id)
            tell(alerts.findings)
        opened.check_period(period)
        request = RunRequest(period, override, revise, run_moment() if by_the_clock else None)
        with run_lock(opened), one_client():
            inputs = input_states(opened)
            outcome = _outcome(opened, _work(opened, request), request, alerts)
            note_ending(opened, Action.RUN, outcome, inputs=inputs, scheduled=scheduled)
        return outcome

    return conduct(survey, Action.RUN, work, catches_up=by_the_clock)


def _work(survey: Survey, request: RunRequest) -> Work:
    periods: list[str] = []

    def execute(step: DueStep) -> str:
        if step.kind in SHOWING:
            return _shown(survey, step)
        periods.append(step.period)
        rename(survey.name, periods)
        return finished(_subflow(survey, step))

    close_abandoned_runs(get_client(sync_client=True), survey, caller=this_run().id)
    lapsed = bool(request.override) and override_lapses(survey, submission(), request.period)
    work = run_due(survey, replace(request, override=None) if lapsed else request, execute)
    work.remarks += [LAPSED_OVERRIDE] * lapsed
    if not work.failures:
        work.remarks += try_early_frames(survey, work.agenda)
    tell(work.findings)
    return work


def _subflow(survey: Survey, step: DueStep) -> State[Any]:
    path, period, file = str(survey.path), step.period, str(step.file) if step.file else None
    if step.kind == StepKind.ESTIMATE:
        return estimate_occasion(path, period, file, step.revise, return_state=True)
    return draw_occasion(path, period, str(file), step.override, None, False, return_state=True)


def _shown(survey: Survey, step: DueStep) -> str:
    show(survey, step, task)
    if step.kind == StepKind.DRAFT:
        return "Composed the draft release"
    if Manifest(survey, with_retries(lambda: open_history(survey))).owes_artifacts(step.period):
        publish_artifacts(survey, step.period)
    return f"Wrote {step.period if '/' in step.period else f'output/{step.period}'}"


def _outcome(survey: Survey, work: Work, request: RunRequest, alerts: Alerts) -> Outcome:
    reviews, log = with_retries(lambda: work.agenda.history.open_reviews), ReviewLog(survey)
    new = log.lacking("shown", reviews.values())
    if this_run().deployment_id is None:
        # A command notifies nobody, so what it finds is left for the deployment's next run to tell.
        new = [review for review in new if review.period in work.estimated]
    else:
        log.record("shown", new)
        if (unsent := log.lacking("sent", reviews.values())) and alerts.send_reviews(this_run(), unsent):
            log.record("sent", unsent)
    if not work.errors:
        clear_problem(survey, "run")
    work.remarks += alerts.findings
    return outcome_of(survey, work, reviews, new, request.moment)


@contextmanager
def one_client() -> Iterator[None]:
    """Otherwise Prefect makes a client for each subflow, and each loads all the certificates anew."""
    with AsyncClientContext() as context:
        # It has to start on the event loop on which Prefect will use it.
        run_coro_as_sync(context.client.__aenter__())
        try:
            yield
        finally:
            run_coro_as_sync(context.client.__aexit__(None, None, None))
