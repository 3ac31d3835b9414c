"""The commands that change the history: `run`, `top-up` and `redraw`."""

from collections.abc import Iterator
from contextlib import contextmanager

from occasio.cli.terminal import HERE, SurveyPath, progress, show, show_findings
from occasio.schemas.errors import raise_any
from occasio.schemas.survey import load_survey
from occasio.tasks.release.draft_record import DraftRecord, Drafts
from occasio.tasks.run.agenda import make_agenda
from occasio.tasks.run.early_frames import try_early_frames
from occasio.tasks.run.failures import with_retries
from occasio.tasks.run.locking import run_lock
from occasio.tasks.run.restore import is_at_risk
from occasio.tasks.run.submission import UNUSED_OVERRIDE, Submission


def run(
    survey: SurveyPath = HERE,
    /,
    *,
    period: str | None = None,
    override: str | None = None,
    revise: bool = False,
) -> None:
    """Draw each period whose frame is new, and estimate each whose responses are new or changed.

    Args:
        period: Go no further than this period.
        override: A reason to let one frame through the gate. It is recorded with the draw.
        revise: Estimate past periods again if the settings or the method have changed.
    """
    opened = load_survey(survey)
    opened.check_period(period)
    with progress("Looking for work"):
        agenda = with_retries(lambda: make_agenda(opened, until=period, revise=revise, only=period))
    agenda.checksums.save()
    if agenda.steps or is_at_risk(opened, agenda.history):
        with flows_running():
            from occasio.flows.survey import run_survey

            state = run_survey(str(opened.path), period, override, revise, return_state=True)
            state.result()
        agenda = with_retries(lambda: make_agenda(opened, until=period))
        show(f"The outputs are in {(survey if survey.is_dir() else survey.parent) / 'output'}.")
    else:
        unused = [UNUSED_OVERRIDE] if override else []
        show_findings([*unused, *try_early_frames(opened, agenda), *agenda.findings])
        raise_any(agenda.problems)
        why = "" if agenda.states else f": no file matches {opened.settings.frame.path}"
        show(f"Nothing is due{why}.")
    source = Drafts(opened, agenda.history).source_of()
    if isinstance(source, DraftRecord) and not source.problems:
        show(f"The draft is in output/draft.csv. To publish it: `occasio approve --draft {source.digest}`.")
        if source.objections:
            show("That takes a --reason, and the report says why.", "yellow")
    if agenda.waiting:
        show(f"Waiting for responses: {', '.join(agenda.waiting)}.")
    if reviews := with_retries(lambda: agenda.history.open_reviews):
        remedy = "Correct the responses, record a decision, or use `occasio approve --reason`."
        show(f"Needs review: {', '.join(reviews)}. {remedy}", "yellow")


def top_up(survey: SurveyPath = HERE, /, *, period: str | None = None) -> None:
    """Add the next units on the list in place of those that the responses put out of scope or dead.

    Args:
        period: By default, the latest drawn period that has a responses file.
    """
    from occasio.tasks.run.requests import to_top_up

    opened, sent = load_survey(survey), Submission()
    with run_lock(opened):
        with progress("Looking for the responses"):
            period, file = to_top_up(opened, period, sent)
        with flows_running():
            from occasio.flows.occasion import finished, top_up_occasion

            finished(top_up_occasion(str(opened.path), period, str(file), return_state=True))


def redraw(
    survey: SurveyPath = HERE, /, *, reason: str, period: str | None = None, override: str | None = None
) -> None:
    """Supersede the latest draw with one from its present frame file and settings. The old one is kept.

    Args:
        reason: Why the draw was wrong. It is recorded.
        period: The period that you mean, as a safeguard. It has to be the latest.
        override: A reason to let the frame through the gate.
    """
    from occasio.tasks.run.requests import to_redraw

    opened, sent = load_survey(survey), Submission()
    with run_lock(opened):
        with progress("Looking for the frame"):
            period, file = to_redraw(opened, period, reason, sent)
        with flows_running():
            from occasio.flows.occasion import draw_occasion, finished

            given = (str(opened.path), period, str(file), override, reason.strip())
            finished(draw_occasion(*given, return_state=True))


@contextmanager
def flows_running() -> Iterator[None]:
    from occasio.flows.server.session import prefect_session

    with progress("Starting Prefect"), prefect_session():
        yield
