"""Runs are named by survey and period."""

from collections.abc import Callable
from pathlib import Path

from prefect.runtime import flow_run

from occasio.schemas.errors import OccasioError
from occasio.schemas.survey import load_survey
from occasio.tasks.agenda import due_period


def run_name(action: str = "") -> Callable[[], str]:
    def name() -> str:
        parameters = flow_run.parameters
        period = parameters.get("period")
        try:
            survey = load_survey(parameters["survey"])
        except (OccasioError, OSError):
            return " ".join(filter(None, (Path(parameters["survey"]).parent.name, period, action)))
        if period is None and parameters.get("scheduled"):
            period = due_period(survey, flow_run.scheduled_start_time)
        return " ".join(filter(None, (survey.name, period, action)))

    return name
