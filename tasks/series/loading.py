"""From vintages, at most one for each period, to a `Series` for each of their variables."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from occasio.methods.arrays import Floats, Ints
from occasio.methods.series import STATISTICS
from occasio.schemas.domains import Domain
from occasio.schemas.periods import calendar_of
from occasio.schemas.settings.variables import Variable
from occasio.sql.catalogue import Vintage
from occasio.sql.entry_rows import fetch
from occasio.sql.history import History
from occasio.sql.statements import statement
from occasio.tasks.estimate.breakdowns import BLANK
from occasio.tasks.estimate.inputs import ComparisonPeriods
from occasio.tasks.series.figures import Figures
from occasio.tasks.series.rows import NUMBERS, places
from occasio.tasks.series.series import Series
from occasio.tasks.series.timeline import Timeline


@dataclass(frozen=True)
class VintageRows:
    """The rows of `estimate` and of `series_error` for some vintages, each with its `period`."""

    figures: pl.DataFrame
    errors: pl.DataFrame


def load_series(history: History, vintages: Sequence[Vintage], estimator: str) -> list[Series]:
    """`vintages` are in period order. A variable that was defined anew has a series for each definition."""
    rows = load_rows(history, vintages, [estimator])
    return list(series_of(timeline_of(history, vintages), vintages, rows))


def load_rows(
    history: History, vintages: Sequence[Vintage], estimators: Sequence[str], levels_of: Collection[str] = ()
) -> VintageRows:
    """Of the periods in `levels_of`, only the levels are read."""
    wanted = {
        "entries": [each.entry for each in vintages],
        "in_full": [each.entry for each in vintages if each.period not in levels_of],
        "first": min((each.entry for each in vintages), default=0),
        "estimators": list(estimators),
    }
    figures = fetch(history, statement("series.figures"), **wanted)
    figures = figures.sort("entry", "position").drop("entry", "position")
    del wanted["entries"]
    return VintageRows(figures, fetch(history, statement("series.errors"), **wanted))


def timeline_of(history: History, vintages: Sequence[Vintage]) -> Timeline:
    calendar = calendar_of(vintages[0].period)
    return Timeline(
        calendar,
        calendar.between(vintages[0].period, vintages[-1].period),
        {
            v.period: ComparisonPeriods.of_draw(calendar, history, history.draw(v.draw)).previous
            for v in vintages
        },
        {each.period: each.number for each in vintages},
    )


def series_of(timeline: Timeline, vintages: Iterable[Vintage], rows: VintageRows) -> Iterator[Series]:
    """A series for each variable, definition and estimator in the rows. A later definition comes later.

    They are made one at a time, since those of a hundred variables take a gigabyte.
    """
    periods: dict[tuple[str, object], list[str]] = defaultdict(list)
    latest: dict[tuple[str, object], Variable] = {}
    for vintage in vintages:
        for name, variable in vintage.settings.variables.items():
            periods[name, variable.definition].append(vintage.period)
            latest[name, variable.definition] = variable
    figures, errors = (each.partition_by("variable", as_dict=True) for each in (rows.figures, rows.errors))
    names = list(dict.fromkeys(name for name, _ in periods))
    for key in sorted(periods, key=lambda key: (names.index(key[0]), periods[key][-1])):
        own = figures.get(key[:1], rows.figures.clear()).filter(pl.col("period").is_in(periods[key]))
        for (estimator,), part in own.partition_by("estimator", as_dict=True).items():
            between = errors.get(key[:1], rows.errors.clear()).filter(estimator=estimator)
            yield one_series(latest[key], str(estimator), timeline, VintageRows(part, between))


def one_series(variable: Variable, estimator: str, timeline: Timeline, rows: VintageRows) -> Series:
    domains = _in_order(rows.figures.select("domain", "breakdown").unique(maintain_order=True))
    labels, is_rest = [each.label for each in domains], np.array([each.is_rest for each in domains])
    own, between = _row_numbers(rows.figures, timeline, labels), _row_numbers(rows.errors, timeline, labels)
    numbers = {array: _padded(rows.figures[column]) for column, array in NUMBERS.items()}
    notes, error, margin = (
        rows.figures["note"].extend_constant(None, 1),
        *(_padded(rows.errors[column]) for column in ("standard_error", "margin")),
    )
    surveyed = {}
    for name, row in own.items():
        # Levels of an index that is not chained differ by their weights too, so they give no growth rate.
        if name == "level" or (variable.has_series and name != "previous_level"):
            row = row if name == "level" else np.where(is_rest, -1, row)
            status, note = np.zeros_like(row), notes.gather(row.ravel())
            found = Figures(
                **{k: v[row] for k, v in numbers.items()}, listed=row >= 0, status=status, note=note
            )
            surveyed[name] = _with_errors(found, between[name], error, margin) if name in between else found
    if variable.is_total:
        surveyed["level"] = _with_empty_domains(surveyed["level"], domains)
    return Series(variable, estimator, timeline, domains, surveyed["level"], surveyed)


def _in_order(labels: pl.DataFrame) -> list[Domain]:
    """By breakdown and value, so that a domain which begins later finds its place among the others."""
    domains = [Domain.of_label(label, breakdown) for label, breakdown in labels.rows()]
    rank = {name: place for place, name in enumerate(dict.fromkeys(each.breakdown for each in domains))}
    return sorted(domains, key=lambda d: (rank[d.breakdown], d.is_rest, d.value == BLANK, d.value or ""))


def _row_numbers(rows: pl.DataFrame, timeline: Timeline, labels: Sequence[str]) -> dict[str, Ints]:
    """By statistic: the row of each period and domain, or -1."""
    names = [name for name in STATISTICS if name in set(rows["statistic"].unique())]
    statistic, period = places(rows["statistic"], names), places(rows["period"], timeline.periods)
    domain = places(rows["domain"], labels)
    numbers, known = np.full((len(names), len(timeline.periods), len(labels)), -1), domain >= 0
    numbers[statistic[known], period[known], domain[known]] = np.flatnonzero(known)
    return dict(zip(names, numbers, strict=True))


def _padded(column: pl.Series) -> Floats:
    """The last value stands for the row -1, which is not there."""
    return np.append(column.to_numpy(), np.nan)


def _with_errors(figures: Figures, row: Ints, error: Floats, margin: Floats) -> Figures:
    """A vintage's change is from the revised previous level, so it stores the series' error apart."""
    apart = (row >= 0) & figures.listed
    return replace(
        figures,
        error=np.where(apart, error[row], figures.error),
        low=np.where(apart, figures.estimate - margin[row], figures.low),
        high=np.where(apart, figures.estimate + margin[row], figures.high),
    )


def _with_empty_domains(level: Figures, domains: Sequence[Domain]) -> Figures:
    """A domain of a total was empty in a period that has its breakdown, but no row for it."""
    breakdowns, estimate = np.array([each.breakdown for each in domains]), level.estimate.copy()
    for breakdown in np.unique(breakdowns):
        own = breakdowns == breakdown
        estimate[level.listed[:, own].any(axis=1, keepdims=True) & own & ~level.listed] = 0.0
    return replace(level, estimate=estimate)
