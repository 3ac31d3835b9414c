"""Bringing totals into line with figures from another source, so that domains and parts still add up."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import polars as pl

from occasio.methods.adjustment.benchmarking import Benchmark, benchmarked
from occasio.methods.adjustment.reconciling import sum_matrix
from occasio.methods.arrays import Floats, divide
from occasio.schemas.domains import EVERYONE
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Topic, counted, listed
from occasio.schemas.series_files import periods_in
from occasio.schemas.settings.variables import VariableKind
from occasio.tasks.release.adjustment.families import Family, SumsByPeriod, families, sums_in
from occasio.tasks.release.adjustment.outside_figures import (
    FAR_IN_A_DOMAIN,
    FAR_OVERALL,
    OutsideFigures,
    outside_figures,
)
from occasio.tasks.release.draft import Draft, ReleaseInputs
from occasio.tasks.series.notes import SeriesNote
from occasio.tasks.series.series import Series

_KEY = ("year", "variable", "domain")
_USED = {**dict.fromkeys(_KEY, pl.String), **dict.fromkeys(("benchmark", "surveyed", "gap"), pl.Float64)}
_ROUNDING = 0.002
"""The share by which a benchmark may be missed, because the file's figures do not quite add up."""
_Used = Mapping[tuple[str, str, str], Benchmark]


def benchmark(inputs: ReleaseInputs, draft: Draft) -> Draft:
    if (given := outside_figures(inputs).get("benchmarks")) is None:
        return draft
    draft, used = with_benchmarks_met(draft, given, partial(sums_in, inputs))
    objections = list(_far_benchmarks(inputs, used))
    return draft.adding({"benchmark_year": used.drop("gap")}, list(_left_out(given, used)), objections)


def with_benchmarks_met(
    draft: Draft, given: OutsideFigures, sums: SumsByPeriod
) -> tuple[Draft, pl.DataFrame]:
    """The benchmarked draft, and the benchmarks that it used, each with its `gap` to the survey."""
    totals, rows = dict[str, Series](), []
    for family in families(each for each in draft.series.values() if each.variable.is_total):
        if not (used := dict(_usable(family, given))):
            continue
        by_period = [family.sums(sums(period)) for period in family.members[0].timeline.periods]
        levels = benchmarked(family.levels, sum_matrix(by_period, len(family.place)), list(used.values()))
        _refuse_contradictions(given.file, family, used, levels)
        totals |= {
            s.variable.name: s.adjusted_to(own, SeriesNote.BENCHMARKED) for s, own in family.split(levels)
        }
        rows += [(*key, b.value, b.figure(family.levels), _gap(b, family.levels)) for key, b in used.items()]
    ratios = [
        _following(each, draft.series, totals)
        for each in draft.series.values()
        if each.variable.kind == VariableKind.RATIO
    ]
    return draft.with_series([*totals.values(), *ratios]), pl.DataFrame(rows, _USED, orient="row")


def _usable(family: Family, given: OutsideFigures) -> Iterator[tuple[tuple[str, str, str], Benchmark]]:
    """The benchmarks whose levels are all shown. Any other would give a hidden level away."""
    timeline, variables = family.members[0].timeline, {s.variable.name: s.variable for s in family.members}
    for span, name, domain, value in given.rows.select("period", "variable", "domain", "value").rows():
        if (column := family.place.get((name, domain))) is None:
            continue
        if places := timeline.places(periods_in(span, timeline.calendar)):
            weights = np.zeros(len(timeline.periods))
            weights[places] = 1 if variables[name].is_flow else 1 / len(places)
            if np.abs(family.levels[places, column]).sum() > 0:
                yield (span, name, domain), Benchmark(column, weights, value)


def _gap(given: Benchmark, levels: Floats) -> float:
    """How far the benchmark is above its figure, as a share of the levels' size, whatever their signs."""
    own = levels[given.weights > 0, given.series]
    return float(divide(given.value - given.figure(levels), np.abs(own).mean() * given.weights.sum(), np.inf))


def _following(ratio: Series, before: Mapping[str, Series], after: Mapping[str, Series]) -> Series:
    """A ratio moves as its two totals did."""
    factors = np.ones((2, *ratio.levels.shape))
    for own, name in zip(factors, ratio.variable.columns, strict=True):
        if total := after.get(name):
            shared = [label for label in ratio.place if label in total.place]
            moved = np.nan_to_num(divide(total.levels, before[name].levels, 1.0), nan=1.0)
            own[:, [ratio.place[each] for each in shared]] = moved[:, [total.place[each] for each in shared]]
    return ratio.adjusted_to(ratio.levels * divide(factors[0], factors[1], np.nan), SeriesNote.BENCHMARKED)


def _refuse_contradictions(file: str, family: Family, used: _Used, levels: Floats) -> None:
    remedy = "Check that they are in the survey's own unit, and that each whole's is the sum of its parts'."
    missed = {key: abs(_gap(each, levels)) for key, each in used.items() if each.value}
    if worst := sorted((key for key in missed if missed[key] > _ROUNDING), key=lambda key: -missed[key]):
        cause = (
            f"the benchmarks do not add up, so {listed([', '.join(key) for key in worst], 3)} cannot be met"
        )
        raise InputError(Problem(file, cause, remedy))
    is_signed = np.nanmin(family.levels) < 0 or any(each.value < 0 for each in used.values())
    if not is_signed and len(below := np.flatnonzero((levels < -1e-9 * family.levels).any(axis=0))):
        cause = (
            f"meeting the benchmarks would make a level of {', '.join(list(family.place)[below[0]])} negative"
        )
        raise InputError(Problem(file, cause, remedy))


def _far_benchmarks(inputs: ReleaseInputs, used: pl.DataFrame) -> Iterator[str]:
    new = used.join(inputs.rows_before("benchmark_year"), [*_KEY, "benchmark"], "anti", maintain_order="left")
    limit = pl.when(domain=EVERYONE.label).then(FAR_OVERALL).otherwise(FAR_IN_A_DOMAIN)
    if len(far := new.filter(~(1 + pl.col("gap")).is_between(1 / limit, limit))):
        row = far.with_columns(ratio=pl.col("benchmark") / pl.col("surveyed")).row(0, named=True)
        yield (
            f"The survey is far from {counted(len(far), 'new benchmark')}: that of {row['variable']}, "
            f"{row['domain']}, for {row['year']} is {row['ratio']:.3g} times its figure. "
            "Check their unit and scope."
        )


def _left_out(given: OutsideFigures, used: pl.DataFrame) -> Iterator[Finding]:
    if len(unused := given.rows.rename({"period": "year"}).join(used, _KEY, "anti")):
        yield Finding(
            Topic.SERIES,
            f"{given.file}: the release leaves out {counted(len(unused), 'benchmark')}, for "
            f"{listed(unused['year'].unique().sort().to_list())}. A benchmark needs all the levels of its "
            "periods to be approved and shown, and one of them to be other than zero.",
        )
