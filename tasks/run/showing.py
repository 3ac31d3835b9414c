"""The steps that store nothing: composing the draft, and writing the outputs that show it."""

from occasio.schemas.survey import Survey
from occasio.tasks.history.continuity import open_history
from occasio.tasks.order import Step, plainly
from occasio.tasks.outputs.files import write_output
from occasio.tasks.outputs.manifest import Manifest
from occasio.tasks.release.drafting import keep_draft
from occasio.tasks.run.agenda import SHOWING, DueStep, StepKind, steps_to_show


def show(survey: Survey, due: DueStep, step: Step = plainly) -> None:
    if due.kind == StepKind.DRAFT:
        step("draft-release", _compose)(survey)
    else:
        step("write-outputs", write_output)(survey, due.period)


def show_all(survey: Survey, step: Step = plainly) -> None:
    """Bring the draft and the outputs up to date, after work that was done outside a run."""
    for kind in SHOWING:
        history = open_history(survey)
        for due in [each for each in steps_to_show(Manifest(survey, history), history) if each.kind == kind]:
            show(survey, due, step)


def _compose(survey: Survey) -> None:
    keep_draft(survey, open_history(survey))
