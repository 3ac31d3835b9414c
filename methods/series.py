"""The statistics of a series: what each is measured in, the periods that it needs, and its arithmetic."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from occasio.methods.arrays import Floats, divide

Formula = Callable[[Floats], tuple[Floats, Floats]]
"""From levels, as periods by domains with the latest first, to a value and its slopes on those levels."""


def difference(levels: Floats) -> tuple[Floats, Floats]:
    now, before = levels
    return now - before, np.stack([np.ones_like(now), -np.ones_like(now)])


def percent_change(levels: Floats) -> tuple[Floats, Floats]:
    """Of the absolute earlier level, so that a rise is positive for a negative total too."""
    now, before = levels
    percent = divide(100, np.abs(before), np.nan)
    return percent * (now - before), np.stack([percent, -percent * divide(now, before)])


def total(levels: Floats) -> tuple[Floats, Floats]:
    return levels.sum(axis=0), np.ones(levels.shape)


def mean(levels: Floats) -> tuple[Floats, Floats]:
    share = 1 / len(levels)
    return share * levels.sum(axis=0), np.full(levels.shape, share)


@dataclass(frozen=True)
class Reach:
    """The periods that a statistic needs: its own and the one `months` before, or a `whole` span."""

    months: int
    whole: bool = False

    def lags(self, last_month: int, period_months: int) -> list[int]:
        """How many periods back each one lies. Empty where the period has no such statistic."""
        if self == PREVIOUS:
            return [0, 1]
        count = self.months // period_months
        if count < 2 or (self.whole and last_month % self.months):
            return []
        return list(range(count)) if self.whole else [0, count]


PREVIOUS = Reach(0)
"""The period that was surveyed before, however long ago."""
YEAR_BEFORE, QUARTER, YEAR = Reach(12), Reach(3, whole=True), Reach(12, whole=True)


@dataclass(frozen=True)
class SeriesStatistic:
    name: str
    title: str
    reach: Reach | None = None
    """None if it needs no other period."""
    formula: Formula | None = None
    """None unless it follows from the levels of its periods."""
    in_percent: bool = False
    """Otherwise it is in the variable's own unit, and a total's domains add up."""
    only_for: Literal["flows", "stocks"] | None = None
    adjusts: str | None = None
    """The statistic of which it is a rebased or seasonally adjusted form. Only a release has these."""
    on_base_year: bool = False

    @property
    def compares_levels(self) -> bool:
        """It sets levels of several periods against each other, or adds them up."""
        return self.formula is not None or self.on_base_year or (self.adjusts is not None and self.is_change)

    @property
    def is_change(self) -> bool:
        return self.reach is not None and not self.reach.whole and self.name != "previous_level"

    def of(self, levels: Floats) -> tuple[Floats, Floats]:
        """The value, and its slopes on the levels."""
        if self.formula is None:
            raise ValueError(f"{self.name} does not follow from levels")
        return self.formula(levels)


STATISTICS = {
    each.name: each
    for each in (
        SeriesStatistic("level", "Level"),
        SeriesStatistic("change", "Change", PREVIOUS, difference),
        SeriesStatistic("percent_change", "Change, %", PREVIOUS, percent_change, in_percent=True),
        SeriesStatistic("previous_level", "Previous level", PREVIOUS),
        SeriesStatistic("year_change", "Change on a year before", YEAR_BEFORE, difference),
        SeriesStatistic(
            "year_percent_change", "Change on a year before, %", YEAR_BEFORE, percent_change, in_percent=True
        ),
        SeriesStatistic("quarter_total", "The quarter’s total", QUARTER, total, only_for="flows"),
        SeriesStatistic("quarter_mean", "The quarter’s mean", QUARTER, mean, only_for="stocks"),
        SeriesStatistic("year_total", "The year’s total", YEAR, total, only_for="flows"),
        SeriesStatistic("year_mean", "The year’s mean", YEAR, mean, only_for="stocks"),
        SeriesStatistic("like_for_like_change", "Like-for-like change", PREVIOUS),
        SeriesStatistic("like_for_like_percent_change", "Like-for-like change, %", PREVIOUS, in_percent=True),
        SeriesStatistic("contribution", "Contribution, points", PREVIOUS, in_percent=True),
        SeriesStatistic("index", "Index", adjusts="level", on_base_year=True),
        SeriesStatistic(
            "calendar_adjusted_index", "Index, calendar adjusted", adjusts="level", on_base_year=True
        ),
        SeriesStatistic("seasonally_adjusted_level", "Level, seasonally adjusted", adjusts="level"),
        SeriesStatistic(
            "seasonally_adjusted_index", "Index, seasonally adjusted", adjusts="level", on_base_year=True
        ),
        SeriesStatistic(
            "seasonally_adjusted_percent_change",
            "Change, seasonally adjusted, %",
            PREVIOUS,
            in_percent=True,
            adjusts="percent_change",
        ),
    )
}


def from_levels(reach: Reach | None = None) -> list[SeriesStatistic]:
    """The statistics that follow from levels: all of them, or those of one reach."""
    return [each for each in STATISTICS.values() if each.formula and reach in (None, each.reach)]
