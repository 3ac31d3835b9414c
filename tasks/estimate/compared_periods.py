"""What a period's figures need of each period that they compare, itself included."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from threading import Lock
from typing import Protocol

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, remembered
from occasio.methods.estimation.level_terms import Loads
from occasio.schemas.settings.variables import Variable
from occasio.sql.successions import NO_RENAMING, Renaming
from occasio.tasks.estimate.breakdowns import Breakdown, domains_of, key_of
from occasio.tasks.estimate.fitting import Fitted, fit
from occasio.tasks.estimate.occasions import Occasions, load_window
from occasio.tasks.estimate.terms import BreakdownTerms, VariableTerms, all_terms
from occasio.tasks.estimate.window import OccasionData, Window

_LOADING = Lock()
"""Variables are fitted side by side, but a source serves one reader at a time."""


@dataclass(frozen=True)
class Levels:
    """One period's, by one estimator, in each domain of a breakdown."""

    estimate: Floats
    standard_error: Floats
    noted: Bools


class KeptTerms(Protocol):
    """One period's terms by variable, in a dictionary or in files."""

    def get(self, variable: str, /) -> VariableTerms | None: ...

    def __setitem__(self, variable: str, terms: VariableTerms, /) -> None: ...


@dataclass(frozen=True)
class Kept:
    """What is left of a period that was estimated."""

    levels: pl.DataFrame
    """As rows of `estimates.csv`."""
    terms: KeptTerms


@dataclass(frozen=True)
class ComparedPeriod:
    """One variable in one period."""

    variable: Variable
    period: str
    rows: pl.DataFrame
    """Its levels, as rows of `estimates.csv`."""
    last: OccasionData | None
    """Its occasion, if that was loaded, under the keys and domain codes of the period that is estimated."""
    fit: Callable[[], Fitted]
    all_terms: VariableTerms
    renamed: Renaming = NO_RENAMING
    """From its keys to those of the period that is estimated."""

    @cached_property
    def fitted(self) -> Fitted:
        return self.fit()

    @remembered
    def terms(self, breakdown: Breakdown | None, estimator: str) -> BreakdownTerms:
        """A breakdown that the period lacked has no domain in common with its whole population."""
        known = self.all_terms.by_breakdown
        own = known.get((key_of(breakdown), estimator), known[(), estimator])
        labels = [each.label for each in domains_of(breakdown)]
        then = {label: place for place, label in enumerate(own.domains)}
        place = np.array([then.get(label, -1) for label in labels])
        units = own.level.terms and replace(own.level.terms, loads=self._renamed(own.level.terms.loads))
        level = replace(own.level, imputed=self.renamed.keys(own.level.imputed), terms=units)
        means = np.append(own.means, np.nan)[place] if len(own.means) else own.means
        return BreakdownTerms(labels, level.in_domains(place), means)

    def levels(self, breakdown: Breakdown | None, estimator: str) -> Levels:
        """A domain that the period's frame did not have was zero, unless the variable is a ratio."""
        place, numbers, noted = self._levels
        rows = [place.get((estimator, each.label), -1) for each in domains_of(breakdown)]
        absent = breakdown.absent(self.period) if breakdown and self.variable.is_total else False
        estimate, error = np.where(absent, 0.0, numbers[rows].T)
        if breakdown and breakdown.layer:
            # A change of the classification may have moved a code to this layer, and left its terms behind.
            own = self.all_terms.by_breakdown.get((breakdown.key, estimator))
            has_terms = np.isin([each.label for each in breakdown.domains], own.domains if own else [])
            error = np.where(has_terms | absent, error, np.nan)
        return Levels(estimate, error, noted[rows])

    @remembered
    def _renamed(self, loads: Loads) -> Loads:
        return replace(loads, key=self.renamed.keys(loads.key))

    @cached_property
    def _levels(self) -> tuple[dict[tuple[str, str], int], Floats, Bools]:
        """The last row stands for a level that is not there."""
        rows = self.rows
        place = {case: row for row, case in enumerate(rows["estimator", "domain"].rows())}
        numbers = np.r_[rows["estimate", "standard_error"].to_numpy(), [[np.nan, np.nan]]]
        return place, numbers, np.append(rows["note"].is_not_null().to_numpy(), False)


class EarlierPeriod:
    """One of the occasions that a `window`'s figures compare. Terms that were not kept are fitted again."""

    def __init__(self, occasions: Occasions, number: int, window: Window, kept: Kept) -> None:
        self._own, self._renamed, self._kept = occasions.seen_from(number), occasions.renaming(number), kept
        self.period, self.variables = occasions.period(number), self._own.survey.settings.variables
        self._last = window.others.get(self.period)

    def compared(self, variable: Variable) -> ComparedPeriod:
        """Raises `DesignError` if the period has no estimate of the variable."""
        if (terms := self._kept.terms.get(variable.name)) is None:
            terms = self._kept.terms[variable.name] = all_terms(self._fit(variable))
        rows = self._kept.levels.filter(variable=variable.name)
        return ComparedPeriod(
            variable, self.period, rows, self._last, lambda: self._fit(variable), terms, self._renamed
        )

    def _fit(self, variable: Variable) -> Fitted:
        with _LOADING:
            window = self._window
        return fit(variable, window)

    @cached_property
    def _window(self) -> Window:
        return load_window(self._own, self._own.breakdown_keys)
