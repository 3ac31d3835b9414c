"""Clearing away what downtime and crashes leave in Prefect's UI."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowFilter, FlowRunFilter, TaskRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.exceptions import ObjectNotFound
from prefect.states import Crashed

from occasio.schemas.survey import Survey

_UNDER_THE_LOCK = ["draw-occasion", "estimate-occasion", "top-up-occasion"]
_UNFINISHED = {"state": {"type": {"any_": ["PENDING", "RUNNING"]}}}
KILLED = (
    "Its process ended without a word, as in a power cut. Nothing is half stored: the next run carries on."
)


def drop_missed_runs(client: SyncPrefectClient, deployment: UUID) -> int:
    """One scheduled run does the work of all that were missed. Runs that a person asked for stay."""
    late = FlowRunFilter.model_validate(
        {
            "deployment_id": {"any_": [deployment]},
            "state": {"type": {"any_": ["SCHEDULED"]}},
            "expected_start_time": {"before_": datetime.now(UTC)},
        }
    )
    dropped = 0
    while missed := [run for run in client.read_flow_runs(flow_run_filter=late) if run.auto_scheduled]:
        for run in missed:
            with suppress(ObjectNotFound):
                client.delete_flow_run(run.id)
        dropped += len(missed)
    return dropped


def close_abandoned_runs(
    client: SyncPrefectClient, survey: Survey, deployments: Sequence[UUID] = (), *, caller: UUID | None = None
) -> None:
    """Mark as crashed the runs that were killed, which would show as running for ever.

    The caller holds the run lock, so no period's flow can be alive. With `deployments`, the caller also
    knows that none of their runs is. A `caller` that is retried is the parent of its own killed subflow.
    """
    unfinished = FlowRunFilter.model_validate(_UNFINISHED)
    flows = FlowFilter.model_validate({"name": {"any_": _UNDER_THE_LOCK}})
    for run in client.read_flow_runs(flow_filter=flows, flow_run_filter=unfinished):
        if run.parameters.get("survey") == str(survey.path):
            _close(client, run)
            tracker = run.parent_task_run_id and client.read_task_run(run.parent_task_run_id)
            if tracker and tracker.flow_run_id not in (None, caller):
                _close_all(client, id={"any_": [tracker.flow_run_id]})
    if deployments:
        _close_all(client, deployment_id={"any_": deployments})


def _close_all(client: SyncPrefectClient, **where: object) -> None:
    for run in client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate({**_UNFINISHED, **where})):
        _close(client, run)


def _close(client: SyncPrefectClient, run: FlowRun) -> None:
    tasks = TaskRunFilter.model_validate({**_UNFINISHED, "flow_run_id": {"any_": [run.id]}})
    for task in client.read_task_runs(task_run_filter=tasks):
        client.set_task_run_state(task.id, Crashed(message=KILLED), force=True)
    client.set_flow_run_state(run.id, Crashed(message=KILLED), force=True)
