"""The parent flow, which does whatever is due for a survey, in period order."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from prefect import State, flow
from prefect.client.orchestration import get_client
from prefect.context import AsyncClientContext
from prefect.utilities.asyncutils import run_coro_as_sync

from occasio.flows.naming import rename, run_moment, run_name, this_run
from occasio.flows.occasion import draw_occasion, estimate_occasion, finished, rewrite_outputs
from occasio.flows.results import NoResults
from occasio.flows.run_wrapper import conduct, filled_in
from occasio.flows.server.housekeeping import close_abandoned_runs
from occasio.flows.server.notifications import set_up_notifications
from occasio.schemas.errors import OccasioError
from occasio.schemas.survey import Survey
from occasio.tasks.history.standing import open_reviews
from occasio.tasks.outputs.freshness import OwedArtifacts, Stamps
from occasio.tasks.progress import say, tell
from occasio.tasks.release.published_file import PUBLISHED, published_is_stale, write_published
from occasio.tasks.run.agenda import Agenda, Step, due_period, make_agenda
from occasio.tasks.run.failures import clear_problem, with_retries
from occasio.tasks.run.locking import run_lock
from occasio.tasks.run.outcome import Alerts, Outcome, Work, outcome_of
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
    if override and period is None and run.run_count > 1:
        # The frame that it was meant for may be drawn by now, and the next would pass in its place.
        say("A retry does not repeat an override. If it is still needed, start a custom run.")
        override = None
    by_the_clock = scheduled and period is None

    def work(opened: Survey) -> Outcome:
        if run.deployment_id:
            tell(set_up_notifications(get_client(sync_client=True), opened, run.deployment_id))
        opened.check_period(period)
        return _Run(opened, period, override, revise, by_the_clock).finish()

    return conduct(survey, "run", work, catches_up=by_the_clock)


class _Run:
    def __init__(
        self, survey: Survey, period: str | None, override: str | None, revise: bool, scheduled: bool
    ) -> None:
        self.survey, self.period, self.override, self.revise = survey, period, override, revise
        self.moment = run_moment() if scheduled else None
        self.until = period or (due_period(survey, self.moment) if self.moment else None)
        self.taken: list[Step] = []
        self.work = Work()

    def finish(self) -> Outcome:
        with run_lock(self.survey), one_client():
            close_abandoned_runs(get_client(sync_client=True), self.survey, caller=this_run().id)
            while (step := self._next(agenda := self._agenda())) is not None:
                self._take(step, agenda)
            if not self._stopped():
                self._tie_loose_ends(agenda)
            tell(agenda.findings)
            return self._outcome(agenda)

    def _agenda(self) -> Agenda:
        agenda = with_retries(
            lambda: make_agenda(self.survey, until=self.until, revise=self.revise, only=self.period)
        )
        agenda.checksums.save()
        return agenda

    def _stopped(self) -> bool:
        """After a fault that is not in the data, no other step would fare better."""
        return any(error.exit_status != 2 for error in self.work.failures.values())

    def _next(self, agenda: Agenda) -> Step | None:
        """Bad responses hold up later estimates, but not a sample that has no use for them."""
        settings = self.survey.settings
        held = set(self.work.failures)
        if "estimate" in held and (settings.design.allocation == "neyman" or settings.frame.keep_departed):
            held.add("draw")
        if self._stopped():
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

    def _take(self, step: Step, agenda: Agenda) -> None:
        self.taken.append(step)
        # Later reports show an earlier period's new figures, and writing them again is no work on them.
        worked_on = [each for each in self.taken if each.kind != "outputs"] or self.taken
        rename(self.survey.name, (each.period for each in worked_on))
        try:
            said = finished(self._subflow(step, agenda))
        except OccasioError as error:
            self.work.failures[step.kind] = error
            return
        self.work.done.append((step.kind, step.period))
        self.work.said.append(said)
        self.work.overrode |= step.kind == "draw" and self._override_for(step) is not None
        if step.kind != "outputs" or not self.work.failures:
            clear_problem(self.survey, step.period)

    def _subflow(self, step: Step, agenda: Agenda) -> State[Any]:
        survey, period, file = str(self.survey.path), step.period, str(step.file) if step.file else None
        if step.kind == "outputs":
            owed = period in OwedArtifacts(self.survey).periods(agenda.catalogue)
            return rewrite_outputs(survey, period, owed, return_state=True)
        if step.kind == "estimate":
            return estimate_occasion(survey, period, file, step.revise, return_state=True)
        estimate_follows = bool(self.survey.settings.variables) and period in self.survey.responses().files
        override = self._override_for(step)
        return draw_occasion(
            survey, period, str(file), override, None, not estimate_follows, return_state=True
        )

    def _override_for(self, step: Step) -> str | None:
        """One reason covers one frame: the period asked for, or else the first to draw."""
        first = sum(each.kind == "draw" for each in self.taken) == 1
        return self.override if (step.period == self.period if self.period else first) else None

    def _tie_loose_ends(self, agenda: Agenda) -> None:
        """Write what is stored but not shown: after a crash, or a draw whose estimate was refused."""
        catalogue = agenda.catalogue
        owed, stamps = OwedArtifacts(self.survey).periods(catalogue), Stamps(self.survey, catalogue)
        for period, draw in catalogue.draws.items():
            if (period in owed or not stamps.is_current(draw)) and not self._stopped():
                self._take(Step("outputs", period), agenda)
        if published_is_stale(self.survey, catalogue) and task("publish", write_published)(
            self.survey, catalogue
        ):
            self.work.done.append(("outputs", PUBLISHED))
            self.work.said.append(f"Wrote {PUBLISHED} from the approvals in the store")
            say(f"{self.work.said[-1]}.")

    def _outcome(self, agenda: Agenda) -> Outcome:
        reviews = with_retries(lambda: open_reviews(self.survey, agenda.catalogue))
        alerts, notifies = Alerts(self.survey), this_run().deployment_id is not None
        # A command notifies nobody, so what it finds is left for the deployment's next run to tell.
        worked_on = {period for kind, period in self.work.done if kind == "estimate"}
        untold = [each for each in alerts.untold(reviews.values()) if notifies or each.period in worked_on]
        outcome = outcome_of(self.survey, agenda, self.work, reviews, untold, self.moment)
        if notifies:
            alerts.record(reviews.values())
        if not (self.work.failures or agenda.problems):
            clear_problem(self.survey, "run")
        return outcome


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
