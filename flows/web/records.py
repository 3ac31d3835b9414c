"""What Prefect knows of a survey's deployments and their runs."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort

from occasio.tasks.run.journal import Action, Ending

_ENDED = ["COMPLETED", "FAILED", "CRASHED", "CANCELLED"]
_UNDER_WAY = ["SCHEDULED", "PENDING", "RUNNING"]


@dataclass(frozen=True)
class Form:
    deployment: UUID
    parameters: dict[str, Any]
    is_off: bool
    """It has a schedule, which does not run."""


@dataclass
class Records:
    forms: dict[Action, Form] = field(default_factory=dict)
    endings: dict[Action, Ending] = field(default_factory=dict)
    under_way: UUID | None = None
    """A run that is at work, or waits for its turn."""


def read_records(client: SyncPrefectClient, name: str, path: str) -> Records:
    actions, records = {action.deployment(name): action for action in Action}, Records()
    named = DeploymentFilter.model_validate({"name": {"any_": list(actions)}})
    for each in client.read_deployments(deployment_filter=named):
        if each.parameters.get("survey") == path:
            is_off = any(each.paused or not schedule.active for schedule in each.schedules)
            records.forms[actions[each.name]] = Form(each.id, each.parameters, is_off)
            run = _first_run(client, [each.id], _ENDED, FlowRunSort.END_TIME_DESC)
            if run and run.state:
                records.endings[actions[each.name]] = Ending(
                    time=run.state.timestamp,
                    state=run.state.name or "",
                    failed=not run.state.is_completed(),
                    problems=(run.state.message or "").splitlines(),
                    run=run.id,
                )
    if deployments := [form.deployment for form in records.forms.values()]:
        run = _first_run(client, deployments, _UNDER_WAY, FlowRunSort.EXPECTED_START_TIME_ASC)
        records.under_way = run.id if run else None
    return records


def _first_run(
    client: SyncPrefectClient, deployments: list[UUID], types: list[str], sort: FlowRunSort
) -> FlowRun | None:
    where = {
        "deployment_id": {"any_": deployments},
        "state": {"type": {"any_": types}},
        "expected_start_time": {"before_": datetime.now(UTC)},
    }
    runs = client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(where), sort=sort, limit=1)
    return next(iter(runs), None)
