"""Bringing totals into line with annual figures from another source."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from occasio.methods.adjustment.benchmarking import denton_ratios
from occasio.methods.arrays import Floats
from occasio.schemas.domains import EVERYONE
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Topic, counted, listed
from occasio.schemas.rules import at_fault
from occasio.tasks.release.adjustment.outside_figures import (
    FAR_IN_A_DOMAIN,
    FAR_OVERALL,
    OutsideFigures,
    outside_figures,
)
from occasio.tasks.release.adjustment.records import kept_before
from occasio.tasks.release.draft import Draft, ReleaseInputs
from occasio.tasks.series.notes import SeriesNote
from occasio.tasks.series.series import Series

_USED = {
    "year": pl.String,
    "variable": pl.String,
    "domain": pl.String,
    "benchmark": pl.Float64,
    "surveyed": pl.Float64,
}


def benchmark(inputs: ReleaseInputs, draft: Draft) -> Draft:
    """A year is used only if all its levels are shown: its total would give a hidden one away."""
    if (given := outside_figures(inputs).get("benchmarks")) is None:
        return draft
    ratios, used = {}, []
    for (name, domain), rows in given.rows.group_by("variable", "domain", maintain_order=True):
        if (series := draft.series.get(name)) and series.variable.is_total and domain in series.place:
            levels = series.levels[:, series.place[domain]]
            years = [
                (year, value, weights, surveyed)
                for year, value in rows.select("period", "value").rows()
                if (weights := _year_weights(series, year)).any()
                if (surveyed := float(weights[weights > 0] @ levels[weights > 0])) * value > 0
            ]
            if years:
                _, values, all_weights, _ = zip(*years, strict=True)
                ratios[name, domain] = denton_ratios(levels, np.array(all_weights), np.array(values))
                used += [(year, name, domain, value, surveyed) for year, value, _, surveyed in years]
    table = pl.DataFrame(used, _USED, orient="row")
    _refuse_reversals(given, ratios)
    draft = draft.with_series(
        each.scaled(_factors(each, draft.series, ratios), SeriesNote.BENCHMARKED)
        for each in draft.series.values()
    )
    findings = list(_remarks(given, table, draft.series))
    return draft.adding({"benchmark_year": table}, findings, list(_far_benchmarks(inputs, table)))


def _year_weights(series: Series, year: str) -> Floats:
    """What gives a year's figure from the levels. All zero unless the release reaches over the year."""
    timeline = series.timeline
    periods, weights = timeline.calendar.within(year), np.zeros(len(timeline.periods))
    weights[timeline.places(periods)] = 1 if series.variable.is_flow else 1 / len(periods)
    return weights


def _factors(series: Series, every: Mapping[str, Series], ratios: Mapping[tuple[str, str], Floats]) -> Floats:
    """A series with no benchmark follows `all`, a part its whole, and a ratio its two totals."""
    unchanged = np.ones(len(series.timeline.periods))

    def of_total(name: str) -> Floats:
        totals = [name, *(each.name for each in every[name].variable.wholes_above)] if name in every else []
        nearest_first = (
            [(total, each) for total in totals for each in (domain, EVERYONE.label)]
            for domain in series.place
        )
        return np.column_stack(
            [next((ratios[key] for key in keys if key in ratios), unchanged) for keys in nearest_first]
        )

    numerator, *denominator = map(of_total, series.variable.columns)
    return numerator / denominator[0] if denominator else numerator


def _refuse_reversals(given: OutsideFigures, ratios: Mapping[tuple[str, str], Floats]) -> None:
    for (name, domain), each in ratios.items():
        if each.min() <= 0:
            cause = f"meeting the benchmarks of {name} would change the sign of a level"
            problem = Problem(given.file, cause, "Check that all its years are in the survey's own unit.")
            raise InputError(*at_fault(given.rows.filter(variable=name, domain=domain), "domain", problem))


def _far_benchmarks(inputs: ReleaseInputs, used: pl.DataFrame) -> Iterator[str]:
    new = used.join(
        kept_before(inputs, "benchmark_year"),
        ["year", "variable", "domain", "benchmark"],
        "anti",
        maintain_order="left",
    )
    limit = pl.when(domain=EVERYONE.label).then(FAR_OVERALL).otherwise(FAR_IN_A_DOMAIN)
    far = new.with_columns(ratio=pl.col("benchmark") / pl.col("surveyed")).filter(
        pl.col("ratio").log().abs() > limit.log()
    )
    if len(far):
        row = far.row(0, named=True)
        yield (
            f"The survey is far from {counted(len(far), 'new benchmark')}: that of {row['variable']}, "
            f"{row['domain']}, for {row['year']} is {row['ratio']:.3g} times its figure. "
            "Check their unit and scope."
        )


def _remarks(given: OutsideFigures, used: pl.DataFrame, every: Mapping[str, Series]) -> Iterator[Finding]:
    unused = given.rows.rename({"period": "year"}).join(used, ["year", "variable", "domain"], "anti")
    if len(unused):
        yield Finding(
            Topic.SERIES,
            f"{given.file}: the release leaves out {counted(len(unused), 'benchmark')}, for "
            f"{listed(unused['year'].unique().sort().to_list())}. A benchmark needs all its year's "
            "levels to be approved and shown, and their sum to have its sign.",
        )
    if (used["domain"] != EVERYONE.label).any():
        text = "Domains with benchmarks of their own no longer add up exactly in each period."
        yield Finding(Topic.SERIES, text, warning=False)
    if parts := [name for name in used["variable"].unique().sort() if every[name].variable.wholes_above]:
        yield Finding(
            Topic.SERIES,
            f"{given.file}: with benchmarks for {listed(parts)}, the parts in estimates.sums no longer add "
            "up to their whole. Benchmark the whole alone to keep them so.",
        )
