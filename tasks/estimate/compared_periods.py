"""What a period's figures need of each period that they compare, itself included."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, remembered
from occasio.methods.estimation.level_terms import Level, level_of
from occasio.schemas.settings.variables import Variable
from occasio.tasks.estimate.breakdowns import Breakdown, DomainKey, domains_of, key_of
from occasio.tasks.estimate.fitting import Fitted
from occasio.tasks.estimate.window import OccasionData


@dataclass(frozen=True)
class Levels:
    """One period's, by one estimator, in each domain of a breakdown."""

    estimate: Floats
    standard_error: Floats
    noted: Bools


@dataclass(frozen=True)
class PeriodTerms:
    """One estimator's levels in one breakdown, taken apart."""

    level: Level
    means: Floats
    """An index's mean relatives, before any chaining. Empty for other variables."""


class ComparedPeriod(ABC):
    """One variable in one period."""

    variable: Variable
    period: str
    last: OccasionData | None
    """Its occasion, if that was loaded, under the keys and domain codes of the period that is estimated."""
    rows: pl.DataFrame
    """Its levels, as rows of `estimates.csv`."""

    @property
    @abstractmethod
    def fitted(self) -> Fitted: ...

    @property
    @abstractmethod
    def magnitude(self) -> float: ...

    @abstractmethod
    def terms(self, breakdown: Breakdown | None, estimator: str) -> PeriodTerms: ...

    def levels(self, breakdown: Breakdown | None, estimator: str) -> Levels:
        """A domain that the period's frame did not have was zero, unless the variable is a ratio."""
        place, numbers, noted = self._levels
        rows = [place.get((estimator, each.label), -1) for each in domains_of(breakdown)]
        absent = breakdown.absent(self.period) if breakdown and self.variable.is_total else False
        estimate, error = np.where(absent, 0.0, numbers[rows].T)
        return Levels(estimate, error, noted[rows])

    @cached_property
    def _levels(self) -> tuple[dict[tuple[str, str], int], Floats, Bools]:
        """The last row stands for a level that is not there."""
        rows = self.rows
        place = {case: row for row, case in enumerate(rows.select("estimator", "domain").rows())}
        numbers = np.r_[rows.select("estimate", "standard_error").to_numpy(), [[np.nan, np.nan]]]
        return place, numbers, np.append(rows["note"].is_not_null().to_numpy(), False)


class EstimatedPeriod(ComparedPeriod):
    """A period whose fit is at hand."""

    def __init__(self, fitted: Fitted, rows: pl.DataFrame) -> None:
        self._fitted, self.variable, self.rows = fitted, fitted.variable, rows
        self.period, self.last = fitted.window.period, fitted.window.surveyed[-1]

    @property
    def fitted(self) -> Fitted:
        return self._fitted

    @property
    def magnitude(self) -> float:
        return self._fitted.estimator.magnitude()

    def terms(self, breakdown: Breakdown | None, estimator: str) -> PeriodTerms:
        return terms_of(self._fitted, key_of(breakdown), estimator)


@remembered
def terms_of(fitted: Fitted, key: DomainKey | None, estimator: str) -> PeriodTerms:
    breakdown = fitted.window.breakdowns[key] if key else None
    codes, count = fitted.window.codes(breakdown), len(domains_of(breakdown))
    level = level_of(fitted.estimator, estimator, codes, count, asked=bool(breakdown and breakdown.asked))
    if not fitted.variable.is_relatives:
        return PeriodTerms(level, np.zeros(0))
    return PeriodTerms(level, fitted.estimator.totals(codes, count)[estimator].estimate[:, 1, 0])
