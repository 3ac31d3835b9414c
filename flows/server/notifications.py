"""A Prefect automation for each deployment, which tells `schedule.notify` of failed and crashed runs.

The server sends the messages, so they go out even if the run's process is dead or its settings unreadable.
They hold the state's message, which names no unit. Subflows belong to no deployment, and add no message.
"""

from hashlib import sha256
from uuid import UUID

from prefect.blocks.notifications import CustomWebhookNotificationBlock
from prefect.client.orchestration import SyncPrefectClient
from prefect.events.actions import SendNotification
from prefect.events.schemas.automations import AutomationCore, EventTrigger
from prefect.exceptions import ObjectNotFound, PrefectHTTPStatusError

from occasio.schemas.findings import Finding
from occasio.schemas.survey import Survey

_SUBJECT = "{{ event.resource['prefect.resource.name'] }}: {{ event.resource['prefect.state-name'] }}"
# A message may quote a stratum's name, which mail and chat must not read as a tag or a mention.
_BODY = "{{ event.resource['prefect.state-message'] | replace('<', '< ') }}\n{{ flow_run | ui_url or '' }}"


def set_up_notifications(client: SyncPrefectClient, survey: Survey, deployment: UUID) -> list[Finding]:
    """Bring the automation in line with the settings. An obstacle is a warning, and stops no run."""
    try:
        return _set_up(client, survey, deployment)
    except PrefectHTTPStatusError as error:
        text = f"schedule.notify: the server refused the automation with status {error.response.status_code}."
        return [Finding("notify", text)] if survey.settings.schedule.notify else []


def _set_up(client: SyncPrefectClient, survey: Survey, deployment: UUID) -> list[Finding]:
    blocks, findings = [], []
    for target in survey.settings.schedule.notify:
        if block := _webhook(client, target) if "://" in target else _saved_block(client, target):
            blocks.append(block)
        else:
            text = f'schedule.notify: there is no notification block "{target}". Make it in the UI.'
            findings.append(Finding("notify", text))
    name = f"occasio: {client.read_deployment(deployment).name}"
    wanted = _automation(name, deployment, blocks) if blocks else None
    present = next(iter(client.read_automations_by_name(name)), None)
    if wanted is None:
        if present is not None:
            client.delete_automation(present.id)
    elif present is None:
        client.create_automation(wanted)
    elif (present.actions, present.description) != (wanted.actions, wanted.description):
        client.update_automation(present.id, wanted.model_copy(update={"enabled": present.enabled}))
    return findings


def _automation(name: str, deployment: UUID, blocks: list[UUID]) -> AutomationCore:
    # Each kind of failure has its own state name, and so its own event: the type is what they share.
    trigger = {
        "expect": {"prefect.flow-run.*"},
        "match": {"prefect.resource.id": "prefect.flow-run.*", "prefect.state-type": ["FAILED", "CRASHED"]},
        "match_related": {"prefect.resource.id": f"prefect.deployment.{deployment}"},
        "for_each": {"prefect.resource.id"},
    }
    return AutomationCore(
        name=name,
        description=f"Kept in line with schedule.notify in survey.toml, for the deployment {deployment}.",
        trigger=EventTrigger.model_validate(trigger),
        actions=[SendNotification(block_document_id=block, subject=_SUBJECT, body=_BODY) for block in blocks],
    )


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
