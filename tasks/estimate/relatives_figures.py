"""The figures of an index in `estimates.indexes`, according to what its relatives compare with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import starmap

import numpy as np

from occasio.methods.arrays import Floats, divide
from occasio.methods.estimation.estimator import Estimator
from occasio.methods.estimation.spans import Span
from occasio.methods.estimation.statistics import Statistic
from occasio.methods.series import PREVIOUS, STATISTICS, YEAR_BEFORE, Reach, from_levels
from occasio.tasks.estimate.compared_periods import ComparedPeriod, Levels
from occasio.tasks.estimate.domain_estimates import DomainEstimates, strata_and_weights
from occasio.tasks.estimate.figures import Note, NotedFigure
from occasio.tasks.estimate.inputs import ComparisonPeriods
from occasio.tasks.estimate.series_figures import span_of

_NO_CHANGE_IS_100_FROM = 10
"""Relatives whose median is below this are plain quotients, in which no change is 1."""
Figures = dict[str, Statistic]


def relatives_figures(
    estimates: DomainEstimates, mean: NotedFigure, periods: Sequence[ComparedPeriod], reach: ComparisonPeriods
) -> tuple[list[NotedFigure], list[NotedFigure]]:
    """The figures for `estimates.csv`, and the changes between levels for the series, by one estimator.

    `periods` starts with the one that is being estimated, whose level is its `mean` relative. Every figure
    rests on that, and takes its notes.
    """
    compare = _COMPARISONS[str(estimates.fitted.variable.relatives)]

    def figure(name: str, numbers: Statistic) -> NotedFigure:
        broken = np.isnan(numbers.estimate) & ~mean.blank
        notes = {note: mean.has(note) & ~broken for note in mean.notes} | {Note.BROKEN_CHAIN: broken}
        numbers = numbers.without_error(np.isnan(mean.numbers.standard_error))
        return NotedFigure(STATISTICS[name], mean.estimator, numbers, notes)

    newest_first = sorted(periods, key=lambda each: each.period, reverse=True)
    own, between = compare(_Chain(estimates, mean.estimator, newest_first, reach))
    return list(starmap(figure, own.items())), list(starmap(figure, between.items()))


@dataclass(frozen=True)
class _Chain:
    """One estimator's mean relatives in some domains, and the levels of earlier periods."""

    estimates: DomainEstimates
    estimator: str
    periods: Sequence[ComparedPeriod]
    """The newest first."""
    reach: ComparisonPeriods

    @property
    def found(self) -> Figures:
        return dict(self.estimates.found[self.estimator])

    @cached_property
    def levels(self) -> list[Levels]:
        return [each.levels(self.estimates.breakdown, self.estimator) for each in self.periods]

    @property
    def link(self) -> Floats:
        """The mean relatives on the scale where no change is 1. The scale is the whole variable's."""
        weighted, size = self.estimates.fitted.estimator.observed.values[:, -1].T
        in_percent = np.median(weighted[size > 0] / size[size > 0]) >= _NO_CHANGE_IS_100_FROM
        return self.found["level"].estimate / (100 if in_percent else 1)

    def place(self, period: str | None) -> int | None:
        return next((t for t, each in enumerate(self.periods) if each.period == period), None)

    @cached_property
    def previous_level(self) -> Floats | None:
        """None at the start of a chain, and NaN after a gap. A domain with none joins at the whole's."""
        if len(self.periods) == 1:
            return None
        if (place := self.place(self.reach.previous)) is None:
            return np.full(len(self.estimates.domains), np.nan)
        whole = self.periods[place].rows.filter(domain="all", estimator=self.estimator)["estimate"]
        own = self.levels[place].estimate
        return np.where(np.isnan(own), whole.to_numpy(), own)

    def revision(self, place: int) -> Floats:
        """The factor by which this period's responses revise the previous mean, at its own weights."""
        return np.nan_to_num(self._at_own_weights(0, "previous_level") / self._at_own_weights(place), nan=1.0)

    def carried_factor(self) -> Floats:
        """What the latest earlier level was of its own mean relative. It serves where no link can be made."""
        if len(self.periods) == 1:
            return np.ones(len(self.estimates.domains))
        return np.nan_to_num(self.levels[1].estimate / self._at_own_weights(1), nan=1.0)

    def _at_own_weights(self, place: int, statistic: str = "level") -> Floats:
        """A period's mean relatives, or the previous ones as it revises them, before any chaining."""
        fixed, breakdown = self.estimates.fixed_weights, self.estimates.breakdown
        if statistic == "level" and not fixed:
            return np.asarray(self._means[place])
        window, estimator = (fitted := self.periods[place].fitted).window, fitted.estimator
        if fixed:
            found = Estimator.estimate_with_weights(estimator, *strata_and_weights(window, fixed))
        else:
            found = Estimator.estimate(estimator, window.codes(breakdown), len(self.estimates.domains))
        return found[self.estimator][statistic].estimate

    def relative_error(self, signs: dict[int, int]) -> Statistic:
        """Of the product of some periods' mean relatives, each to the power of 1 or -1."""
        now = self.found["level"]
        # The span knows nothing of fixed weights, so its errors are scaled to agree in this period.
        scale = divide(now.standard_error / now.estimate, self._in_span({0: 1}).standard_error, 1.0)
        figure = self._in_span(signs)
        return replace(figure, standard_error=scale * figure.standard_error)

    def _in_span(self, signs: dict[int, int]) -> Statistic:
        slopes = np.zeros(self._means.shape)
        for place, sign in signs.items():
            slopes[place] = divide(sign, self._means[place])
        return self._span.figure(np.zeros_like(slopes[0]), slopes)

    @cached_property
    def _span(self) -> Span:
        return span_of(self.periods, self.estimates.breakdown, self.estimator)

    @cached_property
    def _means(self) -> Floats:
        return np.array([each.terms(self.estimates.breakdown, self.estimator).means for each in self.periods])


