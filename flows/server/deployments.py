"""A deployment for each survey that `serve` is given."""

from contextlib import suppress
from dataclasses import dataclass
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from occasio.flows.server.housekeeping import close_abandoned_runs
from occasio.flows.server.notifications import set_up_notifications
from occasio.flows.survey import run_survey
from occasio.schemas.errors import OccasioError
from occasio.schemas.survey import Survey, load_survey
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
    timezone: str


def register(runner: Runner, plan: Plan) -> list[str]:
    """Make or update the survey's deployment, and return what the operator should be warned of."""
    with get_client(sync_client=True) as client:
        paused = _is_paused(client, plan)
        deployment = runner.add_deployment(_deployment(plan, paused=paused))
        assert isinstance(deployment, UUID)
        warnings = ["Its deployment is paused. Switch it on in the UI."] if paused else []
        try:
            survey = load_survey(plan.path)
        except (OccasioError, OSError) as error:
            warnings.append(str(error))
        else:
            warnings += [finding.text for finding in set_up_notifications(client, survey, deployment)]
            _close_abandoned_runs(client, survey, deployment)
    return [f"{plan.name}: {warning}" for warning in warnings]


def _deployment(plan: Plan, *, paused: bool) -> RunnerDeployment:
    try:
        deployment = RunnerDeployment.from_flow(
            run_survey,
            name=plan.name,
            schedules=[Cron(plan.cron, timezone=plan.timezone)] if plan.cron else [],
            paused=paused,
            # Without a schedule, nothing is early or overdue. Empty text gives the form a box to fill in.
            parameters={"survey": plan.path, "scheduled": bool(plan.cron), "period": "", "override": ""},
            description=_DESCRIPTION,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
    except ValueError:
        raise OccasioError(
            f'{plan.path}: Prefect cannot follow "{plan.cron}" in {plan.timezone}. Use a plainer schedule.'
        ) from None
    # Set outright, these take the deployment back from any work pool that it was given to.
    deployment.work_pool_name = deployment.work_queue_name = None
    return deployment


def _is_paused(client: SyncPrefectClient, plan: Plan) -> bool:
    """An operator's pause outlasts a restart."""
    with suppress(ObjectNotFound):
        return client.read_deployment_by_name(f"{run_survey.name}/{plan.name}").paused
    return False


def _close_abandoned_runs(client: SyncPrefectClient, survey: Survey, deployment: UUID) -> None:
    with suppress(OSError), lock_of(survey).acquire(timeout=0):
        close_abandoned_runs(client, survey, deployment)
