"""The commands that change the history: `run`, `top-up` and `redraw`."""

from collections.abc import Iterator
from contextlib import contextmanager

from occasio.cli.terminal import HERE, SurveyPath, progress, show, show_findings
from occasio.schemas.errors import InputError, Problem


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
        revise: Estimate published periods again if the settings or the method have changed.
    """
    from occasio.schemas.survey import load_survey
    from occasio.tasks.run.agenda import make_agenda

    opened = load_survey(survey)
    opened.check_period(period)
    agenda = make_agenda(opened, until=period, revise=revise, only=period)
    if agenda.steps:
        with flows_running():
            from occasio.flows.survey import run_survey

            state = run_survey(str(opened.path), period, override, revise, return_state=True)
            state.result()
        agenda = make_agenda(opened, until=period)
        show(f"The outputs are in {(survey if survey.is_dir() else survey.parent) / 'output'}.")
    else:
        show_findings(agenda.findings)
        if agenda.problems:
            raise InputError(*agenda.problems)
        show(
            "Nothing is due."
            if agenda.states
            else f"Nothing is due: no file matches {opened.settings.frame.path}."
        )
    agenda.checksums.save()
    if agenda.waiting:
        show(f"Waiting for responses: {', '.join(agenda.waiting)}.")


def top_up(survey: SurveyPath = HERE, /, *, period: str | None = None) -> None:
    """Add the next units on the list in place of those that the responses put out of scope or dead.

    Args:
        period: By default, the latest drawn period that has a responses file.
    """
    from occasio.schemas.survey import load_survey, required_file
    from occasio.tasks.run.agenda import open_catalogue
    from occasio.tasks.run.locking import run_lock

    opened = load_survey(survey)
    opened.check_period(period)
    draws, found = open_catalogue(opened).draws, opened.responses()
    period = period or max(draws.keys() & {*found.files, *found.conflicts}, default=max(draws, default=None))
    if period is None or period not in draws:
        raise InputError(
            Problem("", f"{period or 'No period'} has no sample to top up", "Use `occasio run` first.")
        )
    if not opened.settings.estimates.names:
        raise opened.setting_error(
            "estimates.totals", "is empty, so no responses are read", "Name a variable."
        )
    file = required_file(found, opened.settings.responses.path, period)
    with flows_running(), run_lock(opened):
        from occasio.flows.occasion import top_up_occasion

        top_up_occasion(str(opened.path), period, str(file))


def redraw(
    survey: SurveyPath = HERE, /, *, reason: str, period: str | None = None, override: str | None = None
) -> None:
    """Supersede the latest draw with one from its present frame file and settings. The old one is kept.

    Args:
        reason: Why the draw was wrong. It is recorded.
        period: The period that you mean, as a safeguard. It has to be the latest.
        override: A reason to let the frame through the gate.
    """
    from occasio.schemas.survey import load_survey, required_file
    from occasio.tasks.run.agenda import open_catalogue
    from occasio.tasks.run.locking import run_lock

    opened = load_survey(survey)
    if not reason.strip():
        raise InputError(Problem("", "--reason is empty", "Say why the draw was wrong."))
    with run_lock(opened):
        latest = open_catalogue(opened).latest
        if latest is None:
            raise InputError(Problem("", "Nothing has been drawn yet", "Use `occasio run`."))
        if period not in (None, latest.period):
            cause = f"Only the latest period, {latest.period}, can be drawn again"
            raise InputError(Problem("", cause, "Later samples are rotated from the earlier ones."))
        file = required_file(opened.frames(), opened.settings.frame.path, latest.period)
        with flows_running():
            from occasio.flows.occasion import draw_occasion

            draw_occasion(str(opened.path), latest.period, str(file), override, reason.strip())


@contextmanager
def flows_running() -> Iterator[None]:
    from occasio.flows.server.session import prefect_session

    with progress("Starting Prefect"), prefect_session():
        yield
