"""Runs are named by their survey, and by the periods that they work on."""

import re
import time
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from pathlib import Path

from prefect.client.orchestration import get_client
from prefect.client.schemas.objects import FlowRun
from prefect.context import FlowRunContext
from prefect.runtime import flow_run

from occasio.schemas.errors import OccasioError
from occasio.schemas.survey import load_survey
from occasio.tasks.run.submission import Submission


def run_name(action: str = "") -> Callable[[], str]:
    """The name with which a run starts, when it knows of no period but the one that it was given."""

    def name() -> str:
        parameters = flow_run.parameters
        try:
            title = load_survey(parameters["survey"]).name
        except (OccasioError, OSError):
            path = Path(parameters["survey"])
            title = path.parent.name if path.suffix == ".toml" else path.name
        return run_title(title, (parameters.get("period") or "").strip(), action)

    return name


def rename(survey: str, periods: Iterable[str], action: str = "") -> None:
    """Name this run such as "retail 2026-01", or "retail 2026-01 to 2026-03"."""
    known, run = sorted(periods), this_run()
    name = run_title(survey, " to ".join(dict.fromkeys((*known[:1], *known[-1:]))), action)
    if known and name != run.name:
        get_client(sync_client=True).update_flow_run(run.id, name=name)
        run.name = name


def this_run() -> FlowRun:
    context = FlowRunContext.get()
    assert context is not None
    assert context.flow_run is not None
    return context.flow_run


def submission() -> Submission:
    """When this run was asked for. A schedule makes its runs ahead of their time."""
    run = this_run()
    moment = run.expected_start_time if run.auto_scheduled else run.created
    return Submission(
        datetime.fromtimestamp(moment.timestamp() if moment else time.time(), UTC), retried=run.run_count > 1
    )


def run_moment() -> datetime:
    """When a scheduled run takes itself to be. One that starts late has to reach what is due by now."""
    scheduled: datetime = flow_run.scheduled_start_time
    return max(scheduled, datetime.now(UTC))


def run_title(*words: str) -> str:
    # The form takes any text, and Prefect refuses some characters in a name.
    return re.sub(r"[/%&<>]", "-", " ".join(filter(None, words))) or "survey"
