"""Figures from several periods' levels: yearly changes, and quarters' and years' totals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import TypeVar

import numpy as np

from occasio.methods.arrays import Bools, locate
from occasio.methods.estimation.spans import Span
from occasio.methods.series import YEAR_BEFORE, SeriesStatistic
from occasio.schemas.settings.variables import Variable
from occasio.tasks.estimate.breakdowns import Breakdown
from occasio.tasks.estimate.compared_periods import ComparedPeriod
from occasio.tasks.estimate.domain_estimates import DomainEstimates
from occasio.tasks.estimate.figures import Note, NotedFigure
from occasio.tasks.estimate.inputs import ComparisonPeriods
from occasio.tasks.estimate.window import OccasionData

Period = TypeVar("Period")


def span_of(periods: Sequence[ComparedPeriod], breakdown: Breakdown | None, estimator: str) -> Span:
    return Span([each.terms(breakdown, estimator).level for each in periods])


def within_reach(
    variable: Variable, available: Mapping[str, Period], reach: ComparisonPeriods
) -> Iterator[tuple[list[Period], list[SeriesStatistic]]]:
    """Each run of periods that is all there, the latest first, with the statistics that it gives."""
    for span, statistics in groupby(variable.statistics, lambda statistic: statistic.reach):
        if (periods := reach.within(span)) and available.keys() >= set(periods):
            yield [available[period] for period in periods], list(statistics)


def spanning_figures(
    estimates: DomainEstimates, periods: Sequence[ComparedPeriod], reach: ComparisonPeriods, estimator: str
) -> Iterator[NotedFigure]:
    """`periods` starts with the one that is being estimated."""
    breakdown, available = estimates.breakdown, {each.period: each for each in periods}
    for used, statistics in within_reach(periods[0].variable, available, reach):
        span, levels = (
            span_of(used, breakdown, estimator),
            [each.levels(breakdown, estimator) for each in used],
        )
        values = np.array([each.estimate for each in levels])
        lacks_level, lacks_error = (
            np.isnan(each).any(axis=0) for each in (values, [e.standard_error for e in levels])
        )
        moved = np.zeros(values.shape[1], dtype=np.bool_)
        if (
            statistics[0].reach == YEAR_BEFORE
            and breakdown
            and not breakdown.asked
            and used[0].last
            and used[1].last
        ):
            moved = _moved(used[0].last, used[1].last, breakdown)
        for statistic in statistics:
            numbers = span.statistic(statistic, values).without_error(lacks_error)
            is_positive = estimates.fitted.estimator.never_negative and not statistic.is_change
            numbers = replace(numbers, never_negative=is_positive)
            blank = np.isnan(numbers.estimate)
            notes = {
                Note.LACKS_LEVEL: lacks_level,
                Note.EARLIER_ZERO: blank & ~lacks_level,
                Note.NO_ERROR: ~blank & np.isnan(numbers.standard_error),
                Note.CONSERVATIVE: ~blank & numbers.conservative,
                Note.SEE_LEVEL: ~blank & np.any([each.noted for each in levels], axis=0),
                Note.MOVED_IN_YEAR: moved,
            }
            yield NotedFigure(statistic, estimator, numbers, notes)


def _moved(late: OccasionData, early: OccasionData, breakdown: Breakdown) -> Bools:
    """The domains that gained or lost one of the two periods' sampled units."""
    key = breakdown.key
    place = locate(late.occasion.key, early.occasion.key)
    sampled = np.union1d(late.answers.units, early.answers.units)
    both = (place >= 0) & np.isin(late.occasion.key, sampled)
    new, old = late.codes[key][both], early.codes[key][place[both]]
    moved = (new != old) & (new >= 0) & (old >= 0)
    return np.isin(np.arange(len(breakdown.domains)), [new[moved], old[moved]])
