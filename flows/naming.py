"""Runs are named by survey and period."""

import re
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

from prefect.runtime import flow_run

from occasio.schemas.errors import OccasioError
from occasio.schemas.survey import load_survey
from occasio.tasks.run.agenda import due_period


def run_name(action: str = "") -> Callable[[], str]:
    def name() -> str:
        parameters = flow_run.parameters
        period = (parameters.get("period") or "").strip()
        try:
            survey = load_survey(parameters["survey"])
        except (OccasioError, OSError):
            path = Path(parameters["survey"])
            title = path.parent.name if path.suffix == ".toml" else path.name
        else:
            title = survey.name
            if not period and parameters.get("scheduled"):
                period = due_period(survey, run_moment())
        # The form takes any text, and Prefect refuses some characters in a name.
        return re.sub(r"[/%&<>]", "-", " ".join(filter(None, (title, period, action)))) or "survey"

    return name


def run_moment() -> datetime:
    """When a scheduled run takes itself to be. One that starts late has to reach what is due by now."""
    scheduled: datetime = flow_run.scheduled_start_time
    return max(scheduled, datetime.now(UTC))
