"""What a demo consists of, and playing it: each month's sample is drawn, and then its returns come in."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType

import numpy as np
import polars as pl

from occasio.schemas.atomic import write_atomically
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.permissions import make_open_folder
from occasio.schemas.survey import Survey, load_survey
from occasio.schemas.writing import csv_bytes
from occasio.sql.connection import holding
from occasio.tasks.history.continuity import open_history
from occasio.tasks.outputs.files import sample_table
from occasio.tasks.progress import doing
from occasio.tasks.run.agenda import StepKind
from occasio.tasks.run.locking import run_lock
from occasio.tasks.run.loop import RunRequest
from occasio.tasks.run.plain_run import run_plainly

SEED = 2026
PERIODS = [f"{2025 + month // 12}-{month % 12 + 1:02}" for month in range(14)]
_NONRESPONSE = 0.07


class Scenario(ABC):
    """A population over `PERIODS`, and its answers to a survey with these `settings`."""

    description: str
    remark: str
    """What to know when reading the figures."""
    settings: str
    frames: dict[str, pl.DataFrame]
    """By year."""
    census: dict[str, pl.DataFrame]
    """By period, what every unit on the frame would answer."""
    other_files: Mapping[str, pl.DataFrame] = MappingProxyType({})
    """By name, those that the settings call for."""

    @abstractmethod
    def true_levels(self) -> dict[str, float]: ...

    def returns(self, period: str, sample: pl.DataFrame) -> pl.DataFrame:
        """The sample's answers. A few take-some units do not respond."""
        refuses = np.random.default_rng([SEED, PERIODS.index(period)]).random(len(sample)) < _NONRESPONSE
        answering = sample.filter(pl.col("take_all") | pl.Series(~refuses))
        return self.census[period].join(answering, on="unit_id", how="semi", maintain_order="left")


def with_the_dead(frame: pl.DataFrame, answers: pl.DataFrame) -> pl.DataFrame:
    """The answers of the frame's units, and the status `dead` for those that have closed."""
    closed = frame.join(answers, on="unit_id", how="anti").select("unit_id", status=pl.lit("dead"))
    living = answers.join(frame, on="unit_id", how="semi")
    return pl.concat([living, closed], how="diagonal").sort("unit_id", maintain_order=True)


def play(folder: Path, scenario: Scenario) -> None:
    """Leave the survey with a draft of all its months, and no outputs. No file that is there is replaced."""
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
        doing("Composing the draft")
        run_plainly(survey, RunRequest(PERIODS[-1], kinds=[StepKind.ESTIMATE, StepKind.DRAFT]))


def _begin(folder: Path, scenario: Scenario) -> Survey:
    heading = f"# A generated survey of {scenario.description}, made by `occasio demo`.\n"
    settings = folder / "survey.toml"
    ours = settings.is_file() and settings.read_bytes().startswith(heading.encode())
    if folder.exists() and not ours and (folder.is_file() or any(folder.iterdir())):
        raise InputError(
            Problem(str(folder), "this is not an empty folder", "Give the demo a folder of its own.")
        )
    make_open_folder(folder)
    _add(settings, (heading + scenario.settings).encode())
    for year, frame in scenario.frames.items():
        _add(folder / "frames" / f"{year}.csv", csv_bytes(frame))
    for name, table in scenario.other_files.items():
        _add(folder / name, csv_bytes(table))
    survey = load_survey(folder)
    # These files are whole as soon as they appear.
    schedule = survey.settings.schedule.model_copy(update={"settle_seconds": 0.0})
    return replace(survey, settings=survey.settings.model_copy(update={"schedule": schedule}))


def _add(path: Path, content: bytes) -> None:
    if not path.exists():
        write_atomically(path, content)
