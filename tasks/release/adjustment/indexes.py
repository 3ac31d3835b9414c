"""Levels as an index, whose mean over the base year is 100."""

from collections.abc import Collection

import numpy as np
import polars as pl

from occasio.methods.adjustment.rescaling import as_index
from occasio.methods.arrays import Bools, Floats
from occasio.schemas.domains import REST
from occasio.schemas.findings import listed
from occasio.schemas.periods import Calendar
from occasio.schemas.survey import Survey
from occasio.tasks.release.adjustment.levels import LevelGrid
from occasio.tasks.release.adjustment.notes import ReleaseNote
from occasio.tasks.release.adjustment.rows import figure_cells


def base_fault(calendar: Calendar, base: str, periods: Collection[str]) -> str | None:
    """What keeps `release.base` from serving a series of these periods."""
    lacking = [period for period in calendar.within(base) if period not in periods]
    return f"is {base}, but the series lacks {listed(lacking, 3)}" if lacking else None


def refuse_an_incomplete_base(survey: Survey, base: str, rows: pl.DataFrame) -> None:
    if fault := base_fault(survey.calendar, base, set(rows["period"].unique())):
        remedy = "Approve all of that year, give it in release.history, or choose a year that is complete."
        raise survey.setting_error("release.base", fault, remedy)


def index_rows(grid: LevelGrid, statistic: str, levels: Floats, hidden: Bools, base: str) -> pl.DataFrame:
    """A level and its index give the base year's mean, so one hidden level there hides the whole index."""
    places = grid.timeline.places(grid.timeline.calendar.within(base))
    hidden, index = hidden | hidden[places].any(axis=0), as_index(levels, levels[places])
    cells = figure_cells(
        grid, statistic, index, listed=series_cells(grid), hidden=hidden, is_back=grid.from_back_series
    )
    lacks_base = (np.isnan(index) & ~np.isnan(levels) & ~hidden)[series_cells(grid)]
    return cells.with_columns(note=pl.when(pl.Series(lacks_base)).then(pl.lit(ReleaseNote.NO_BASE)))


def series_cells(grid: LevelGrid) -> Bools:
    """The levels that belong to a series: not those of what a breakdown leaves over."""
    return np.where([domain.partition("=")[2] == REST for domain in grid.domains], False, grid.listed)
