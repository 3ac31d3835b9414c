"""Figures from several periods' published levels: yearly changes, and quarters' and years' totals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, locate
from occasio.methods.estimation.estimator import Estimator
from occasio.methods.estimation.spans import Span, level_of
from occasio.methods.estimation.statistics import Statistic
from occasio.schemas.settings import Settings
from occasio.tasks.estimate.inputs import ComparisonPeriods
from occasio.tasks.estimate.period_figures import NUMBERS, Domains, with_note
from occasio.tasks.estimate.window import Window

_CHANGES = {"previous": ("change", "percent_change"), "year_before": ("year_change", "year_percent_change")}
IN_SERIES_ALONE = _CHANGES["previous"]
"""Between published levels. `estimates.csv` measures these from the revised previous level instead."""


@dataclass(frozen=True)
class Published:
    """One variable in one period: its rows of levels, and the estimator that made them."""

    window: Window
    estimator: Estimator
    levels: pl.DataFrame

    @property
    def period(self) -> str:
        return self.window.surveyed[-1].draw.period


def spanning_rows(
    variable: str,
    domains: Domains,
    periods: Sequence[Published],
    reach: ComparisonPeriods,
    settings: Settings,
) -> pl.DataFrame | None:
    """`periods` starts with the one that is being estimated. None if it can reach no other."""
    if len(periods) == 1:
        return None
    place, tables = {each.period: number for number, each in enumerate(periods)}, []
    for estimator in ("direct", "composite"):
        stored = [levels_in(each, domains, estimator) for each in periods]
        levels = np.array([each["estimate"].to_numpy() for each in stored])
        span = span_of(periods, domains, estimator)
        figures: dict[str, tuple[Statistic, list[int]]] = {}
        for which, names in _CHANGES.items():
            if (before := place.get(getattr(reach, which))) is not None:
                figures |= {
                    name: (each, [0, before])
                    for name, each in zip(names, span.change(levels, 0, before), strict=True)
                }
        for name, among in reach.spans.items():
            if variable in settings.estimates.totals and place.keys() >= set(among):
                is_stock, used = (
                    variable in (settings.estimates.stocks or ()),
                    [place[period] for period in among],
                )
                figures[f"{name}_{'mean' if is_stock else 'total'}"] = (
                    span.total(levels, used, mean=is_stock),
                    used,
                )
        for name, (figure, used) in figures.items():
            table = figure_rows(figure, [stored[number] for number in used], settings.estimates.confidence)
            if name in _CHANGES["year_before"]:
                moved = _moved(periods[0], periods[used[1]], domains)
                table = with_note(
                    table, pl.lit(pl.Series(moved)), "units moved between domains during the year"
                )
            tables.append(headed(table, variable, domains, name, estimator))
    return pl.concat(tables) if tables else None


def with_gap_note(rows: pl.DataFrame, reach: ComparisonPeriods) -> pl.DataFrame:
    """After skipped periods, a change is not that of one period, as a reader of the series would assume."""
    if not reach.skips:
        return rows
    statistic = pl.col("statistic")
    on_previous = statistic.str.contains("change|previous") & ~statistic.is_in(_CHANGES["year_before"])
    text = f"the previous period is {reach.previous}: those between were skipped"
    return with_note(rows, on_previous & pl.col("estimate").is_not_null(), text)


def headed(
    table: pl.DataFrame, variable: str, domains: Domains, statistic: str, estimator: str
) -> pl.DataFrame:
    """A table with a row for each domain, as rows of `estimates.csv`."""
    heads = table.select(
        variable=pl.lit(variable),
        domain=pl.Series(domains.names),
        statistic=pl.lit(statistic),
        estimator=pl.lit(estimator),
    )
    return heads.hstack(table)


def series_errors(rows: pl.DataFrame) -> pl.DataFrame:
    """All that the series needs of its changes, since it works them out from its own levels."""
    margin = pl.col("ci_high") - pl.col("estimate")
    return rows.select("variable", "domain", "statistic", "estimator", "standard_error", margin=margin)


def span_of(periods: Sequence[Published], domains: Domains, estimator: str) -> Span:
    return Span(
        [
            level_of(each.estimator, estimator, *codes_in(each, domains), asked=domains.asked)
            for each in periods
        ]
    )


def codes_in(of: Published, domains: Domains) -> tuple[np.ndarray, int]:
    if domains.key is None:
        return np.zeros(of.window.panel.size.shape, dtype=np.int64), 1
    return of.window.codes(domains.key), len(domains.names)


def levels_in(of: Published, domains: Domains, estimator: str) -> pl.DataFrame:
    """A row for each domain. One that the period's frame did not have was zero, unless it is a ratio."""
    wanted = pl.DataFrame({"domain": domains.names})
    rows = wanted.join(of.levels.filter(estimator=estimator), on="domain", how="left", maintain_order="left")
    if domains.key is None or of.estimator.observed.is_ratio:
        return rows
    absent = pl.Series(of.window.domain_sets[domains.key].absent(of.window.surveyed[-1].draw))
    if not absent.any():
        return rows
    return rows.with_columns(pl.when(absent).then(0.0).otherwise(name).alias(name) for name in NUMBERS[:2])


def figure_rows(figure: Statistic, levels: Sequence[pl.DataFrame], confidence: float) -> pl.DataFrame:
    def blanks(column: str) -> Bools:
        return np.array([each[column].is_null().to_numpy() for each in levels])

    numbers: Floats = np.array([figure.estimate, figure.standard_error, *figure.interval(confidence)]) + 0.0
    numbers[1:, blanks("standard_error").any(axis=0)] = np.nan
    table = pl.DataFrame(dict(zip(NUMBERS, numbers, strict=True)), nan_to_null=True)
    blank, lacks_level = np.isnan(numbers[0]), blanks("estimate").any(axis=0)
    notes = {
        "no estimate: one of its periods has none": lacks_level,
        "no estimate: the earlier level is zero": blank & ~lacks_level,
        "no standard error: too few units": ~blank & np.isnan(numbers[1]),
        "conservative standard error": ~blank & figure.conservative,
        "see the note on the level of one of its periods": ~blank & ~blanks("note").all(axis=0),
    }
    table = table.with_columns(note=pl.lit(None, pl.String))
    for text, applies in notes.items():
        table = with_note(table, pl.lit(pl.Series(applies)), text) if applies.any() else table
    return table


def _moved(now: Published, before: Published, domains: Domains) -> Bools:
    """The domains that gained or lost one of the two periods' sampled units."""
    if domains.key is None or domains.asked:
        return np.zeros(len(domains.names), dtype=np.bool_)
    late, early = now.window.surveyed[-1], before.window.surveyed[-1]
    place = locate(late.occasion.key, early.occasion.key)
    new, old = late.codes[domains.key][place >= 0], early.codes[domains.key][place[place >= 0]]
    moved = (new != old) & (new >= 0) & (old >= 0)
    return np.isin(np.arange(len(domains.names)), [new[moved], old[moved]])
