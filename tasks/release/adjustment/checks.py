"""What `check` can say of a release's adjustments before there is anything to release."""

from collections.abc import Callable
from functools import partial

from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Topic
from occasio.schemas.survey import Survey
from occasio.schemas.x13_specification import read_specifications
from occasio.sql.history import History
from occasio.tasks.release.adjustment.back_series import refuse_without_overlap
from occasio.tasks.release.adjustment.indexes import base_fault
from occasio.tasks.release.adjustment.outside_figures import read_outside_figures
from occasio.tasks.release.adjustment.x13 import X13


def check_adjustments(survey: Survey, history: History) -> tuple[list[Finding], list[Problem]]:
    """What would stop an approval of every period that has a frame, whatever its estimates."""
    options, findings, problems = survey.settings.release, [], list[Problem]()
    periods = {*history.draws, *survey.frames().files}

    def files() -> None:
        if back_series := read_outside_figures(survey, history, options).get("history"):
            if periods:
                refuse_without_overlap(back_series, dict.fromkeys(survey.settings.variables, periods))
            periods.update(back_series.rows["period"].unique())

    checks: list[Callable[[], object]] = [files, partial(read_specifications, survey, options.x13_files)]
    for check in checks + [X13.find] * (options.seasonal == "x13"):
        try:
            check()
        except InputError as error:
            problems += error.problems
    # A yearly frame serves periods that have no responses yet.
    if answered := {*history.latest_vintages, *survey.responses().files}:
        periods = {each for each in periods if each <= max(answered)}
    if options.base and not problems and (fault := base_fault(survey.calendar, options.base, periods)):
        text = f"release.base {fault}. Nothing can be approved until it is complete."
        findings.append(Finding(Topic.SERIES, text))
    return findings, problems
