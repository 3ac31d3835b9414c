"""A total, index or ratio whose value is known for every unit, and so its truth."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_sum
from occasio.methods.estimation.auxiliary import against, auxiliary_of
from occasio.methods.estimation.estimator import Estimator, Responses
from occasio.methods.estimation.panel import Panel
from occasio.methods.estimation.statistics import Statistic
from occasio.methods.fieldwork.winsorising import winsorised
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
        self.truth = self._truth(size)

    def findings(self) -> Iterator[Finding]:
        if self._blanks:
            meaning = "out of scope" if self.is_index else "zero"
            yield Finding(
                "blank", f"{self.name} is blank in {counted(self._blanks, 'row')}, taken as {meaning}."
            )

    def answers(self, refuses: Bools) -> Floats:
        """The values as a census with these refusals would find them."""
        return np.where(refuses & ~(self._out_of_scope & self._zeros_are_known), np.nan, self.values)

    def estimate(
        self, occasions: Sequence[Occasion], panel: Panel, answers: Floats
    ) -> dict[str, dict[str, Statistic]]:
        """Statistics by estimator and name. The occasions and their panel end on the last period."""
        cells = panel.key, slice(-len(panel.occasions), None)
        values = answers[cells]
        zero = self._out_of_scope[cells] & ~np.isnan(values)
        if not (panel.sampled & ~np.isnan(values) & ~zero).any(axis=0).all():
            return {}
        responses = Responses(
            values,
            None if self._denominator is None else self._denominator[cells],
            self.is_index,
            out_of_scope=zero,
            certain=zero if self._zeros_are_known else None,
            year_before=self._year_before(occasions, panel, answers),
        )
        estimator = Estimator(self._against_auxiliary(panel), responses, self._treat)
        if (weighting := self._weighting) is None:
            return estimator.estimate()
        return estimator.estimate_with_weights(weighting.strata[cells], np.tile(weighting.weights, (2, 1)).T)

    def _year_before(self, occasions: Sequence[Occasion], panel: Panel, answers: Floats) -> Floats | None:
        year = self._periods_in_a_year
        if not 1 < year < len(occasions):
            return None
        columns = [answers] if self._denominator is None else [answers, self._denominator]
        values = np.full((*panel.size.shape, len(columns)), np.nan)
        for t in range(-min(len(panel.occasions), len(occasions) - year), 0):
            then, cells = occasions[t - year], (panel.key, t - year)
            known = np.isin(panel.key, then.key[then.sample.units])
            known &= ~self._out_of_scope[cells] & ~np.isnan(answers[cells])
            values[known, t] = np.stack([column[cells] for column in columns], axis=1)[known]
        return values

    def _against_auxiliary(self, panel: Panel) -> Panel:
        if self._auxiliary is None:
            return panel
        given = self._auxiliary[:, -len(panel.occasions) :].T
        auxiliaries = [
            auxiliary_of(values[each.key], each.design.size, each.design.strata, each.design.take_all)
            for values, each in zip(given, panel.occasions, strict=True)
        ]
        return against(panel, auxiliaries)

    def _truth(self, size: Floats) -> dict[str, float]:
        parts = np.array([self._levels(t, size[:, t]) for t in range(size.shape[1])[-2:]])
        weights = np.ones(1) if self._weighting is None else self._weighting.weights

        def mean(values: Floats) -> float:
            return float(divide(np.nansum(weights * values), weights[~np.isnan(values)].sum(), np.nan))

        level = mean(parts[-1])
        if len(parts) == 1:
            return {"level": level}
        # As in the estimates, a stratum's coming or going is no change.
        change = mean(parts[1] - parts[0])
        percent = float(divide(100 * change, abs(level - change), np.nan))
        return {"level": level, "change": change, "percent_change": percent}

    def _levels(self, t: int, size: Floats) -> Floats:
        """The true level or, with fixed weights, that of each stratum. NaN where there is none."""
        top, bottom = self.values[:, t], None if self._denominator is None else self._denominator[:, t]
        if self.is_index:
            top, bottom = top * size, size * ~self._out_of_scope[:, t]
        if bottom is None:
            return np.array([top.sum()])
        if (weighting := self._weighting) is None:
            return divide([top.sum()], [bottom.sum()], np.nan)
        count = len(weighting.weights) + 1
        tops, bottoms = (group_sum(weighting.strata[:, t] + 1, each, count)[1:] for each in (top, bottom))
        return divide(tops, bottoms, np.nan)


def _auxiliary(survey: Survey, population: KnownPopulation, name: str) -> Floats | None:
    wanted = survey.settings.estimates
    while whole := wanted.whole_of(name):
        name = whole
    if (column := wanted.auxiliary.get(name)) is None:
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
