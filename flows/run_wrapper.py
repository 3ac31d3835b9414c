"""What every run that an operator or a schedule starts does before and after its own work."""

import logging
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from prefect import State
from prefect.client.orchestration import get_client
from prefect.states import Completed, Failed

from occasio.flows.naming import this_run
from occasio.flows.server.connection import refuse_old_server
from occasio.flows.server.housekeeping import drop_missed_runs
from occasio.flows.server.locating import hyperlinks_of
from occasio.flows.server.notifications import release_held_events
from occasio.flows.server.reminders import show_reviews
from occasio.schemas.errors import InputError, OccasioError
from occasio.schemas.findings import counted
from occasio.schemas.permissions import private_files
from occasio.schemas.survey import Survey, load_survey
from occasio.tasks.progress import record, say
from occasio.tasks.run.artifacts import publish_run
from occasio.tasks.run.failures import BadInput, guarded, transient_fault
from occasio.tasks.run.journal import Action
from occasio.tasks.run.outcome import Outcome, RunState, failed


@private_files()
def conduct(
    path: str, action: Action, work: Callable[[Survey], Outcome], *, catches_up: bool = False
) -> State[Any]:
    """Do the work on a survey, publish the run's artifact, and give the run's state.

    A run that `catches_up` takes the place of those that its schedule has missed.
    """
    run, client = this_run(), get_client(sync_client=True)
    if run.deployment_id:
        release_held_events(client, run)
        if catches_up and (missed := drop_missed_runs(client, run.deployment_id)):
            say(f"This run also does the work of {counted(missed, 'missed run')}.")
    survey, outcome = _attempt(path, action, work)
    if outcome.error is not None:
        record(outcome.message, logging.ERROR)
    links = hyperlinks_of(survey)
    if survey is not None and outcome.state != RunState.FAILED:
        show_reviews(client, survey, links)
    publish_run(client, path, survey, action, outcome, links)
    if run.deployment_id:
        # The one line that reaches the console of `serve` or of a worker.
        print(f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC  {this_run().name}: {outcome.state}", flush=True)
    if outcome.error is not None:
        return Failed(name=outcome.state, message=outcome.message, data=outcome.error)
    return Completed(name=outcome.state, message=outcome.message)


def filled_in(text: str | None) -> str | None:
    """A form gives empty text for a box that was left alone."""
    return (text or "").strip() or None


def _attempt(path: str, action: Action, work: Callable[[Survey], Outcome]) -> tuple[Survey | None, Outcome]:
    try:
        survey = load_survey(path)
    except InputError as error:
        return None, failed(BadInput(str(error), error.details), RunState.BAD_SETTINGS)
    except OSError as error:
        return None, failed(transient_fault(error))
    try:
        if this_run().deployment_id:
            # A worker has not looked at its server, as a command has.
            refuse_old_server()
        return survey, guarded(survey, action, lambda: work(survey))
    except OccasioError as error:
        return survey, failed(error)
