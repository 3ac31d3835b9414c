"""The artifact of a run that an operator or a schedule starts, and the overview of all surveys.

Like a period's artifacts, they hold figures for the whole population alone.
"""

import logging
import re
from collections import defaultdict
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any
from uuid import UUID

import httpx
from markupsafe import Markup
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import ArtifactCreate
from prefect.client.schemas.filters import ArtifactCollectionFilter, ArtifactFilter, FlowFilter
from prefect.client.schemas.objects import Artifact, ArtifactCollection
from prefect.client.schemas.sorting import ArtifactSort
from prefect.runtime import flow_run

from occasio.schemas.survey import Survey
from occasio.tasks.outputs.artifacts import artifact_key, has_yearly
from occasio.tasks.outputs.hyperlinks import OVERVIEW_KEY, Hyperlinks
from occasio.tasks.outputs.report.rendering import render_markdown
from occasio.tasks.outputs.report.results import load_results
from occasio.tasks.outputs.text import as_markdown, printable
from occasio.tasks.progress import say
from occasio.tasks.release.draft_record import WITHHELD, draft_digest
from occasio.tasks.release.editions import Edition
from occasio.tasks.run.journal import Action
from occasio.tasks.run.next_steps import step_for
from occasio.tasks.run.outcome import Outcome, RunState
from occasio.tasks.run.status import Status, load_status

_MOST_LINES = 12
# Prefect cuts a longer value of an artifact's metadata short.
_LONGEST_NOTE = 499
# A survey with no deployment leaves the overview this long after its last run.
_REMEMBERED = timedelta(days=45)


def publish_run(
    client: SyncPrefectClient,
    path: str,
    survey: Survey | None,
    action: Action,
    outcome: Outcome,
    links: Hyperlinks,
) -> None:
    """A fault here is a warning, so that it never takes the place of the run's own state."""
    status = _load(survey, action, outcome)
    try:
        name = survey.name if survey else _name_without_settings(client, path)
        if status.edition and status.edition.is_withheld:
            _remove_earlier_drafts(client, name, status.edition)
            status = replace(status, headlines={}, revisions=())
        client.create_artifact(
            ArtifactCreate(
                key=artifact_key(name, "last", action),
                type="markdown",
                description=as_markdown(f"{outcome.state}: what was done, and what to do next"),
                data=_summary(name, action, outcome, status, links),
                flow_run_id=UUID(flow_run.id),
                metadata_={
                    "occasio_survey": name,
                    "action": action.value,
                    "state": outcome.state.value,
                    "time": f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S.%f}",
                    **_row(action, status, links),
                },
            )
        )
        _publish_overview(client, links)
    except httpx.HTTPStatusError as error:
        code = error.response.status_code
        say(f"Prefect's server did not take the run's artifact (status {code}).", logging.WARNING)


def _load(survey: Survey | None, action: Action, outcome: Outcome) -> Status:
    # After such a failure the store may well be out of reach, and is not waited for again.
    if survey is None or (outcome.state == RunState.FAILED and action != Action.VERIFY):
        return Status([step_for(outcome.state, outcome.problems)])
    return load_status(survey)


def _remove_earlier_drafts(client: SyncPrefectClient, name: str, edition: Edition) -> None:
    """Once this draft is published, those that it replaced would give an enterprise's value by difference."""
    history = edition.history
    keys = [
        artifact_key(name, period, subject) for period in history.draws for subject in ("summary", "chart")
    ]
    keys += [artifact_key(name, "last", action) for action in Action]
    own = _artifacts_under(client, keys)
    replaced = {digest for each in own for digest in _drafts_in(each)}
    replaced -= {
        draft_digest(each.inputs, before) for before, each in pairwise([None, *history.releases]) if each
    }
    replaced -= {edition.draft.digest} if edition.draft else set()
    for artifact in (*own, *_artifacts_under(client, [OVERVIEW_KEY])):
        if artifact.id and not replaced.isdisjoint(_drafts_in(artifact)):
            client.delete_artifact(artifact.id)


def _drafts_in(artifact: Artifact) -> list[str]:
    return re.findall("draft ([0-9a-f]{12})", f"{artifact.description} {artifact.data} {artifact.metadata_}")


def _artifacts_under(client: SyncPrefectClient, keys: list[str]) -> list[Artifact]:
    wanted, found = ArtifactFilter.model_validate({"key": {"any_": keys}}), list[Artifact]()
    while page := client.read_artifacts(artifact_filter=wanted, offset=len(found), sort=ArtifactSort.ID_DESC):
        found += page
    return found