def _to_previous_year(chain: _Chain) -> tuple[Figures, Figures]:
    """Each month has a base of its own, so there is no chain, and no change on the month before."""
    mean = chain.found["level"]
    level = mean.scaled(100 * chain.link / mean.estimate)
    rate = replace(level, estimate=level.estimate - 100)
    return {"level": level, "year_change": rate, "year_percent_change": rate}, {}


def _to_previous_period(chain: _Chain) -> tuple[Figures, Figures]:
    """The level is the product of the links, from 100 before the first."""
    mean, before = chain.found["level"], chain.previous_level
    link, count = chain.link, len(chain.periods)
    variance, carried = (mean.standard_error / mean.estimate) ** 2, np.zeros(len(link))
    if before is None:
        before = np.full(len(link), 100.0)
    elif chain.place(chain.reach.previous) is not None:
        carried = np.nan_to_num((chain.levels[1].standard_error / before) ** 2)
        # What this link adds to the variance of the last year's links. Older ones count as unrelated to it.
        with_it, without = (chain.relative_error(dict.fromkeys(range(s, count), 1)) for s in (0, 1))
        added = with_it.standard_error**2 - without.standard_error**2
        variance = np.maximum(carried + np.where(np.isnan(added), variance, added), variance)
    own = replace(mean, standard_error=mean.standard_error / mean.estimate)
    figures = {
        "level": replace(mean, estimate=before * link, standard_error=before * link * np.sqrt(variance)),
        **_changes(PREVIOUS, before * link, before, own),
        "previous_level": replace(mean, estimate=before, standard_error=before * np.sqrt(carried)),
    }
    if (place := chain.place(chain.reach.year_before)) is not None:
        then, error = chain.levels[place].estimate, chain.relative_error(dict.fromkeys(range(place), 1))
        figures |= _changes(YEAR_BEFORE, before * link, then, error)
    return figures, {}


def _to_fixed_base(chain: _Chain) -> tuple[Figures, Figures]:
    """The mean relative, times a factor that has made up for every change of weights so far."""
    found = chain.found
    if (place := chain.place(chain.reach.previous)) is not None and "previous_level" in found:
        linked = chain.levels[place].estimate * chain.revision(place)
        factor = linked / found["previous_level"].estimate
        if np.isnan(linked).any():
            factor = np.where(np.isnan(linked), chain.carried_factor(), factor)
        factor = np.nan_to_num(factor, nan=1.0)
    else:
        factor = chain.carried_factor()
    figures = {
        name: each if STATISTICS[name].in_percent else each.scaled(factor) for name, each in found.items()
    }
    between: Figures = {}
    for reach, period, into in (
        (PREVIOUS, chain.reach.previous, between),
        (YEAR_BEFORE, chain.reach.year_before, figures),
    ):
        if (place := chain.place(period)) is not None:
            then, error = chain.levels[place].estimate, chain.relative_error({0: 1, place: -1})
            into |= _changes(reach, figures["level"].estimate, then, error)
    return figures, between


_COMPARISONS = {
    "fixed-base": _to_fixed_base,
    "previous-period": _to_previous_period,
    "previous-year": _to_previous_year,
}


def _changes(reach: Reach, now: Floats, before: Floats, relative_error: Statistic) -> Figures:
    """`relative_error` is that of the quotient of the two levels."""
    figures = {}
    for statistic in from_levels(reach):
        value, (slope, _) = statistic.of(np.stack([now, before]))
        figures[statistic.name] = replace(relative_error.scaled(slope * now), estimate=value)
    return figures
