"""The deployments of each survey that `serve` is given: one that runs it, and one for each form."""

from collections.abc import Mapping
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
from occasio.flows.server.notifications import set_up_alerts
from occasio.flows.survey import run_survey
from occasio.schemas.errors import OccasioError
from occasio.schemas.survey import Survey
from occasio.tasks.run.journal import Action
from occasio.tasks.run.locking import lock_of

_DESCRIPTION = (
    "Draws each period whose frame is new, and estimates each whose responses are new or changed. "
    "To go up to one period, choose a custom run and fill in `period`."
)


@dataclass(frozen=True)
class _Switches:
    """The UI has two ways to stop a schedule. Both outlast a restart, and a change of `cron`."""

    paused: bool = False
    active: bool = True

    @property
    def is_on(self) -> bool:
        return self.active and not self.paused


def register(runner: Runner, survey: Survey) -> list[str]:
    """Make or update the survey's deployments, and return what the operator should be told."""
    with get_client(sync_client=True) as client:
        switches = {action: _switches(client, action, survey) for action in Action}
        made = [cast(UUID, runner.add_deployment(each)) for each in _deployments(survey, switches)]
        warnings = [
            f'The deployment "{action.deployment(survey.name)}" is switched off. Switch it on in the UI.'
            for action, switch in switches.items()
            if not switch.is_on
        ]
        warnings += [finding.text for finding in set_up_alerts(client, survey, made[0]).findings]
        with suppress(OSError), lock_of(survey).acquire(timeout=0):
            close_abandoned_runs(client, survey, made)
    return [_in_words(survey, switches), *(f"Warning: {survey.name}: {warning}" for warning in warnings)]


def _in_words(survey: Survey, switches: Mapping[Action, _Switches]) -> str:
    schedule = survey.settings.schedule
    if schedule.cron is None:
        runs = "runs only when started in the UI, as schedule.cron is not set"
    elif switches[Action.RUN].is_on:
        runs = f'runs at "{schedule.cron}" in {schedule.timezone}'
    else:
        runs = "does not run on its schedule, which is switched off"
    is_backed_up = schedule.backup_cron and switches[Action.BACKUP].is_on
    backup = f' It is backed up at "{schedule.backup_cron}".' if is_backed_up else ""
    return f"{survey.name}: {runs}.{backup}"


def _deployments(survey: Survey, switches: Mapping[Action, _Switches]) -> list[RunnerDeployment]:
    """The one that runs the survey comes first."""
    schedule = survey.settings.schedule
    crons = {Action.RUN: schedule.cron, Action.BACKUP: schedule.backup_cron}

    def deployment(
        action: Action, flow: Flow[..., Any], description: str, **parameters: object
    ) -> RunnerDeployment:
        cron, switch = crons.get(action), switches[action]
        try:
            made = RunnerDeployment.from_flow(
                flow,
                name=action.deployment(survey.name),
                schedules=[Cron(cron, timezone=schedule.timezone, active=switch.active)] if cron else [],
                # Once its schedule is gone, only this switch can keep a deployment off.
                paused=switch.paused or not (cron or switch.active),
                parameters={"survey": str(survey.path), **parameters},
                description=description,
                entrypoint_type=EntrypointType.MODULE_PATH,
            )
        except ValueError:
            raise OccasioError(
                f'{survey.path}: Prefect cannot follow "{cron}" in {schedule.timezone}. '
                "Use a plainer schedule."
            ) from None
        # Set outright, these take the deployment back from any work pool that it was given to.
        made.work_pool_name = made.work_queue_name = None
        return made

    # Without a schedule, nothing is early or overdue. Empty text gives the form a box to fill in.
    run = deployment(
        Action.RUN, run_survey, _DESCRIPTION, scheduled=bool(schedule.cron), period="", override=""
    )
    forms = [
        deployment(action, flow, (flow.description or "").partition("\n")[0])
        for action, flow in FORMS.items()
    ]
    return [run, *forms]


def _switches(client: SyncPrefectClient, action: Action, survey: Survey) -> _Switches:
    with suppress(ObjectNotFound):
        flow = FORMS.get(action, run_survey)
        present = client.read_deployment_by_name(f"{flow.name}/{action.deployment(survey.name)}")
        if not present.schedules:
            # If it gets a schedule again, that is the switch which its page shows.
            return _Switches(active=not present.paused)
        return _Switches(present.paused, all(schedule.active for schedule in present.schedules))
    return _Switches()
