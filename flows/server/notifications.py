"""Prefect automations for each survey, which tell `schedule.notify` of failures and of figures to review.

The server sends the messages, so they go out even if the run's process is dead or its settings unreadable.
They hold the state's message, which names no unit. Subflows belong to no deployment, and add no message.
"""

from hashlib import sha256
from uuid import UUID

from prefect.blocks.notifications import CustomWebhookNotificationBlock
from prefect.client.base import ServerType
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import DeploymentFilter
from prefect.client.schemas.objects import FlowRun
from prefect.events import emit_event
from prefect.events.actions import SendNotification
from prefect.events.schemas.automations import AutomationCore, EventTrigger
from prefect.exceptions import ObjectNotFound, PrefectHTTPStatusError

from occasio.schemas.findings import Finding, Topic
from occasio.schemas.survey import Survey
from occasio.tasks.run.outcome import NEW_REVIEW, RunState

_SUBJECT = "{{ event.resource['prefect.resource.name'] }}: {{ event.resource['prefect.state-name'] }}"
# A message may quote a stratum's name, which mail and chat must not read as a tag or a mention.
_MESSAGE = "{{ event.resource['prefect.state-message'] | replace('<', '< ') }}"
_CLOUD_LINK = "{{ flow_run | ui_url or '' }}"
# Prefect's own link leads to its old UI. PREFECT_UI_URL may end in /v2 already.
_LINK = "{{ (flow_run | ui_url or '') | replace('/v2/runs/', '/runs/') | replace('/runs/', '/v2/runs/') }}"
_OCCASIONS: dict[str, dict[str, str | list[str]]] = {
    # Each kind of failure has its own state name, and so its own event: the type is what they share.
    "": {"prefect.state-type": ["FAILED", "CRASHED"]},
    " (review)": {
        "prefect.state-name": RunState.NEEDS_REVIEW.value,
        "prefect.state-message": f"{NEW_REVIEW}*",
    },
}
# The forms that may run with nobody watching.
_UNATTENDED = ("backup", "verify")


def set_up_notifications(client: SyncPrefectClient, survey: Survey, deployment: UUID) -> list[Finding]:
    """Bring the automation in line with the settings. An obstacle is a warning, and stops no run."""
    try:
        return _set_up(client, survey, deployment)
    except PrefectHTTPStatusError as error:
        text = f"schedule.notify: the server refused the automation with status {error.response.status_code}."
        return [Finding(Topic.NOTIFY, text)] if survey.settings.schedule.notify else []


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


def _set_up(client: SyncPrefectClient, survey: Survey, deployment: UUID) -> list[Finding]:
    blocks, findings = [], []
    for target in survey.settings.schedule.notify:
        if block := _webhook(client, target) if "://" in target else _saved_block(client, target):
            blocks.append(block)
        else:
            text = f'schedule.notify: there is no notification block "{target}". Make it in the UI.'
            findings.append(Finding(Topic.NOTIFY, text))
    name = client.read_deployment(deployment).name
    forms = DeploymentFilter.model_validate({"name": {"any_": [f"{name} {each}" for each in _UNATTENDED]}})
    watched = [deployment, *sorted(each.id for each in client.read_deployments(deployment_filter=forms))]
    body = f"{_MESSAGE}\n{_CLOUD_LINK if client.server_type == ServerType.CLOUD else _LINK}"
    actions = [SendNotification(block_document_id=block, subject=_SUBJECT, body=body) for block in blocks]
    for suffix, states in _OCCASIONS.items():
        _bring_in_line(client, _automation(f"occasio: {name}{suffix}", watched, states, actions))
    return findings


def _automation(
    name: str, deployments: list[UUID], states: dict[str, str | list[str]], actions: list[SendNotification]
) -> AutomationCore:
    trigger = {
        "expect": {"prefect.flow-run.*"},
        "match": {"prefect.resource.id": "prefect.flow-run.*", **states},
        "match_related": {"prefect.resource.id": [f"prefect.deployment.{each}" for each in deployments]},
        "for_each": {"prefect.resource.id"},
    }
    ids = ", ".join(map(str, deployments))
    automation = AutomationCore(
        name=name,
        description=f"Kept in line with schedule.notify in survey.toml, for the deployments {ids}.",
        trigger=EventTrigger.model_validate(trigger),
        actions=list(actions),
    )
    # An update sends only the fields that were set outright, and the server demands the defaults too,
    # but for this one, which it refuses.
    return AutomationCore.model_validate(automation.model_dump(exclude={"owner_resource"}))


def _bring_in_line(client: SyncPrefectClient, wanted: AutomationCore) -> None:
    present = next(iter(client.read_automations_by_name(wanted.name)), None)
    if not wanted.actions:
        if present is not None:
            client.delete_automation(present.id)
    elif present is None:
        client.create_automation(wanted)
    elif (present.actions, present.description) != (wanted.actions, wanted.description):
        client.update_automation(present.id, wanted.model_copy(update={"enabled": present.enabled}))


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
