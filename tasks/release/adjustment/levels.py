"""A release's levels as a grid for each variable, on which every adjustment works.

A hidden level is not in the grid. So whatever is made from the grid cannot give one away.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from occasio.methods.arrays import Bools, Floats, Ints
from occasio.methods.series import Reach
from occasio.schemas.periods import Calendar
from occasio.schemas.settings.variables import Variable
from occasio.tasks.estimate.inputs import ComparisonPeriods
from occasio.tasks.release.adjustment.notes import ReleaseNote
from occasio.tasks.release.draft import CELL_KEY, Draft, ReleaseInputs


@dataclass(frozen=True)
class Timeline:
    """Every period from the start of the back series to the last that is approved."""

    calendar: Calendar
    periods: list[str]
    previous: Mapping[str, str | None]
    """For a surveyed period, the one that was drawn before it."""

    @staticmethod
    def of(inputs: ReleaseInputs, start: str | None = None) -> "Timeline":
        calendar, history, vintages = inputs.survey.calendar, inputs.history, inputs.vintages
        previous = {
            each.period: ComparisonPeriods.of_draw(calendar, history, history.draw(each.draw)).previous
            for each in vintages
        }
        first = min(vintages[0].period, start or vintages[0].period)
        return Timeline(calendar, calendar.between(first, vintages[-1].period), previous)

    @cached_property
    def place(self) -> dict[str, int]:
        return {period: place for place, period in enumerate(self.periods)}

    def places(self, periods: Sequence[str]) -> list[int]:
        """Empty unless it has them all."""
        return [self.place[each] for each in periods] if self.place.keys() >= set(periods) else []

    def used_by(self, period: str, reach: Reach | None) -> list[str]:
        """The periods of a statistic's levels, its own first. Empty if the period has no such statistic."""
        previous = self.previous.get(period) or self.calendar.shift(period, -1)
        return ComparisonPeriods(self.calendar, period, previous).within(reach) if reach else [period]

    def spans(self, reach: Reach | None) -> Ints:
        """`used_by` as places: a column for each period that has the statistic, with its own place on top."""
        found = [places for period in self.periods if (places := self.places(self.used_by(period, reach)))]
        return np.array(found, dtype=np.int64).T


@dataclass(frozen=True)
class LevelGrid:
    """Arrays are periods by domains."""

    variable: Variable
    timeline: Timeline
    domains: list[str]
    unscaled: Floats
    """As surveyed, or as the back series gives them. NaN if hidden, blank or of another definition."""
    factors: Floats
    listed: Bools
    """Has a row. A domain of a total that has none was empty, and is zero."""
    hidden: Bools
    from_back_series: Bools
    notes: Mapping[ReleaseNote, Bools] = field(default_factory=dict)

    @cached_property
    def levels(self) -> Floats:
        return self.unscaled * self.factors

    @property
    def surveyed(self) -> list[str]:
        """The periods that the survey gives."""
        own = (self.listed & ~self.from_back_series).any(axis=1)
        return [self.timeline.periods[place] for place in np.flatnonzero(own).tolist()]

    def scaled(self, factors: Floats, note: ReleaseNote) -> "LevelGrid":
        noted = np.broadcast_to(factors != 1, self.factors.shape)
        return replace(self, factors=self.factors * factors, notes={**self.notes, note: noted})

    def spread(self, cells: pl.DataFrame, column: str) -> Floats:
        """A column of rows with a `period` and a `domain`, in the grid's shape. NaN where there is no row."""
        return _spread(self.timeline, self.domains, cells, pl.col(column))

    def cells(self, where: Bools, **columns: NDArray[Any]) -> pl.DataFrame:
        """A row for each cell that is marked, by `CELL_KEY`, with its values in `columns`."""
        period, domain = np.nonzero(where)
        keys = {
            "period": pl.Series(self.timeline.periods).gather(period),
            "variable": pl.repeat(self.variable.name, len(period), eager=True),
            "domain": pl.Series(self.domains).gather(domain),
        }
        return pl.DataFrame(
            {**keys, **{name: each[where] for name, each in columns.items()}}, nan_to_null=True
        )


Grids = Mapping[str, LevelGrid]
"""By variable."""


def level_grids(inputs: ReleaseInputs, draft: Draft, timeline: Timeline) -> Grids:
    """For each variable whose levels form a series, as its latest vintage defines it."""
    latest = {name: each for vintage in inputs.vintages for name, each in vintage.settings.variables.items()}
    hidden = draft.hidden.select(*CELL_KEY, hidden=True)
    levels = draft.rows.filter(statistic="level").join(hidden, CELL_KEY, "left", maintain_order="left")
    grids = {}
    for name, variable in latest.items():
        alike = {
            vintage.period: vintage
            for vintage in inputs.vintages
            if (then := vintage.settings.variables.get(name)) and then.definition == variable.definition
        }
        rows = levels.filter(pl.col("period").is_in(list(alike)), variable=name)
        if variable.has_series and len(rows):
            grids[name] = _grid(variable, timeline, rows)
    return grids


def _grid(variable: Variable, timeline: Timeline, rows: pl.DataFrame) -> LevelGrid:
    domains = rows["domain"].unique(maintain_order=True).to_list()
    spread = partial(_spread, timeline, domains, rows)
    listed, hidden = spread(pl.lit(1)) == 1, spread(pl.col("hidden")) == 1
    levels = np.where(hidden, np.nan, spread(pl.col("estimate")))
    if variable.is_total:
        breakdowns = np.array([domain.partition("=")[0] for domain in domains])
        for breakdown in np.unique(breakdowns):
            own = breakdowns == breakdown
            levels[listed[:, own].any(axis=1)[:, None] & own & ~listed] = 0.0
    return LevelGrid(
        variable, timeline, domains, levels, np.ones_like(levels), listed, hidden, np.zeros_like(listed)
    )


def _spread(timeline: Timeline, domains: list[str], rows: pl.DataFrame, value: pl.Expr) -> Floats:
    placed = rows.with_columns(
        pl.col("period").cast(pl.Enum(timeline.periods), strict=False).to_physical(),
        pl.col("domain").cast(pl.Enum(domains), strict=False).to_physical(),
        value=value.cast(pl.Float64),
    ).drop_nulls(["period", "domain"])
    grid = np.full((len(timeline.periods), len(domains)), np.nan)
    grid[placed["period"].to_numpy(), placed["domain"].to_numpy()] = placed["value"].to_numpy()
    return grid
