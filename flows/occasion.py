"""The flows of one period. Their caller holds the run lock; their parameters hold no data on any unit."""

from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec, TypeVar

from prefect import Flow, State, flow
from prefect.states import Completed

from occasio.flows.naming import run_name
from occasio.flows.results import NoResults
from occasio.schemas.findings import Finding, counted
from occasio.schemas.survey import load_survey
from occasio.tasks import order, steps
from occasio.tasks.draw.job import new_job
from occasio.tasks.run.agenda import open_catalogue
from occasio.tasks.run.progress import say, tell

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _flow(name: str, action: str) -> Callable[[Callable[Arguments, Result]], Flow[Arguments, Result]]:
    return flow(
        name=name, flow_run_name=run_name(action), persist_result=False, result_serializer=NoResults()
    )


@_flow("draw-occasion", "draw")
def draw_occasion(
    survey: str, period: str, frame: str, override: str | None = None, reason: str | None = None
) -> State[None]:
    """Draw a period's sample from its frame file. With a reason, supersede the latest draw."""
    opened = load_survey(survey)
    job = new_job(opened, open_catalogue(opened), period, override=override, reason=reason)
    rotated, findings = order.draw_period(job, Path(frame), steps.step)
    drawn = counted(len(rotated.occasion.sample.units), "unit")
    state = _done(period, "Drawn", f"drew {drawn} from {len(rotated.occasion.design.size):,}", findings)
    steps.write_outputs(opened, period)
    steps.publish_draw(opened, period)
    return state


@_flow("estimate-occasion", "estimate")
def estimate_occasion(
    survey: str, period: str, responses: str | None = None, revise: bool = False
) -> State[None]:
    """Read a period's responses file, if one is given, and make the vintage that is due."""
    opened = load_survey(survey)
    catalogue = open_catalogue(opened)
    draw, file = catalogue.draws[period], Path(responses) if responses else None
    collected, vintage, findings = order.estimate_period(opened, catalogue, draw, file, revise, steps.step)
    if vintage is not None:
        state = _done(period, "Estimated", f"estimated, vintage {vintage.number}", findings)
    elif collected is not None and collected.repeated:
        state = _done(period, "Unchanged", "the responses are the same as before", findings)
    else:
        state = _done(period, "WaitingForResponses", "stored the responses, but cannot publish yet", findings)
    steps.write_outputs(opened, period)
    steps.publish_estimates(opened, period)
    return state


@_flow("top-up-occasion", "top-up")
def top_up_occasion(survey: str, period: str, responses: str) -> None:
    """Add the next units on the list in place of those that the responses put out of scope."""
    opened = load_survey(survey)
    catalogue = open_catalogue(opened)
    draw = catalogue.draws[period]
    tell(order.top_up_period(opened, catalogue, draw, Path(responses), steps.step), period)
    steps.write_outputs(opened, period)
    steps.publish_draw(opened, period)


@_flow("write-outputs", "outputs")
def rewrite_outputs(survey: str, period: str) -> None:
    """Make a period's missing or outdated output files again from the store."""
    steps.write_outputs(load_survey(survey), period)
    say(f"{period}: wrote the outputs from the store")


def _done(period: str, name: str, outcome: str, findings: list[Finding]) -> State[None]:
    say(f"{period}: {outcome}")
    tell(findings, period)
    warnings = sum(finding.warning for finding in findings)
    return Completed(
        name=name,
        message=f"{period}: {outcome}" + (f", with {counted(warnings, 'warning')}" * bool(warnings)),
    )
