"""Doing what is due by plain calls: quicker than a flow, but unseen. The caller holds the run lock."""

from occasio.schemas.errors import InputError
from occasio.schemas.findings import Finding
from occasio.schemas.survey import Survey
from occasio.sql.connection import holding
from occasio.tasks import order
from occasio.tasks.draw.job import new_job
from occasio.tasks.outputs.files import write_outputs
from occasio.tasks.run.agenda import make_agenda


def store_due(
    survey: Survey, *, until: str | None = None, override: str | None = None, revise: bool = False
) -> list[Finding]:
    """Draw and estimate, and write no output file. The `override` covers every frame."""
    with holding(survey.store, "alone"):
        return _store_due(survey, until, override, revise)


def _store_due(survey: Survey, until: str | None, override: str | None, revise: bool) -> list[Finding]:
    findings: list[Finding] = []
    while True:
        agenda = make_agenda(survey, until=until, revise=revise)
        step, catalogue = (
            next((each for each in agenda.steps if each.kind != "outputs"), None),
            agenda.catalogue,
        )
        if step is None:
            break
        if step.kind == "draw" and step.file:
            job = new_job(survey, catalogue, step.period, override=override)
            findings += order.draw_period(job, step.file)[-1]
        else:
            draw = catalogue.draws[step.period]
            findings += order.estimate_period(survey, catalogue, draw, step.file, step.revise)[-1]
    if agenda.problems:
        raise InputError(*agenda.problems)
    return [*findings, *agenda.findings]


def write_due_outputs(survey: Survey) -> None:
    with holding(survey.store, "shared"):
        for step in make_agenda(survey).steps:
            if step.kind == "outputs":
                write_outputs(survey, step.period)
