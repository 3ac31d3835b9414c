"""Prefect automations for each survey, which tell `schedule.notify` of what needs a person.

The server sends the messages, so they go out even if the run's process is dead or its settings unreadable.
They hold the state's message, which names no unit. Subflows belong to no deployment, and add no message.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from uuid import UUID

import httpx
from prefect.blocks.notifications import CustomWebhookNotificationBlock
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.filters import DeploymentFilter
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.events import Event, emit_event
from prefect.events.actions import ChangeFlowRunState, SendNotification
from prefect.events.schemas.automations import AutomationCore, EventTrigger
from prefect.exceptions import ObjectNotFound, PrefectHTTPStatusError
from prefect.settings import get_current_settings

from occasio.flows.server.housekeeping import KILLED
from occasio.flows.server.locating import hyperlinks_of
from occasio.schemas.findings import Finding, Topic
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Review
from occasio.tasks.outputs.hyperlinks import Hyperlinks
from occasio.tasks.run.journal import Action
from occasio.tasks.run.outcome import RunState, doubts_in_words

REVIEW_OPENED = "occasio.review.opened"
_SUBJECT = "{{ event.resource['prefect.resource.name'] }}: {{ event.resource['prefect.state-name'] }}"
# A message may quote a stratum's name, which mail and chat must not read as a tag or a mention.
_MESSAGE = "{{ event.resource['prefect.state-message'] | replace('<', '< ') }}"
_RUN = "{{ event.resource['prefect.resource.id'] | replace('prefect.flow-run.', '') }}"
_HEARTBEAT = "prefect.flow-run.heartbeat"
# The deployments that may run with nobody watching.
_UNATTENDED = (Action.RUN, Action.BACKUP, Action.VERIFY)

Trigger = dict[str, object]


@dataclass(frozen=True)
class Alerts:
    """What came of setting up a survey's automations."""

    findings: list[Finding] = field(default_factory=list)
    links: Hyperlinks | None = None
    """Set if the server has someone to tell."""

    def send_reviews(self, run: FlowRun, reviews: list[Review]) -> bool:
        """Whether the server took the news. It is posted outright, as `emit_event` may lose it unseen."""
        if self.links is None:
            return False
        report = self.links.report(reviews[-1].period)
        lines = [" ".join(doubts_in_words({}, reviews))]
        lines += [f"The report: {self.links.from_outside(report)}"] if report else []
        labels = {
            "prefect.state-name": RunState.NEEDS_REVIEW.value,
            "prefect.state-message": "\n".join(lines),
        }
        try:
            _post(get_client(sync_client=True), REVIEW_OPENED, run, labels)
        except httpx.HTTPError:
            return False
        return True


def set_up_alerts(client: SyncPrefectClient, survey: Survey, deployment: UUID) -> Alerts:
    """Bring the automations in line with the settings. An obstacle is a warning, and stops no run."""
    try:
        return _set_up(client, survey, deployment)
    except PrefectHTTPStatusError as error:
        text = (
            f"schedule.notify: nobody is told, as the server refused an automation with status "
            f"{error.response.status_code}."
        )
        return Alerts([Finding(Topic.NOTIFY, text)] if survey.settings.schedule.notify else [])


def release_held_events(client: SyncPrefectClient, run: FlowRun) -> None:
    """Emit the `Scheduled` event that the scheduler leaves out, and that a restarted server has forgotten.

    If a run starts within five minutes of being scheduled, the server holds back all its later events, and
    so its notification, until it has seen that one or a quarter of an hour has passed.
    """
    for state in client.read_flow_run_states(run.id):
        if state.name == "Scheduled":
            resource = {
                "prefect.resource.id": f"prefect.flow-run.{run.id}",
                "prefect.resource.name": run.name,
            }
            emit_event("prefect.flow-run.Scheduled", resource, occurred=state.timestamp, id=state.id)


