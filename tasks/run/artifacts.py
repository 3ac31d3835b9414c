"""The artifact of a run that an operator or a schedule starts, and the overview of all surveys.

Like a period's artifacts, they hold figures for the whole population alone.
"""

import logging
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from uuid import UUID

import httpx
from prefect.client.base import ServerType
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import ArtifactCreate
from prefect.client.schemas.filters import ArtifactCollectionFilter, FlowFilter
from prefect.client.schemas.objects import ArtifactCollection
from prefect.runtime import flow_run
from prefect.settings import get_current_settings

from occasio.schemas.errors import OccasioError
from occasio.schemas.findings import listed
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Review, Vintage
from occasio.sql.history import History, load_history
from occasio.tasks.outputs.artifacts import artifact_key, has_yearly
from occasio.tasks.outputs.report.rendering import render_markdown
from occasio.tasks.outputs.report.results import Result, load_results
from occasio.tasks.outputs.report.text import amount, as_markdown, label, percent, printable
from occasio.tasks.progress import say
from occasio.tasks.run.outcome import Outcome, RunState

OVERVIEW_KEY = "occasio-overview"
_MOST_LINES = 12
# A survey with no deployment leaves the overview this long after its last run.
_REMEMBERED = timedelta(days=45)
_AGAIN = "Then run it again."
_REMEDIES = {
    RunState.BAD_FRAME: (
        f"Get a correct frame. If the change in it is real, give the reason as override. {_AGAIN}"
    ),
    RunState.BAD_RESPONSES: f"Replace the file that is at fault. Later estimates wait for it. {_AGAIN}",
    RunState.BAD_SETTINGS: f"Correct survey.toml. {_AGAIN}",
    RunState.BAD_INPUT: f"Do as the problem above says. {_AGAIN}",
    RunState.FAILED: f"Mend the problem above, which the runbook explains. {_AGAIN}",
    RunState.FRAME_OVERDUE: "Ask for the frame that is overdue.",
    RunState.RESPONSES_OVERDUE: "Chase the responses that are overdue.",
    RunState.CHECK_FILES: "See to the file that the warning above names.",
}


@dataclass(frozen=True)
class _Standing:
    """What the store holds when the run ends."""

    history: History = field(default_factory=lambda: History(Path(), ""))
    reviews: dict[str, Review] = field(default_factory=dict)
    vintage: Vintage | None = None
    """That of the latest period with estimates."""
    results: list[Result] = field(default_factory=list)


def publish_run(
    client: SyncPrefectClient,
    path: str,
    survey: Survey | None,
    action: str,
    outcome: Outcome,
    reports: str | None,
) -> None:
    """A fault here is a warning, so that it never takes the place of the run's own state."""
    standing = _load(survey, outcome)
    try:
        name = survey.name if survey else _name_without_settings(client, path)
        client.create_artifact(
            ArtifactCreate(
                key=artifact_key(name, "last", action),
                type="markdown",
                description=as_markdown(f"{outcome.state}: what was done, and what to do next"),
                data=_summary(name, survey, outcome, standing or _Standing(), reports),
                flow_run_id=UUID(flow_run.id),
                metadata_={
                    "occasio_survey": name,
                    "action": action,
                    "state": outcome.state.value,
                    "time": f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S.%f}",
                    **(_row(standing, reports) if standing else {}),
                },
            )
        )
        _publish_overview(client)
    except httpx.HTTPStatusError as error:
        status = error.response.status_code
        say(f"Prefect's server did not take the run's artifact (status {status}).", logging.WARNING)


def _load(survey: Survey | None, outcome: Outcome) -> _Standing | None:
    # After such a failure the store may well be out of reach, and is not waited for again.
    if survey is not None and outcome.state != RunState.FAILED:
        with suppress(OccasioError, OSError):
            history = load_history(survey.store, survey.name)
            if not (latest := list(history.latest_vintages.values())):
                return _Standing(history)
            results, _ = load_results(survey, history, history.draws[latest[-1].period])
            return _Standing(history, history.open_reviews, latest[-1], results)
    return None


def _name_without_settings(client: SyncPrefectClient, path: str) -> str:
    for deployment in _survey_deployments(client):
        if deployment.parameters.get("survey") == path:
            return str(deployment.name)
    return Path(path.removesuffix("survey.toml")).name or "survey"


