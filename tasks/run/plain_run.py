"""A run without Prefect, for the demo and the tests."""

from occasio.schemas.findings import Finding
from occasio.schemas.survey import Survey
from occasio.sql.connection import holding
from occasio.tasks import order
from occasio.tasks.draw.job import new_job
from occasio.tasks.history.continuity import open_history
from occasio.tasks.run.agenda import SHOWING, DueStep, StepKind
from occasio.tasks.run.loop import RunRequest, run_due
from occasio.tasks.run.showing import show


def run_plainly(survey: Survey, request: RunRequest) -> list[Finding]:
    """The loop by plain calls: quicker than the flows, but unseen. Raises the first error."""
    findings: list[Finding] = []

    def execute(step: DueStep) -> str:
        history = open_history(survey)
        if step.kind in SHOWING:
            show(survey, step)
        elif step.kind == StepKind.DRAW and step.file:
            job = new_job(survey, history, step.period, override=step.override)
            findings.extend(order.draw_period(job, step.file)[-1])
        else:
            draw = history.draws[step.period]
            findings.extend(order.estimate_period(survey, history, draw, step.file, step.revise)[-1])
        return f"{step.kind} {step.period}"

    with holding(survey.store, "alone"):
        work = run_due(survey, request, execute)
    if work.errors:
        raise work.errors[0]
    return [*findings, *work.findings]
