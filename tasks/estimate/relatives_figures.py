"""The rows of an index in `estimates.indexes`, according to what its relatives compare with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from occasio.methods.arrays import Floats, divide
from occasio.methods.estimation.estimator import Estimator
from occasio.methods.estimation.spans import Span
from occasio.methods.estimation.statistics import Statistic
from occasio.schemas.settings import Settings
from occasio.tasks.estimate.breakdowns import BY_LABEL
from occasio.tasks.estimate.inputs import ComparisonPeriods
from occasio.tasks.estimate.period_figures import Domains, with_note
from occasio.tasks.estimate.series_figures import Published, codes_in, figure_rows, headed, levels_in, span_of

ASSUMED = "assumes relatives to a fixed base: set estimates.relatives"
_NO_CHANGE_IS_100_FROM = 10
"""A mean relative below this is a plain quotient, in which no change is 1."""
Figures = dict[str, Statistic]


def with_assumption(rows: pl.DataFrame) -> pl.DataFrame:
    """For an index whose settings do not say what its relatives compare with."""
    is_change = pl.col("statistic").str.ends_with("change") & pl.col("estimate").is_not_null()
    return with_note(rows, is_change, ASSUMED)


def as_factor(relative: Floats) -> Floats:
    """Mean relatives on the scale where no change is 1."""
    return np.where(relative < _NO_CHANGE_IS_100_FROM, relative, relative / 100)


def relatives_rows(
    variable: str,
    domains: Domains,
    periods: Sequence[Published],
    reach: ComparisonPeriods,
    settings: Settings,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows for `estimates.csv`, and the changes between published levels for the series.

    `periods` starts with the one that is being estimated, whose levels are its mean relatives.
    """
    compare = _COMPARISONS[str(settings.estimates.relatives)]
    if settings.frequency == "annual" and compare is _to_previous_year:
        compare = _to_previous_period
    newest_first = sorted(periods, key=lambda each: each.period, reverse=True)
    tables: tuple[list[pl.DataFrame], ...] = ([], [])
    for estimator in ("direct", "composite"):
        chain = _Chain(domains, estimator, newest_first, reach)
        for table, figures in zip(tables, compare(chain), strict=True):
            for name, figure in figures.items():
                made = figure_rows(figure, chain.stored[:1], settings.estimates.confidence)
                table.append(headed(_with_notes(made, chain), variable, domains, name, estimator))
    return pl.concat(tables[0]), pl.concat([tables[0][0].clear(), *tables[1]])


@dataclass(frozen=True)
class _Chain:
    """One estimator's mean relatives in a set of domains, and the levels that earlier periods published."""

    domains: Domains
    estimator: str
    periods: Sequence[Published]
    """The newest first."""
    reach: ComparisonPeriods

    @property
    def found(self) -> Figures:
        return dict(self.domains.found[self.estimator])

    @cached_property
    def stored(self) -> list[pl.DataFrame]:
        return [levels_in(each, self.domains, self.estimator) for each in self.periods]

    def place(self, period: str | None) -> int | None:
        return next((number for number, each in enumerate(self.periods) if each.period == period), None)

    def published(self, place: int, column: str = "estimate") -> Floats:
        return self.stored[place][column].to_numpy()

    @cached_property
    def previous_level(self) -> Floats | None:
        """None at the start of a chain, and NaN after a gap. A domain with none joins at the whole's."""
        if len(self.periods) == 1:
            return None
        if (place := self.place(self.reach.previous)) is None:
            return np.full(len(self.domains.names), np.nan)
        whole = self.periods[place].levels.filter(domain="all", estimator=self.estimator)["estimate"]
        own = self.published(place)
        return np.where(np.isnan(own), whole.to_numpy(), own)

    def revision(self, place: int) -> Floats:
        """The factor by which this period's responses revise the previous mean, at its own weights."""
        now, then = (self._at_own_weights(self.periods[each]) for each in (0, place))
        return np.nan_to_num(now["previous_level"].estimate / then["level"].estimate, nan=1.0)

    def carried_factor(self) -> Floats:
        """What the latest earlier level was of its own mean relative. It serves where no link can be made."""
        if len(self.periods) == 1:
            return np.ones(len(self.domains.names))
        return np.nan_to_num(
            self.published(1) / self._at_own_weights(self.periods[1])["level"].estimate, nan=1.0
        )

    def _at_own_weights(self, of: Published) -> Figures:
        if (fixed := self.domains.fixed_weights) is None:
            return Estimator.estimate(of.estimator, *codes_in(of, self.domains))[self.estimator]
        strata = fixed.strata(of.window.codes(BY_LABEL))
        return Estimator.estimate_with_weights(of.estimator, strata, fixed.on_both)[self.estimator]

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
        return span_of(self.periods, self.domains, self.estimator)

    @cached_property
    def _means(self) -> Floats:
        totals = (each.estimator.totals(*codes_in(each, self.domains)) for each in self.periods)
        return np.array([each[self.estimator].estimate[:, 1, 0] for each in totals])