def _summary(name: str, survey: Survey | None, outcome: Outcome, now: _Standing, reports: str | None) -> str:
    period = now.vintage.period if now.vintage else None
    return render_markdown(
        "run",
        name=name,
        outcome=outcome,
        reviews=list(now.reviews.values()),
        next_steps=_next_steps(survey, outcome, now),
        period=period,
        vintage=now.vintage,
        status=_status(now),
        results=now.results,
        yearly=has_yearly(now.results),
        linked=sorted({*now.reviews, *filter(None, [period])}, reverse=True)[:_MOST_LINES],
        reports=reports,
        overview=OVERVIEW_KEY,
        most=_MOST_LINES,
    )


def _status(now: _Standing) -> str:
    if now.vintage and now.vintage.period in now.reviews:
        return "which needs review"
    return "approved" if now.vintage in now.history.approved_vintages.values() else "not approved yet"


def _next_steps(survey: Survey | None, outcome: Outcome, now: _Standing) -> list[str]:
    steps = [_REMEDIES[outcome.state]] if outcome.state in _REMEDIES else []
    if survey is None:
        return steps
    latest, published = now.history.latest_vintages, now.history.approved_vintages
    form = f'the deployment "{survey.name} approve", or with occasio approve'
    if now.reviews:
        folder = next(iter(now.reviews)) if len(now.reviews) == 1 else "PERIOD"
        steps.append(
            f"Review {_some(list(now.reviews))}: read the report and output/{folder}/review.csv. Correct the "
            f"responses or record a decision in decisions/{folder}.csv, and run the survey again. To publish "
            f"the figures as they are, give a reason in {form}."
        )
    if ready := [p for p, each in latest.items() if p not in now.reviews and published.get(p) != each]:
        steps.append(f"Read the report, and approve {_some(ready)} with {form}.")
    waiting = [period for period in now.history.draws if period not in latest]
    if waiting and survey.settings.variables:
        file = survey.settings.responses.path.replace("{period}", waiting[-1])
        steps.append(f"Collect the responses for {_some(waiting)}, and put them in place, as in {file}.")
    return steps


def _some(periods: list[str]) -> str:
    """The latest first, as a long list is cut short."""
    return listed(periods[::-1]).replace('"', "")


def _row(now: _Standing, reports: str | None) -> dict[str, str]:
    """The survey's line in the overview. It is kept with the run's artifact, so no other store is opened."""
    headline = ""
    for result in now.results[:1]:
        headline = f"{label(result.variable)} {amount(result.level.estimate, result.level.places)}"
        for statistic, span in (("percent_change", "period"), ("year_percent_change", "year")):
            if (growth := result.headline(statistic).estimate) is not None:
                headline += f", {percent(growth, result.growth_places, signed=True)} on the {span}"
    return {
        "period": now.vintage.period if now.vintage else "",
        "headline": printable(headline, 400),
        "reviews": _some(list(now.reviews)),
        "published": max(now.history.approved_vintages, default=""),
        # Prefect would cut a longer value short.
        "reports": reports if reports and len(reports) < 500 else "",
    }


def _publish_overview(client: SyncPrefectClient) -> None:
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
    cloud = client.server_type == ServerType.CLOUD
    runs = f"{get_current_settings().ui_url if cloud else '/v2'}/runs/flow-run"
    client.create_artifact(
        ArtifactCreate(
            key=OVERVIEW_KEY,
            type="markdown",
            description="Every survey: its last run, its latest figures and what waits",
            data=render_markdown("overview", rows=rows, runs=runs),
        )
    )


def _merged(name: str, runs: list[dict[str, str]]) -> dict[str, Any]:
    """The figures are those of the last run, of any kind, that could read the store."""
    row: dict[str, Any] = dict.fromkeys(("period", "headline", "reviews", "published", "reports"), "")
    for run in runs:
        row |= {key: value for key, value in run.items() if key in row}
    last = {run["action"]: {**run, "time": run["time"][:16]} for run in runs}
    return {**row, "name": name, "run": last.get("run"), "backup": last.get("backup")}


def _last_runs(client: SyncPrefectClient) -> list[ArtifactCollection]:
    wanted = ArtifactCollectionFilter.model_validate({"key": {"like_": "last-"}})
    found: list[ArtifactCollection] = []
    while page := client.read_latest_artifacts(artifact_filter=wanted, offset=len(found)):
        found += page
    return found


def _survey_deployments(client: SyncPrefectClient) -> list[Any]:
    return client.read_deployments(flow_filter=FlowFilter.model_validate({"name": {"any_": ["run-survey"]}}))
