"""The periods of a series, and which of them each statistic sets against each other."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from occasio.methods.arrays import Ints, remembered
from occasio.methods.series import Reach
from occasio.schemas.periods import Calendar
from occasio.tasks.estimate.inputs import ComparisonPeriods


@dataclass(frozen=True)
class Timeline:
    """Every period from the first to the last, surveyed or not."""

    calendar: Calendar
    periods: Sequence[str]
    previous: Mapping[str, str | None] = field(default_factory=dict)
    """For a surveyed period, the one that was drawn before it."""
    vintages: Mapping[str, int] = field(default_factory=dict)
    """For a surveyed period, the number of its vintage."""

    def reaching_back_to(self, first: str) -> "Timeline":
        return replace(self, periods=self.calendar.between(min(first, self.periods[0]), self.periods[-1]))

    @cached_property
    def place(self) -> dict[str, int]:
        return {period: place for place, period in enumerate(self.periods)}

    def places(self, periods: Sequence[str]) -> list[int]:
        """The places of these periods. Empty unless it has them all."""
        return [self.place[each] for each in periods] if self.place.keys() >= set(periods) else []

    def year(self, year: str) -> list[int]:
        return self.places(self.calendar.within(year))

    def eras(self, starts: Collection[str]) -> Ints:
        """A column with a number for each period, which rises at each of these."""
        return np.searchsorted(sorted(starts), self.periods, side="right")[:, None]

    @remembered
    def spans(self, reach: Reach | None) -> Ints:
        """The places of a statistic's levels: a column for each period that has it, with its own on top."""
        found = [places for period in self.periods if (places := self.places(self._used_by(period, reach)))]
        return np.array(found, dtype=np.int64).T if found else np.zeros((2, 0), dtype=np.int64)

    def _used_by(self, period: str, reach: Reach | None) -> list[str]:
        previous = self.previous.get(period) or self.calendar.shift(period, -1)
        return ComparisonPeriods(self.calendar, period, previous).within(reach) if reach else [period]
