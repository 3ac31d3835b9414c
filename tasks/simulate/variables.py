"""A total, index or ratio whose value is known for every unit, and so its truth."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_sum
from occasio.methods.estimation.auxiliary import against, auxiliary_of
from occasio.methods.estimation.estimator import Estimator, Responses
from occasio.methods.estimation.relatives import IndexEstimator
from occasio.methods.estimation.statistics import Statistic
from occasio.methods.estimation.sums import estimator_of_part
from occasio.methods.estimation.winsorising import winsorised
from occasio.methods.panel import Panel
from occasio.methods.planning.simulation import last_panel
from occasio.methods.planning.spanning import Fitted, Lags, spanning_statistics
from occasio.methods.rotation.occasion import Occasion
from occasio.schemas.findings import Finding, counted
from occasio.schemas.population import KnownPopulation
from occasio.schemas.survey import Survey
from occasio.tasks.draw.sizing import by_label
from occasio.tasks.estimate.window import columns_of


@dataclass(frozen=True)
class Weighting:
    strata: Ints
    """Keys by periods: the place of the unit's stratum on the last frame, or -1."""
    weights: Floats


class KnownVariable:
    """Matrices have a row for each key and a column for each period."""

    def __init__(self, survey: Survey, population: KnownPopulation, name: str) -> None:
        wanted = survey.settings.estimates
        self.name, self.is_index = name, name in wanted.indexes
        self._treat = winsorised if wanted.outliers == "winsorise" else None
        self._zeros_are_known = survey.settings.responses.nonrespondents == "in-scope"
        size = population.spread([frame.size for frame in population.frames], 0)
        given = [population.values[column] for column in columns_of(survey.settings, name)]
        blank = np.isnan(given).any(axis=0) & (size > 0) & ~population.out_of_scope
        self._blanks = int(blank.sum())
        self._out_of_scope = population.out_of_scope | (blank & self.is_index)
        self.values, *rest = (np.where(self._out_of_scope, 0.0, np.nan_to_num(each)) for each in given)
        self._denominator = rest[0] if rest else None
        self._weighting = _weighting(survey, population) if self.is_index else None
        self._auxiliary = _auxiliary(survey, population, name)
        self._periods_in_a_year = 12 // survey.calendar.months
        self._window, self._relatives = wanted.window, wanted.relatives_of(name)
        self._sum = _sum_of(survey, population, name)
        self._lags = _lags(survey, population, name)
        self.truth = self._truth(size)

    def findings(self) -> Iterator[Finding]:
        if self._blanks:
            meaning = "out of scope" if self.is_index else "zero"
            yield Finding(
                "blank", f"{self.name} is blank in {counted(self._blanks, 'row')}, taken as {meaning}."
            )
        if self._relatives:
            text = f"{self.name} is judged by its mean relative, before any chaining."
            yield Finding("relatives", text, warning=False)

    def answers(self, refuses: Bools) -> Floats:
        """The values as a census with these refusals would find them."""
        return np.where(refuses & ~(self._out_of_scope & self._zeros_are_known), np.nan, self.values)

    def estimate_from(self, occasions: Sequence[Occasion], refuses: Bools) -> dict[str, dict[str, Statistic]]:
        """Statistics by estimator and name. The occasions end on the last period."""
        answers, fitted = self.answers(refuses), {}
        lags = self._lags if len(occasions) > self._lags.needed[-1] else Lags()
        for lag in lags.needed:
            if (estimator := self._fit(occasions[: len(occasions) - lag], answers, lag)) is not None:
                fitted[lag] = Fitted(estimator, self._statistics(estimator))
        if 0 not in fitted:
            return {}
        found = fitted[0].found
        for name in ("direct", "composite") if len(fitted) == len(lags.needed) else ():
            found[name] = found[name] | spanning_statistics(fitted, lags, name)
        return found

    def _fit(self, occasions: Sequence[Occasion], answers: Floats, lag: int) -> Estimator | None:
        """For the period `lag` before the last, where the occasions end. None if one has no answer."""
        panel, end = last_panel(occasions, self._window), answers.shape[1] - lag
        cells = panel.key, slice(end - len(panel.occasions), end)
        values = answers[cells]
        zero = self._out_of_scope[cells] & ~np.isnan(values)
        if not (panel.sampled & ~np.isnan(values) & ~zero).any(axis=0).all():
            return None
        responses = Responses(
            values,
            None if self._denominator is None else self._denominator[cells],
            self.is_index,
            out_of_scope=zero,
            certain=zero if self._zeros_are_known else None,
            year_before=self._year_before(occasions, panel, answers, end),
            carries_over=self._relatives != "previous-period",
        )
        if self._sum is None:
            kind = IndexEstimator if self.is_index else Estimator
            return kind(self._against_auxiliary(panel, end), responses, self._treat)
        whole = self._sum.whole._fit(occasions, self._sum.whole.answers(np.isnan(answers)), lag)
        parts = np.array([np.where(np.isnan(values), np.nan, each[cells]) for each in self._sum.parts])
        return whole and estimator_of_part(whole, parts, self._sum.number, responses)

    def _statistics(self, estimator: Estimator) -> dict[str, dict[str, Statistic]]:
        if (weighting := self._weighting) is None:
            return estimator.estimate()
        strata = weighting.strata[estimator.panel.key, -len(estimator.panel.occasions) :]
        return estimator.estimate_with_weights(strata, np.tile(weighting.weights, (2, 1)).T)

    def _year_before(
        self, occasions: Sequence[Occasion], panel: Panel, answers: Floats, end: int
    ) -> Floats | None:
        year = self._periods_in_a_year
        if not 1 < year < len(occasions):
            return None
        columns = [answers] if self._denominator is None else [answers, self._denominator]
        values = np.full((*panel.size.shape, len(columns)), np.nan)
        for t in range(-min(len(panel.occasions), len(occasions) - year), 0):
            then, cells = occasions[t - year], (panel.key, end + t - year)
            known = np.isin(panel.key, then.key[then.sample.units])
            known &= ~self._out_of_scope[cells] & ~np.isnan(answers[cells])
            values[known, t] = np.stack([column[cells] for column in columns], axis=1)[known]
        return values

    def _against_auxiliary(self, panel: Panel, end: int) -> Panel:
        if self._auxiliary is None:
            return panel
        given = self._auxiliary[:, end - len(panel.occasions) : end].T
        auxiliaries = [
            auxiliary_of(values[each.key], each.design.size, each.design.strata, each.design.take_all)
            for values, each in zip(given, panel.occasions, strict=True)
        ]
        return against(panel, auxiliaries)

    def _truth(self, size: Floats) -> dict[str, float]:
        weights = np.ones(1) if self._weighting is None else self._weighting.weights
        weight = size * ~self._out_of_scope

        def mean(values: Floats) -> float:
            return float(divide(np.nansum(weights * values), weights[~np.isnan(values)].sum(), np.nan))

        levels = np.array([mean(self._levels(t, weight[:, t])) for t in range(size.shape[1])])
        level = float(levels[-1])
        if len(levels) == 1 or self._relatives in ("previous-period", "previous-year"):
            return {"level": level}
        # As in the estimates, neither an index's new weights nor a stratum's coming or going is a change.
        in_both = weight[:, -1] * (weight[:, -2] > 0)
        change = mean(self._levels(-1, in_both) - self._levels(-2, in_both))
        percent = float(divide(100 * change, abs(level - change), np.nan))
        return {"level": level, "change": change, "percent_change": percent, **self._lags.truth(levels)}

    def _levels(self, t: int, index_weight: Floats) -> Floats:
        """The true level or, with fixed weights, that of each stratum. NaN where there is none."""
        top, bottom = self.values[:, t], None if self._denominator is None else self._denominator[:, t]
        if self.is_index:
            top, bottom = top * index_weight, index_weight
        if bottom is None:
            return np.array([top.sum()])
        if (weighting := self._weighting) is None:
            return divide([top.sum()], [bottom.sum()], np.nan)
        count = len(weighting.weights) + 1
        tops, bottoms = (group_sum(weighting.strata[:, t] + 1, each, count)[1:] for each in (top, bottom))
        return divide(tops, bottoms, np.nan)