def _name_without_settings(client: SyncPrefectClient, path: str) -> str:
    for deployment in _survey_deployments(client):
        if deployment.parameters.get("survey") == path:
            return str(deployment.name)
    return Path(path.removesuffix("survey.toml")).name or "survey"


def _summary(name: str, action: Action, outcome: Outcome, now: Status, links: Hyperlinks) -> str:
    history, steps = now.history, now.steps
    reviews = history.open_reviews if history else {}
    vintage = now.edition.vintages[-1] if now.edition else None
    is_withheld = now.edition is not None and now.edition.is_withheld
    results = (
        load_results(history, vintage, now.edition)[0] if history and vintage and not is_withheld else []
    )
    # A request that was refused leaves no trace in the survey.
    if outcome.error and not any(set(step.reasons) & set(outcome.problems) for step in steps):
        steps = [step_for(outcome.state, outcome.problems, action), *steps]
    is_approved = history is not None and vintage in history.approved_vintages.values()
    status = "approved" if is_approved else "not approved yet"
    period = vintage.period if vintage else None
    return render_markdown(
        "run",
        name=name,
        outcome=outcome,
        reviews=list(reviews.values()),
        next_steps=steps,
        period=period,
        vintage=vintage,
        status="which needs review" if period in reviews else status,
        now=now,
        results=results,
        withheld=WITHHELD.text if is_withheld else None,
        yearly=has_yearly(results),
        linked=sorted({*reviews, *filter(None, [period])}, reverse=True)[:_MOST_LINES],
        links=links,
        most=_MOST_LINES,
    )


def _row(action: Action, now: Status, links: Hyperlinks) -> dict[str, str]:
    """The survey's line in the overview. It is kept with the run's artifact, so no other store is opened."""
    if now.history is None:
        title = {Action.BACKUP: "The last backup failed"}.get(action, now.state)
        return {"survey_state": title}
    latest, report = now.latest, links.report(now.latest.period) if now.latest else None
    row = {
        "survey_state": now.state,
        "period": latest.period if latest else "",
        "headline": f"in {now.edition.name}: {latest.text}" if latest and now.edition else "",
        "published": now.published_periods,
        "unapproved": now.unapproved,
        "report": str(report) if report and len(report) <= _LONGEST_NOTE else "",
    }
    return {key: printable(text, _LONGEST_NOTE) for key, text in row.items()}


def _publish_overview(client: SyncPrefectClient, links: Hyperlinks) -> None:
    by_survey = defaultdict(list)
    for artifact in _last_runs(client):
        notes = artifact.metadata_ or {}
        if "occasio_survey" in notes:
            by_survey[notes["occasio_survey"]].append({**notes, "id": str(artifact.flow_run_id)})
    deployed = {deployment.name for deployment in _survey_deployments(client)}
    forgotten = f"{datetime.now(UTC) - _REMEMBERED:%Y-%m-%d}"
    rows = [
        _merged(name, sorted(runs, key=lambda run: run["time"]))
        for name, runs in sorted(by_survey.items())
        if name in deployed or any(run["time"] > forgotten for run in runs)
    ]
    client.create_artifact(
        ArtifactCreate(
            key=OVERVIEW_KEY,
            type="markdown",
            description="Every survey: its last run, its latest figures and what waits",
            data=render_markdown("overview", rows=rows, links=links),
        )
    )


def _merged(name: str, runs: list[dict[str, str]]) -> dict[str, Any]:
    """The figures are those of the last run, of any kind, that could read the store."""
    row: dict[str, Any] = dict.fromkeys(
        ("survey_state", "period", "headline", "published", "unapproved", "report"), ""
    )
    for run in (run for run in runs if "survey_state" in run):
        row |= {key: value for key, value in run.items() if key in row}
    last = {run["action"]: {**run, "time": run["time"][:16]} for run in runs}
    endings = {action.value: last.get(action) for action in Action}
    return {**row, **endings, "name": name, "report": Markup(row["report"])}


def _last_runs(client: SyncPrefectClient) -> list[ArtifactCollection]:
    wanted = ArtifactCollectionFilter.model_validate({"key": {"like_": "last-"}})
    found: list[ArtifactCollection] = []
    while page := client.read_latest_artifacts(artifact_filter=wanted, offset=len(found)):
        found += page
    return found


def _survey_deployments(client: SyncPrefectClient) -> list[Any]:
    return client.read_deployments(flow_filter=FlowFilter.model_validate({"name": {"any_": ["run-survey"]}}))