def _to_previous_year(chain: _Chain) -> tuple[Figures, Figures]:
    """Each month has a base of its own, so there is no chain, and no change on the month before."""
    mean = chain.found["level"]
    level = _scaled(mean, 100 * as_factor(mean.estimate) / mean.estimate)
    rate = replace(level, estimate=level.estimate - 100)
    return {"level": level, "year_change": rate, "year_percent_change": rate}, {}


def _to_previous_period(chain: _Chain) -> tuple[Figures, Figures]:
    """The level is the product of the links, from 100 before the first."""
    mean, before = chain.found["level"], chain.previous_level
    link, count = as_factor(mean.estimate), len(chain.periods)
    variance, carried = (mean.standard_error / mean.estimate) ** 2, np.zeros(len(link))
    if before is None:
        before = np.full(len(link), 100.0)
    elif chain.place(chain.reach.previous) is not None:
        carried = np.nan_to_num((chain.published(1, "standard_error") / before) ** 2)
        # What this link adds to the variance of the last year's links. Older ones count as unrelated to it.
        with_it, without = (chain.relative_error(dict.fromkeys(range(s, count), 1)) for s in (0, 1))
        added = with_it.standard_error**2 - without.standard_error**2
        variance = np.maximum(carried + np.where(np.isnan(added), variance, added), variance)
    own = replace(mean, standard_error=mean.standard_error / mean.estimate)
    figures = {
        "level": replace(mean, estimate=before * link, standard_error=before * link * np.sqrt(variance)),
        **_changes("", before, link, own),
        "previous_level": replace(mean, estimate=before, standard_error=before * np.sqrt(carried)),
    }
    if (place := chain.place(chain.reach.year_before)) is not None:
        then, error = chain.published(place), chain.relative_error(dict.fromkeys(range(place), 1))
        figures |= _changes("year_", then, before * link / then, error)
    return figures, {}


def _to_fixed_base(chain: _Chain) -> tuple[Figures, Figures]:
    """The mean relative, times a factor that has made up for every change of weights so far."""
    found = chain.found
    if (place := chain.place(chain.reach.previous)) is not None and "previous_level" in found:
        linked = chain.published(place) * chain.revision(place)
        factor = linked / found["previous_level"].estimate
        if np.isnan(linked).any():
            factor = np.where(np.isnan(linked), chain.carried_factor(), factor)
        factor = np.nan_to_num(factor, nan=1.0)
    else:
        factor = chain.carried_factor()
    figures = {name: each if "percent" in name else _scaled(each, factor) for name, each in found.items()}
    between: Figures = {}
    for prefix, period, into in (
        ("", chain.reach.previous, between),
        ("year_", chain.reach.year_before, figures),
    ):
        if (place := chain.place(period)) is not None:
            then, error = chain.published(place), chain.relative_error({0: 1, place: -1})
            into |= _changes(prefix, then, figures["level"].estimate / then, error)
    return figures, between


_COMPARISONS = {
    "fixed-base": _to_fixed_base,
    "previous-period": _to_previous_period,
    "previous-year": _to_previous_year,
}


def _changes(prefix: str, before: Floats, factor: Floats, relative_error: Statistic) -> Figures:
    rate = replace(relative_error, estimate=factor - 1, standard_error=factor * relative_error.standard_error)
    return {f"{prefix}change": _scaled(rate, before), f"{prefix}percent_change": _scaled(rate, 100.0)}


def _scaled(figure: Statistic, factor: Floats | float) -> Statistic:
    return replace(figure, estimate=factor * figure.estimate, standard_error=factor * figure.standard_error)


def _with_notes(made: pl.DataFrame, chain: _Chain) -> pl.DataFrame:
    """Every figure rests on this period's mean relative, and takes its note."""
    mean, note = chain.stored[0].select("estimate", "note")
    broken = pl.col("estimate").is_null() & pl.lit(mean).is_not_null()
    gap = pl.lit("no estimate: the chain lacks an earlier period")
    return made.with_columns(note=pl.when(broken).then(gap).otherwise(pl.lit(note)))
