"""What a request to top up or to draw again refers to, whether it comes by a command or by a form."""

from pathlib import Path

from occasio.schemas.errors import InputError, Problem
from occasio.schemas.survey import Survey, required_file
from occasio.tasks.history.continuity import open_catalogue
from occasio.tasks.run.failures import with_retries


def to_top_up(survey: Survey, period: str | None) -> tuple[str, Path]:
    """The period, by default the latest drawn one that has responses, and its responses file."""
    survey.check_period(period)
    draws, found = with_retries(lambda: open_catalogue(survey)).draws, survey.responses()
    period = period or max(draws.keys() & {*found.files, *found.conflicts}, default=max(draws, default=None))
    if period is None or period not in draws:
        raise InputError(
            Problem("", f"{period or 'No period'} has no sample to top up", "Run the survey first.")
        )
    if not survey.settings.variables:
        raise survey.setting_error(
            "estimates.totals", "is empty, so no responses are read", "Name a variable."
        )
    return period, required_file(found, survey.settings.responses.path, period)


def to_redraw(survey: Survey, period: str | None, reason: str) -> tuple[str, Path]:
    """The latest period, which has to be `period` if that is given, and its frame file."""
    if not reason.strip():
        raise InputError(Problem("", "The reason is empty", "Say why the draw was wrong."))
    latest = with_retries(lambda: open_catalogue(survey)).latest
    if latest is None:
        raise InputError(Problem("", "Nothing has been drawn yet", "Run the survey first."))
    if period not in (None, latest.period):
        cause = f"Only the latest period, {latest.period}, can be drawn again"
        raise InputError(Problem("", cause, "Later samples are rotated from the earlier ones."))
    return latest.period, required_file(
        survey.frames(), survey.settings.frame.path_for(latest.period), latest.period
    )