@dataclass(frozen=True)
class _Sum:
    """The sum in `estimates.sums` that a variable is a part of."""

    whole: KnownVariable
    parts: Sequence[Floats]
    number: int


def _sum_of(survey: Survey, population: KnownPopulation, name: str) -> _Sum | None:
    wanted = survey.settings.estimates
    if (whole := wanted.whole_of(name)) is None:
        return None
    parts = [np.nan_to_num(population.values[part]) * ~population.out_of_scope for part in wanted.sums[whole]]
    return _Sum(KnownVariable(survey, population, whole), parts, wanted.sums[whole].index(name))


def _lags(survey: Survey, population: KnownPopulation, name: str) -> Lags:
    wanted, calendar, periods = survey.settings.estimates, survey.calendar, population.periods
    if name in wanted.indexes or calendar.shift(periods[0], len(periods) - 1) != periods[-1]:
        return Lags()
    summary = "mean" if name in (wanted.stocks or ()) else "total" if name in wanted.totals else None
    return Lags.of(calendar.place_in_year(periods[-1]), 12 // calendar.months, len(periods), summary)


def _auxiliary(survey: Survey, population: KnownPopulation, name: str) -> Floats | None:
    if (column := survey.settings.estimates.auxiliary.get(name)) is None:
        return None
    given = [frame.columns[column].cast(pl.Float64, strict=False).to_numpy() for frame in population.frames]
    return np.nan_to_num(population.spread(given, 0), posinf=0.0)


def _weighting(survey: Survey, population: KnownPopulation) -> Weighting | None:
    if (table := survey.settings.estimates.index_weights) is None:
        return None
    labels = population.frames[-1].labels
    code = {label: code for code, label in enumerate(labels)}
    codes = [np.array([code.get(each, -1) for each in f.labels])[f.strata] for f in population.frames]
    weights = np.array(by_label(survey, "estimates.index_weights", table, labels))
    return Weighting(population.spread(codes, -1).astype(np.int64), weights)
