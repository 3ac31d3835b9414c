"""Figures from several periods' levels: yearly changes, and quarters' and years' totals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, locate
from occasio.methods.estimation.spans import Span, level_of
from occasio.methods.series import YEAR_BEFORE, SeriesStatistic
from occasio.tasks.estimate.breakdowns import Breakdown
from occasio.tasks.estimate.domain_estimates import DomainEstimates
from occasio.tasks.estimate.figures import Figure, Note
from occasio.tasks.estimate.fitting import Fitted
from occasio.tasks.estimate.inputs import ComparisonPeriods


@dataclass(frozen=True)
class Levels:
    """One period's, by one estimator, in each domain of a breakdown."""

    estimate: Floats
    standard_error: Floats
    noted: Bools


@dataclass(frozen=True)
class EstimatedPeriod:
    """One variable in one period: the fit, and the rows of levels that it gave."""

    fitted: Fitted
    rows: pl.DataFrame

    def levels(self, estimates: DomainEstimates, estimator: str) -> Levels:
        """In these domains. One that the period's frame did not have was zero, unless it is a ratio."""
        wanted = pl.DataFrame({"domain": [each.label for each in estimates.domains]})
        rows = wanted.join(self.rows.filter(estimator=estimator), "domain", "left", maintain_order="left")
        numbers = rows.select("estimate", "standard_error").to_numpy().T
        if estimates.breakdown and self.fitted.variable.is_total:
            numbers = np.where(estimates.breakdown.absent(self.fitted.window.period), 0.0, numbers)
        return Levels(numbers[0], numbers[1], rows["note"].is_not_null().to_numpy())


def span_of(fits: Sequence[Fitted], breakdown: Breakdown | None, estimator: str) -> Span:
    count, asked = (len(breakdown.domains), breakdown.asked) if breakdown else (1, False)
    return Span(
        [level_of(f.estimator, estimator, f.window.codes(breakdown), count, asked=asked) for f in fits]
    )


def within_reach(fits: Sequence[Fitted], reach: ComparisonPeriods) -> dict[SeriesStatistic, list[int]]:
    """The first fit's statistics whose periods are all there, each with the places of those among `fits`."""
    place = {each.window.period: number for number, each in enumerate(fits)}
    needs = {statistic: reach.within(statistic.reach) for statistic in fits[0].variable.statistics}
    return {
        statistic: [place[period] for period in periods]
        for statistic, periods in needs.items()
        if periods and place.keys() >= set(periods)
    }


def spanning_figures(
    estimates: DomainEstimates, periods: Sequence[EstimatedPeriod], reach: ComparisonPeriods, estimator: str
) -> Iterator[Figure]:
    """`periods` starts with the one that is being estimated."""
    fits = [each.fitted for each in periods]
    if not (statistics := within_reach(fits, reach)):
        return
    levels = [each.levels(estimates, estimator) for each in periods]
    span, values = span_of(fits, estimates.breakdown, estimator), np.array([e.estimate for e in levels])
    for statistic, used in statistics.items():
        numbers = span.statistic(statistic, values, used)
        numbers = numbers.without_error(np.isnan([levels[t].standard_error for t in used]).any(axis=0))
        blank, lacks_level = np.isnan(numbers.estimate), np.isnan(values[used]).any(axis=0)
        notes = {
            Note.LACKS_LEVEL: lacks_level,
            Note.EARLIER_ZERO: blank & ~lacks_level,
            Note.NO_ERROR: ~blank & np.isnan(numbers.standard_error),
            Note.CONSERVATIVE: ~blank & numbers.conservative,
            Note.SEE_LEVEL: ~blank & np.any([levels[t].noted for t in used], axis=0),
        }
        if statistic.reach == YEAR_BEFORE and estimates.breakdown and not estimates.asked:
            notes[Note.MOVED_IN_YEAR] = _moved(fits[0], fits[used[1]], estimates.breakdown)
        yield Figure(statistic, estimator, numbers, notes)


def _moved(now: Fitted, before: Fitted, breakdown: Breakdown) -> Bools:
    """The domains that gained or lost a unit that was sampled in either period's window."""
    late, early, key = now.window.surveyed[-1], before.window.surveyed[-1], breakdown.columns
    place = locate(late.occasion.key, early.occasion.key)
    sampled = np.union1d(now.window.panel.key, before.window.panel.key)
    both = (place >= 0) & np.isin(late.occasion.key, sampled)
    new, old = late.codes[key][both], early.codes[key][place[both]]
    moved = (new != old) & (new >= 0) & (old >= 0)
    return np.isin(np.arange(len(breakdown.domains)), [new[moved], old[moved]])
