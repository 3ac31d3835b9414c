"""The flows of one period. Their caller holds the run lock; their parameters hold no data on any unit.

`tasks/order.py` lists the steps of each. A run composes the draft once they are all done, and then
writes the outputs and the artifacts.
"""

import logging
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec

from prefect import Flow, State, flow
from prefect.states import Completed, Failed

from occasio.flows.naming import run_name
from occasio.flows.results import NoResults
from occasio.flows.server.locating import hyperlinks_of
from occasio.schemas.errors import OccasioError
from occasio.schemas.findings import Finding, counted
from occasio.schemas.survey import Survey, load_survey
from occasio.sql.history import History
from occasio.tasks import order
from occasio.tasks.draw.job import new_job
from occasio.tasks.history.continuity import open_history
from occasio.tasks.outputs.artifacts import publish_period
from occasio.tasks.outputs.manifest import Manifest
from occasio.tasks.progress import record, say, tell
from occasio.tasks.run.agenda import StepKind
from occasio.tasks.run.failures import with_retries
from occasio.tasks.run.outcome import RunState, failure_state
from occasio.tasks.run.showing import show_all
from occasio.tasks.steps import step

Arguments = ParamSpec("Arguments")
_MOST_WARNINGS = 3


def _flow(
    name: str, action: str, kind: StepKind
) -> Callable[[Callable[Arguments, State[Any]]], Flow[Arguments, State[Any]]]:
    """A flow whose expected failures are named states, with no traceback."""

    def decorate(work: Callable[Arguments, State[Any]]) -> Flow[Arguments, State[Any]]:
        @wraps(work)
        def run(*args: Arguments.args, **kwargs: Arguments.kwargs) -> State[Any]:
            try:
                return work(*args, **kwargs)
            except OccasioError as error:
                record(str(error), logging.ERROR)
                return Failed(name=failure_state(error, kind), message=str(error), data=error)

        return flow(
            name=name, flow_run_name=run_name(action), persist_result=False, result_serializer=NoResults()
        )(run)

    return decorate


@_flow("draw-occasion", "draw", StepKind.DRAW)
def draw_occasion(
    survey: str,
    period: str,
    frame: str,
    override: str | None = None,
    reason: str | None = None,
    outputs: bool = True,
) -> State[None]:
    """Draw a period's sample from its frame file. With a reason, supersede the latest draw.

    A run leaves the `outputs` until all its periods are done.
    """
    opened, history = _begin(survey, period)
    job = new_job(opened, history, period, override=override, reason=reason)
    rotated, findings = order.draw_period(job, Path(frame), step)
    drawn, units = len(rotated.occasion.sample.units), len(rotated.occasion.design.size)
    state = _done(period, RunState.DRAWN, f"drew {counted(drawn, 'unit')} from {units:,}", findings)
    if outputs:
        show_period(opened, period)
    return state


@_flow("estimate-occasion", "estimate", StepKind.ESTIMATE)
def estimate_occasion(
    survey: str, period: str, responses: str | None = None, revise: bool = False
) -> State[None]:
    """Read a period's responses file, if one is given, and make the vintage that is due."""
    opened, history = _begin(survey, period)
    draw, file = history.draws[period], Path(responses) if responses else None
    collected, vintage, findings = order.estimate_period(opened, history, draw, file, revise, step)
    if vintage is not None:
        state = _done(period, RunState.ESTIMATED, f"estimated, vintage {vintage.number}", findings)
    elif collected is not None and collected.repeated:
        state = _done(period, RunState.UNCHANGED, "the responses are the same as before", findings)
    else:
        state = _done(
            period, RunState.WAITING_FOR_RESPONSES, "stored the responses, but cannot publish yet", findings
        )
    return state


@_flow("top-up-occasion", "top-up", StepKind.ESTIMATE)
def top_up_occasion(survey: str, period: str, responses: str) -> State[None]:
    """Add the next units on the list in place of those that the responses put out of scope."""
    opened, history = _begin(survey, period)
    findings = order.top_up_period(opened, history, history.draws[period], Path(responses), step)
    tell(findings, period)
    show_period(opened, period)
    return Completed(message=f"{period}: {' '.join(finding.text for finding in findings)}")


def finished(state: State[Any]) -> str:
    """The message of one of these flows. Raises its error if it failed."""
    state.result()
    return state.message or ""


def _begin(path: str, period: str) -> tuple[Survey, History]:
    survey = load_survey(path)
    history = with_retries(lambda: open_history(survey))
    Manifest(survey, history).begin_work(period)
    return survey, history


def show_period(survey: Survey, period: str) -> None:
    """The outputs and the artifacts of work that was done outside a run."""
    show_all(survey, step)
    publish_artifacts(survey, period)


def publish_artifacts(survey: Survey, period: str) -> None:
    step("publish-artifacts", publish_period)(survey, period, hyperlinks_of(survey))


def _done(period: str, name: RunState, outcome: str, findings: list[Finding]) -> State[None]:
    say(f"{period}: {outcome}")
    tell(findings, period)
    warnings = [finding.text for finding in findings if finding.warning]
    if any(finding.is_doubt for finding in findings):
        name, outcome = RunState.NEEDS_REVIEW, f"{outcome}, which needs review"
    elif warnings:
        rest = ["The rest are in the report."] * (len(warnings) > _MOST_WARNINGS)
        outcome += " ".join(
            [f", with {counted(len(warnings), 'warning')}:", *warnings[:_MOST_WARNINGS], *rest]
        )
    return Completed(name=name, message=f"{period}: {outcome}")
