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
from occasio.schemas.survey import load_survey
from occasio.tasks.run.journal import Action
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

    def cron_of(self, action: Action) -> str | None:
        return {Action.RUN: self.cron, Action.BACKUP: self.backup_cron}.get(action)


@dataclass(frozen=True)
class _Switches:
    """The UI has two ways to stop a schedule. Both outlast a restart, and a change of `cron`."""

    paused: bool = False
    active: bool = True

    @property
    def is_on(self) -> bool:
        return self.active and not self.paused


def register(runner: Runner, plan: Plan) -> list[str]:
    """Make or update the survey's deployments, and return what the operator should be told."""
    with get_client(sync_client=True) as client:
        switches = {action: _switches(client, action, plan) for action in Action}
        made = [cast(UUID, runner.add_deployment(each)) for each in _deployments(plan, switches)]
        warnings = [
            f'The deployment "{action.deployment(plan.name)}" is switched off. Switch it on in the UI.'
            for action, switch in switches.items()
            if not switch.is_on
        ]
        try:
            survey = load_survey(plan.path)
        except (OccasioError, OSError) as error:
            warnings.append(str(error))
        else:
            warnings += [finding.text for finding in set_up_alerts(client, survey, made[0]).findings]
            with suppress(OSError), lock_of(survey).acquire(timeout=0):
                close_abandoned_runs(client, survey, made)
    return [_in_words(plan, switches), *(f"Warning: {plan.name}: {warning}" for warning in warnings)]


def _in_words(plan: Plan, switches: Mapping[Action, _Switches]) -> str:
    if plan.cron is None:
        runs = "runs only when started in the UI, as schedule.cron is not set"
    elif switches[Action.RUN].is_on:
        runs = f'runs at "{plan.cron}" in {plan.timezone}'
    else:
        runs = "does not run on its schedule, which is switched off"
    is_backed_up = plan.backup_cron and switches[Action.BACKUP].is_on
    return f"{plan.name}: {runs}." + (f' It is backed up at "{plan.backup_cron}".' if is_backed_up else "")


def _deployments(plan: Plan, switches: Mapping[Action, _Switches]) -> list[RunnerDeployment]:
    """The one that runs the survey comes first."""

    def deployment(
        action: Action, flow: Flow[..., Any], description: str, **parameters: object
    ) -> RunnerDeployment:
        cron, switch = plan.cron_of(action), switches[action]
        try:
            made = RunnerDeployment.from_flow(
                flow,
                name=action.deployment(plan.name),
                schedules=[Cron(cron, timezone=plan.timezone, active=switch.active)] if cron else [],
                # Once its schedule is gone, only this switch can keep a deployment off.
                paused=switch.paused or not (cron or switch.active),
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
    run = deployment(Action.RUN, run_survey, _DESCRIPTION, scheduled=bool(plan.cron), period="", override="")
    forms = [
        deployment(action, flow, (flow.description or "").partition("\n")[0])
        for action, flow in FORMS.items()
    ]
    return [run, *forms]


def _switches(client: SyncPrefectClient, action: Action, plan: Plan) -> _Switches:
    with suppress(ObjectNotFound):
        flow = FORMS.get(action, run_survey)
        present = client.read_deployment_by_name(f"{flow.name}/{action.deployment(plan.name)}")
        if not present.schedules:
            # If it gets a schedule again, that is the switch which its page shows.
            return _Switches(active=not present.paused)
        return _Switches(present.paused, all(schedule.active for schedule in present.schedules))
    return _Switches()
