"""Showing each open review on Prefect's dashboard, which draws the eye to failed runs alone.

The run that finds a doubt has done its work, and ends as completed. So a review gets a run of its own, which
does nothing: it stands as failed until the review is settled.
"""

import hashlib
import logging
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import UUID

import httpx
from prefect import State
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.filters import FlowFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.exceptions import ObjectNotFound
from prefect.states import Completed, Failed

from occasio.flows.naming import run_title
from occasio.flows.server.locating import hyperlinks_of
from occasio.schemas.errors import OccasioError
from occasio.schemas.survey import Survey, load_survey
from occasio.sql.catalogue import Review
from occasio.sql.history import load_history
from occasio.tasks.input_files import file_state
from occasio.tasks.outputs.hyperlinks import Hyperlinks
from occasio.tasks.run.locking import is_running
from occasio.tasks.run.outcome import RunState, doubts_in_words

_FLOW = "needs-review"
# The dashboard opens on the last 24 hours, so a reminder gives way to a new one before it leaves them.
_RENEWED_SECONDS = 12 * 3600
_LOOK_SECONDS, _LONGEST_UNSEEN = 10, 3600


def show_reviews(client: SyncPrefectClient, survey: Survey, links: Hyperlinks) -> bool:
    """Bring the reminders in line with the store. Gives False if that must wait for the next time."""
    with suppress(OccasioError, OSError, httpx.HTTPError, ObjectNotFound):
        # In this order, a reminder that another process makes meanwhile is not taken for an old one.
        shown = _shown(client, survey)
        reviews = load_history(survey.store, survey.name).open_reviews
        wanted = {_remind(client, survey, review, links, shown) for review in reviews.values()}
        for run in (run for run in shown if run.id not in wanted):
            if run.parameters.get("period") in reviews:
                client.delete_flow_run(run.id)
            else:
                settled: State[Any] = Completed(name=RunState.SETTLED, message="The review is settled.")
                client.set_flow_run_state(run.id, settled, force=True)
        return True
    return False


def keep_reviews_shown(paths: Sequence[str], stopping: threading.Event) -> None:
    """For `serve`: a review may be settled by a command that starts no run, or outlast a day without one."""
    seen: dict[str, object] = {}
    while not stopping.wait(_LOOK_SECONDS):
        for path in paths:
            with suppress(OccasioError, OSError):
                survey = load_survey(path)
                now = (file_state(survey.store), time.time() // _LONGEST_UNSEEN)
                # A run under way sees to it when it ends.
                if seen.get(path) != now and not is_running(survey):
                    with get_client(sync_client=True) as client:
                        if show_reviews(client, survey, hyperlinks_of(survey)):
                            seen[path] = now


def _shown(client: SyncPrefectClient, survey: Survey) -> list[FlowRun]:
    runs = client.read_flow_runs(
        flow_filter=FlowFilter.model_validate({"name": {"any_": [_FLOW]}}),
        flow_run_filter=FlowRunFilter.model_validate({"state": {"type": {"any_": ["FAILED"]}}}),
    )
    return [run for run in runs if run.parameters.get("survey") == str(survey.path)]


def _remind(
    client: SyncPrefectClient, survey: Survey, review: Review, links: Hyperlinks, shown: list[FlowRun]
) -> UUID:
    made_for = (str(survey.path), review.vintage.entry, time.time() // _RENEWED_SECONDS)
    key = hashlib.sha256(repr(made_for).encode()).hexdigest()
    if known := [run.id for run in shown if run.idempotency_key == key]:
        return known[0]
    message = " ".join(doubts_in_words({}, [review]))
    message += f" The next step is at {links.from_outside(links.all_surveys())}"
    # The dashboard's range ends with the last whole minute.
    moment = datetime.now(UTC) - timedelta(minutes=1)
    wanted = {
        "flow_id": str(client.create_flow_from_name(_FLOW)),
        "name": run_title(survey.name, review.period, "review"),
        "parameters": {"survey": str(survey.path), "period": review.period},
        "idempotency_key": key,
        "state": {"type": "SCHEDULED", "state_details": {"scheduled_time": moment.isoformat()}},
    }
    # After a restore, this gives the settled reminder back.
    run = UUID(client.request("POST", "/flow_runs/", json=wanted).json()["id"])
    client.set_flow_run_state(run, Failed(name=RunState.AWAITS_REVIEW, message=message), force=True)
    # A run's page opens on its log.
    line = {"name": "occasio", "level": logging.WARNING, "message": message, "flow_run_id": str(run)}
    client.create_logs([{**line, "timestamp": datetime.now(UTC).isoformat()}])
    return run
