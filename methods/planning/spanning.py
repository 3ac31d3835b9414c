"""The figures that span periods, for a survey that is played in memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from occasio.methods.arrays import Floats, divide
from occasio.methods.estimation.estimator import Estimator
from occasio.methods.estimation.spans import Span, level_of
from occasio.methods.estimation.statistics import Statistic

SPANNING = ("year_change", "year_percent_change", "quarter_total", "quarter_mean", "year_total", "year_mean")


@dataclass(frozen=True)
class Lags:
    """How many periods back from the last one its figures reach."""

    year: int | None = None
    spans: Mapping[str, int] = field(default_factory=dict)
    """The number of periods in each total or mean, by its statistic."""

    @staticmethod
    def of(place: int, periods_per_year: int, available: int, summary: str | None) -> "Lags":
        """`place` is the last period's in its year, from 1. `summary` is "total", "mean" or None."""
        lengths = {"quarter": periods_per_year // 4, "year": periods_per_year}
        spans = {
            f"{name}_{summary}": length
            for name, length in lengths.items()
            if summary and 1 < length <= available and place % length == 0
        }
        return Lags(periods_per_year if 1 < periods_per_year < available else None, spans)

    @property
    def needed(self) -> list[int]:
        return sorted({0, self.year or 0, *range(max(self.spans.values(), default=0))})

    def truth(self, levels: Floats) -> dict[str, float]:
        """From the true levels, the last period's last."""
        found = {
            name: float(levels[-length:].mean() if name.endswith("mean") else levels[-length:].sum())
            for name, length in self.spans.items()
        }
        if self.year:
            before = levels[-1 - self.year]
            found["year_change"] = float(levels[-1] - before)
            found["year_percent_change"] = float(divide(100 * (levels[-1] - before), abs(before), np.nan))
        return found


@dataclass(frozen=True)
class Fitted:
    """One period's estimator, and its statistics for the whole population."""

    estimator: Estimator
    found: dict[str, dict[str, Statistic]]


def spanning_statistics(fitted: Mapping[int, Fitted], lags: Lags, name: str) -> dict[str, Statistic]:
    """By the estimator of this `name`. `fitted` holds the periods of `lags.needed`, by their lag."""
    needed = lags.needed
    if len(needed) == 1:
        return {}
    estimators = [fitted[lag].estimator for lag in needed]
    span = Span([level_of(each, name, np.zeros(each.seen.shape, dtype=np.int64), 1) for each in estimators])
    levels = np.array([fitted[lag].found[name]["level"].estimate for lag in needed])
    found = {
        statistic: span.total(levels, range(length), mean=statistic.endswith("mean"))
        for statistic, length in lags.spans.items()
    }
    if lags.year:
        found["year_change"], found["year_percent_change"] = span.change(levels, 0, needed.index(lags.year))
    return found