def _set_up(client: SyncPrefectClient, survey: Survey, deployment: UUID) -> Alerts:
    blocks, findings = [], []
    for target in survey.settings.schedule.notify:
        if block := _webhook(client, target) if "://" in target else _saved_block(client, target):
            blocks.append(block)
        else:
            text = f'schedule.notify: there is no notification block "{target}". Make it in the UI.'
            findings.append(Finding(Topic.NOTIFY, text))
    own, links = client.read_deployment(deployment), hyperlinks_of(survey)
    names = {action.deployment(own.name): action for action in Action}
    found = client.read_deployments(
        deployment_filter=DeploymentFilter.model_validate({"name": {"any_": list(names)}})
    )
    watched = [each.id for each in found if names[each.name] in _UNATTENDED]
    all_surveys = f"All surveys: {links.from_outside(links.all_surveys())}"

    def telling(subject: str, *lines: str) -> list[SendNotification]:
        body = "\n".join(lines)
        return [SendNotification(block_document_id=block, subject=subject, body=body) for block in blocks]

    def keep(suffix: str, trigger: Trigger, actions: Sequence[object]) -> None:
        _bring_in_line(client, f"occasio: {own.name}{suffix}", trigger, actions)

    of_a_run = telling(_SUBJECT, _MESSAGE, all_surveys, links.from_outside(links.run()) + _RUN)
    # Each kind of failure has its own state name, and so its own event: the type is what they share.
    keep(
        "", _on_runs(watched, ["prefect.flow-run.*"], {"prefect.state-type": ["FAILED", "CRASHED"]}), of_a_run
    )
    keep(" (review)", _on_runs(watched, [REVIEW_OPENED]), of_a_run)
    # `serve` watches its own runs and its own runner. Nothing watches a worker.
    pool = client.read_work_pool(own.work_pool_name) if own.work_pool_name else None
    crash = ChangeFlowRunState(state=StateType.CRASHED, name="Crashed", message=KILLED, force=False)
    keep(" (killed run)", _on_silence([each.id for each in found]), [crash] if pool and _patience() else [])
    no_worker = telling(
        f"{{{{ {json.dumps(own.name)} }}}}: no worker",
        "No worker is polling the work pool {{ event.resource['prefect.resource.name'] }}, so the survey "
        "does not run. Start the worker, which catches up.",
        all_surveys,
    )
    stopped: Trigger = {
        "expect": ["prefect.work-pool.not-ready"],
        "match": {"prefect.resource.id": f"prefect.work-pool.{pool.id if pool else ''}"},
    }
    keep(" (no worker)", stopped, no_worker if pool else [])
    return Alerts(findings, links if blocks else None)


def _on_runs(
    deployments: list[UUID], events: list[str], labels: Mapping[str, object] | None = None
) -> Trigger:
    return {
        "expect": events,
        "match": {"prefect.resource.id": "prefect.flow-run.*", **(labels or {})},
        "match_related": {
            "prefect.resource.id": sorted(f"prefect.deployment.{each}" for each in deployments)
        },
        "for_each": ["prefect.resource.id"],
    }


def _on_silence(deployments: list[UUID]) -> Trigger:
    """Fires for a run whose heartbeat is followed by neither another nor an ending."""
    endings = [f"prefect.flow-run.{name}" for name in (*RunState, "Crashed", "Cancelled", "TimedOut")]
    waiting = {"after": [_HEARTBEAT], "posture": "Proactive", "within": _patience()}
    return _on_runs(deployments, [_HEARTBEAT, *endings]) | waiting


def _patience() -> int:
    """In seconds. One heartbeat may be lost. Zero if the user has turned them off."""
    return round(2.5 * (get_current_settings().flows.heartbeat_frequency or 0))


def _bring_in_line(client: SyncPrefectClient, name: str, trigger: Trigger, actions: Sequence[object]) -> None:
    present = next(iter(client.read_automations_by_name(name)), None)
    if not actions:
        if present is not None:
            client.delete_automation(present.id)
        return
    description = "Kept in line with schedule.notify in survey.toml by each run of the survey."
    given = {"name": name, "description": description, "actions": actions}
    wanted = AutomationCore.model_validate({**given, "trigger": EventTrigger.model_validate(trigger)})
    # An update sends only the fields that were set outright, and the server demands the defaults too,
    # but for this one, which it refuses.
    wanted = AutomationCore.model_validate(wanted.model_dump(exclude={"owner_resource"}))
    if present is None:
        client.create_automation(wanted)
    elif (present.actions, present.trigger.model_dump()) != (wanted.actions, wanted.trigger.model_dump()):
        client.update_automation(present.id, wanted.model_copy(update={"enabled": present.enabled}))


def _post(client: SyncPrefectClient, name: str, run: FlowRun, labels: Mapping[str, str]) -> None:
    resource = {"prefect.resource.id": f"prefect.flow-run.{run.id}", "prefect.resource.name": run.name}
    deployment = {
        "prefect.resource.id": f"prefect.deployment.{run.deployment_id}",
        "prefect.resource.role": "deployment",
    }
    event = Event.model_validate({"event": name, "resource": {**resource, **labels}, "related": [deployment]})
    client.request("POST", "/events", json=[event.model_dump(mode="json")])


def _saved_block(client: SyncPrefectClient, slug: str) -> UUID | None:
    kind, _, name = slug.partition("/")
    try:
        document = client.read_block_document_by_name(name, kind, include_secrets=False)
    except ObjectNotFound:
        return None
    return document.id if document.block_schema and "notify" in document.block_schema.capabilities else None


def _webhook(client: SyncPrefectClient, url: str) -> UUID | None:
    """A webhook's address is its password, so it is kept as the block's secret."""
    name = f"occasio-{sha256(url.encode()).hexdigest()[:16]}"
    slug = f"{CustomWebhookNotificationBlock.get_block_type_slug()}/{name}"
    if _saved_block(client, slug) is None:
        message = {"text": "{{subject}}\n{{body}}", "subject": "{{subject}}", "body": "{{body}}"}
        block = CustomWebhookNotificationBlock.model_validate(
            {"name": "Occasio", "url": "{{url}}", "secrets": {"url": url}, "json_data": message}
        )
        block.save(name, overwrite=True)
    return _saved_block(client, slug)
