"""The order of a period's steps, stated once.

The flows pass `steps.step`, which makes each step a Prefect task. Without it the steps are plain calls.
"""

from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec, Protocol, TypeVar

from occasio.schemas.findings import Finding
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Draw
from occasio.sql.history import History
from occasio.tasks.collect.corrections import file_to_correct
from occasio.tasks.collect.decision_files import find_decisions
from occasio.tasks.collect.decisions import validate_decisions, with_news
from occasio.tasks.collect.responses import ValidatedResponses, validate_responses
from occasio.tasks.collect.top_up import top_up
from occasio.tasks.draw import drawing, gate
from occasio.tasks.draw.job import DrawJob, read_ahead
from occasio.tasks.vintage.next_vintage import NewVintage, estimate, store_estimates

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Step(Protocol):
    """Gives the function to call for a named piece of work, whose first argument is a survey or a job."""

    def __call__(self, name: str, work: Callable[Arguments, Result]) -> Callable[Arguments, Result]: ...


def plainly(name: str, work: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    return work


def draw_period(job: DrawJob, file: Path, step: Step = plainly) -> tuple[drawing.Rotated, list[Finding]]:
    """From a frame file to a stored sample."""
    with read_ahead(job) as ahead:
        frame = step("validate-frame", drawing.validate_frame)(job, file)
        population = step("update-prns", drawing.update_prns)(job, frame, ahead)
    doubts = step("gate", gate.check_frame)(job, population)
    sizes = step("allocate", drawing.allocate)(job, population)
    design = step("take-all", drawing.take_all)(job, population, sizes)
    occasion = step("draw-sample", drawing.draw_sample)(job, population, design)
    rotated = step("rotate", drawing.rotate)(job, occasion)
    return rotated, step("store-draw", drawing.store_draw)(job, population, rotated, doubts)


def estimate_period(
    survey: Survey, history: History, draw: Draw, file: Path | None, revise: bool, step: Step = plainly
) -> tuple[ValidatedResponses | None, NewVintage | None, list[Finding]]:
    """From a responses file, or from the stored responses if there is none, to a stored vintage."""
    collected = None
    if file is None and draw.period in find_decisions(survey).files:
        file = step("find-corrections", file_to_correct)(survey, history, draw)
    if file is not None:
        read = step("validate-responses", validate_responses)
        collected = read(survey, history, draw, file, revise)
    decided = step("validate-decisions", validate_decisions)(survey, history, draw, collected)
    news = [each for each in (collected, decided) if each is not None]
    vintage = step("estimate", estimate)(survey, with_news(history, news), draw, revise)
    return collected, vintage, step("store-estimates", store_estimates)(survey, history, draw, news, vintage)


def top_up_period(
    survey: Survey, history: History, draw: Draw, file: Path, step: Step = plainly
) -> list[Finding]:
    """From a responses file to a larger stored sample."""
    collected = step("validate-responses", validate_responses)(survey, history, draw, file)
    return step("top-up", top_up)(survey, history, draw, collected)
