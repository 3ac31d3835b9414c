"""What Prefect's database knows of a survey, read from within its server."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

from prefect.server import models
from prefect.server.database import provide_database_interface
from prefect.server.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.server.schemas.sorting import FlowRunSort
from prefect.server.schemas.states import StateType

from occasio.tasks.run.journal import Action, Ending

# The decorator on its functions hides their types.
_MODELS: Any = models
_ENDED = ["COMPLETED", "FAILED", "CRASHED", "CANCELLED"]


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


async def read_records(name: str, path: str) -> Records:
    actions, records = {action.deployment(name): action for action in Action}, Records()
    async with provide_database_interface().session_context() as session:

        async def last_run(deployments: list[UUID], types: list[str], sort: FlowRunSort) -> Any:
            where = {
                "deployment_id": {"any_": deployments},
                "state": {"type": {"any_": types}},
                "expected_start_time": {"before_": datetime.now(UTC)},
            }
            runs = await _MODELS.flow_runs.read_flow_runs(
                session, flow_run_filter=FlowRunFilter.model_validate(where), sort=sort, limit=1
            )
            return next(iter(runs), None)

        named = DeploymentFilter.model_validate({"name": {"any_": list(actions)}})
        for each in await _MODELS.deployments.read_deployments(session, deployment_filter=named):
            if each.parameters.get("survey") == path:
                is_off = any(each.paused or not schedule.active for schedule in each.schedules)
                records.forms[actions[each.name]] = Form(each.id, each.parameters, is_off)
                if run := await last_run([each.id], _ENDED, FlowRunSort.END_TIME_DESC):
                    records.endings[actions[each.name]] = Ending(
                        time=run.state_timestamp,
                        state=run.state_name,
                        failed=run.state_type != StateType.COMPLETED,
                        problems=(run.state.message or "").splitlines(),
                        run=run.id,
                    )
        if deployments := [form.deployment for form in records.forms.values()]:
            active = ["SCHEDULED", "PENDING", "RUNNING"]
            run = await last_run(deployments, active, FlowRunSort.EXPECTED_START_TIME_ASC)
            records.under_way = run.id if run else None
    return records
