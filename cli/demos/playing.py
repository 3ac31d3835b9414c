"""Playing a scenario: each month's sample is drawn, and then its returns come in."""

from dataclasses import replace
from pathlib import Path

from occasio.cli.demos.scenario import PERIODS, Scenario
from occasio.schemas.atomic import write_atomically
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.survey import Survey, load_survey
from occasio.schemas.writing import csv_bytes
from occasio.sql.connection import holding
from occasio.tasks.history.continuity import open_history
from occasio.tasks.outputs.files import sample_table
from occasio.tasks.progress import doing
from occasio.tasks.run.agenda import StepKind
from occasio.tasks.run.locking import run_lock
from occasio.tasks.run.loop import RunRequest, run_plainly


def play(folder: Path, scenario: Scenario) -> None:
    """Leave the survey with its last month's returns still to be read. No file that is there is replaced."""
    survey = _begin(folder, scenario)
    with run_lock(survey), holding(survey.store, "alone"):
        for period in PERIODS:
            doing(f"Playing {period}")
            if period not in open_history(survey).draws:
                run_plainly(survey, RunRequest(period, kinds=[StepKind.DRAW, StepKind.ESTIMATE]))
            history = open_history(survey)
            draw = history.draws[period]
            sample, _ = sample_table(history, draw, history.sample_of(draw))
            _add(folder / "responses" / f"{period}.csv", csv_bytes(scenario.returns(period, sample)))
            _add(folder / "census" / f"{period}.csv", csv_bytes(scenario.census[period]))
        doing("Writing the reports")
        run_plainly(survey, RunRequest(kinds=[StepKind.OUTPUTS]))


def _begin(folder: Path, scenario: Scenario) -> Survey:
    heading = f"# A generated survey of {scenario.description}, made by `occasio demo`.\n"
    settings = folder / "survey.toml"
    ours = settings.is_file() and settings.read_bytes().startswith(heading.encode())
    if folder.exists() and not ours and (folder.is_file() or any(folder.iterdir())):
        raise InputError(
            Problem(str(folder), "this is not an empty folder", "Give the demo a folder of its own.")
        )
    _add(settings, (heading + scenario.settings).encode())
    for year, frame in scenario.frames.items():
        _add(folder / "frames" / f"{year}.csv", csv_bytes(frame))
    survey = load_survey(folder)
    # These files are whole as soon as they appear.
    schedule = survey.settings.schedule.model_copy(update={"settle_seconds": 0.0})
    return replace(survey, settings=survey.settings.model_copy(update={"schedule": schedule}))


def _add(path: Path, content: bytes) -> None:
    if not path.exists():
        write_atomically(path, content)
