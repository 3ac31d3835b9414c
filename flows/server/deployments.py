"""The deployments of each survey that `serve` is given: one that runs it, and one for each form."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, cast
from uuid import UUID

from prefect import Flow
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from occasio.flows.operations import FORMS
from occasio.flows.server.housekeeping import close_abandoned_runs
from occasio.flows.server.notifications import set_up_notifications
from occasio.flows.survey import run_survey
from occasio.schemas.errors import OccasioError
from occasio.schemas.survey import load_survey
from occasio.tasks.run.locking import lock_of

_DESCRIPTION = (
    "Draws each period whose frame is new, and estimates each whose responses are new or changed. "
    "To go up to one period, choose a custom run and fill in `period`."
)


@dataclass(frozen=True)
class Plan:
    """A survey's schedule as `serve` first read it, so that a later slip in the file stops no restart."""

    name: str
    path: str
    cron: str | None
    backup_cron: str | None
    timezone: str


def register(runner: Runner, plan: Plan) -> list[str]:
    """Make or update the survey's deployments, and return what the operator should be warned of."""
    with get_client(sync_client=True) as client:
        wanted = _deployments(client, plan)
        made = [cast(UUID, runner.add_deployment(each)) for each in wanted]
        warnings = [
            f'The deployment "{each.name}" is paused. Switch it on in the UI.'
            for each in wanted
            if each.paused
        ]
        try:
            survey = load_survey(plan.path)
        except (OccasioError, OSError) as error:
            warnings.append(str(error))
        else:
            warnings += [finding.text for finding in set_up_notifications(client, survey, made[0])]
            with suppress(OSError), lock_of(survey).acquire(timeout=0):
                close_abandoned_runs(client, survey, made)
    return [f"{plan.name}: {warning}" for warning in warnings]


def _deployments(client: SyncPrefectClient, plan: Plan) -> list[RunnerDeployment]:
    """The one that runs the survey comes first."""

    def deployment(
        flow: Flow[..., Any], name: str, cron: str | None, description: str, **parameters: object
    ) -> RunnerDeployment:
        try:
            made = RunnerDeployment.from_flow(
                flow,
                name=name,
                schedules=[Cron(cron, timezone=plan.timezone)] if cron else [],
                paused=_is_paused(client, f"{flow.name}/{name}"),
                parameters={"survey": plan.path, **parameters},
                description=description,
                entrypoint_type=EntrypointType.MODULE_PATH,
            )
        except ValueError:
            raise OccasioError(
                f'{plan.path}: Prefect cannot follow "{cron}" in {plan.timezone}. Use a plainer schedule.'
            ) from None
        # Set outright, these take the deployment back from any work pool that it was given to.
        made.work_pool_name = made.work_queue_name = None
        return made

    # Without a schedule, nothing is early or overdue. Empty text gives the form a box to fill in.
    run = deployment(
        run_survey, plan.name, plan.cron, _DESCRIPTION, scheduled=bool(plan.cron), period="", override=""
    )
    crons = {"backup": plan.backup_cron}
    forms = [
        deployment(
            flow, f"{plan.name} {action}", crons.get(action), (flow.description or "").partition("\n")[0]
        )
        for action, flow in FORMS.items()
    ]
    return [run, *forms]


def _is_paused(client: SyncPrefectClient, name: str) -> bool:
    """An operator's pause outlasts a restart."""
    with suppress(ObjectNotFound):
        return client.read_deployment_by_name(name).paused
    return False
