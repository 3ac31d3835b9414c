"""What a release revises in the figures that were published before it, and why."""

from collections.abc import Iterator, Sequence
from enum import StrEnum

import polars as pl

from occasio.schemas.domains import EVERYONE
from occasio.schemas.findings import Finding, Topic, counted
from occasio.sql.catalogue import Vintage
from occasio.tasks.release.adjustment.outside_figures import revised_outside_figures
from occasio.tasks.release.adjustment.records import kept_before
from occasio.tasks.release.draft import Draft, ReleaseInputs
from occasio.tasks.release.volumes import VOLUME
from occasio.tasks.series.figures import FigureStatus
from occasio.tasks.series.rows import CELL_KEY, ROW_KEY

_ROUNDING = 1e-9
_FIGURE_KEY = (*CELL_KEY, "statistic")
_AMOUNTS = ["level", "index", "seasonally_adjusted_level"]
_CAUSES = {
    "cause": pl.String,
    "variable": pl.String,
    "period": pl.String,
    "figures": pl.Int32,
    "overall_percent": pl.Float64,
}


class Cause(StrEnum):
    VINTAGE = "a new vintage"
    ESTIMATOR = "another estimator"
    BIRTHS = "a new allowance for births"
    BENCHMARKS = "benchmarking"
    BACK_SERIES = "the back series, or its overlap with the survey"
    DEFLATORS = "revised deflators"
    BASE = "a new mean for the base year"
    SEASON = "new seasonal and calendar factors"


def revised_figures(rows: pl.DataFrame, before: pl.DataFrame) -> pl.DataFrame:
    """The rows that both tables show and that differ, with `estimate_before` and the `percent` from that."""
    # A release from before format 4 may have both estimators. The composite then stands for the two.
    then = before.filter(estimator=pl.col("estimator").min()).select(*ROW_KEY, "estimate", "vintage")
    old = pl.col("estimate_before")
    revised = rows.join(then, _FIGURE_KEY, suffix="_before", maintain_order="left").filter(_differs(old))
    return revised.with_columns(percent=pl.when(old != 0).then(100 * (pl.col("estimate") - old) / old.abs()))


def figures_beyond(rows: pl.DataFrame, others: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """The figures that none of the other tables shows."""
    rows = rows.select(*ROW_KEY, "estimate").drop_nulls("estimate")
    for other in others:
        beside = rows.join(other.select(*ROW_KEY, other="estimate"), ROW_KEY, "left")
        rows = beside.filter(_differs(pl.col("other")).fill_null(True)).drop("other")
    return rows


def _differs(other: pl.Expr) -> pl.Expr:
    return (pl.col("estimate") - other).abs() > _ROUNDING * other.abs()


def with_causes(revised: pl.DataFrame, causes: pl.DataFrame, vintages: Sequence[Vintage]) -> pl.DataFrame:
    """Each revised figure `before` and `after`, its `revision` and `percent`, and the `cause` in words.

    The causes are those of its variable in its period. A change may also be revised by its earlier level.
    """
    reasons = {each.period: f"vintage {each.number}: {each.reason}" for each in vintages}
    cause = pl.col("cause")
    worded = pl.when(cause == Cause.VINTAGE).then(pl.col("period").replace(reasons)).otherwise(cause)
    by_period = causes.group_by("variable", "period").agg(cause=worded.str.join("; "))
    return revised.join(by_period, ["variable", "period"], "left", maintain_order="left").select(
        *_FIGURE_KEY,
        before="estimate_before",
        after="estimate",
        revision=pl.col("estimate") - pl.col("estimate_before"),
        percent="percent",
        cause=cause.fill_null("another period's level"),
    )


def explain_revisions(inputs: ReleaseInputs, draft: Draft, revised: pl.DataFrame) -> Draft:
    """Counts the published levels, indexes and adjusted levels that moved. Their changes follow from them.

    A figure is counted under each cause that moved it.
    """
    figures = revised.filter(pl.col("statistic").is_in(_AMOUNTS))
    causes = _causes(inputs, draft)
    table = pl.concat(
        [
            figures.filter(applies)
            .group_by("variable", "period", maintain_order=True)
            .agg(figures=pl.len(), overall_percent=pl.col("percent").filter(domain=EVERYONE.label).first())
            .with_columns(cause=pl.lit(cause.value))
            .select(pl.col(name).cast(kind) for name, kind in _CAUSES.items())
            for cause, applies in causes.items()
        ]
    )
    findings = [Finding(Topic.APPROVAL, text, warning=False) for text in _in_words(table)]
    return draft.adding({"release_revision": table}, findings)


def _causes(inputs: ReleaseInputs, draft: Draft) -> dict[Cause, pl.Expr]:
    def kept(table: str) -> tuple[pl.DataFrame, pl.DataFrame]:
        then = kept_before(inputs, table)
        return draft.tables.get(table, then.clear()), then

    now, then = (dict(each.rows()) for each in kept("birth_link"))
    relinked = [
        period for period in {*now, *then} if abs(now.get(period, 1) - then.get(period, 1)) > _ROUNDING
    ]
    totals = {name for each in inputs.vintages for name, v in each.settings.variables.items() if v.is_total}
    years, years_before = (set(each.rows()) for each in kept("benchmark_year"))
    moved = {variable for _, variable, *_ in years ^ years_before}
    variables = inputs.vintages[-1].settings.variables.values()
    # Parts and wholes follow each other, and ratios their totals.
    moved |= {v.name for v in variables if moved & {v.top.name, *(each.name for each in v.top.parts_below)}}
    moved |= {v.name for v in variables if moved & set(v.columns)}

    deflated = {name + VOLUME for name in revised_outside_figures(inputs, "deflators")["variable"]}
    totals, moved = ({*names, *(name + VOLUME for name in names)} for names in (totals, moved))

    statistic = pl.col("statistic")
    is_level = statistic == "level"
    is_back = pl.col("vintage").is_null() | pl.col("vintage_before").is_null()
    surveyed = is_level & ~is_back
    # An index moves with its own level, and beyond that only if its base does.
    level_percent = pl.col("percent").filter(is_level).first().over(CELL_KEY).fill_null(0.0)
    last_place = 10.0 ** -(inputs.rules.release.decimals or 0)
    by_rounding = last_place * (1 + 100 / pl.col("estimate_before").abs()) + 100 * _ROUNDING
    return {
        Cause.VINTAGE: is_level
        & pl.col("vintage").is_not_null()
        & pl.col("vintage").ne_missing(pl.col("vintage_before")),
        Cause.ESTIMATOR: surveyed & (pl.col("estimator") != pl.col("estimator_before")),
        Cause.BIRTHS: surveyed & pl.col("period").is_in(relinked) & pl.col("variable").is_in(list(totals)),
        Cause.BENCHMARKS: surveyed & pl.col("variable").is_in(list(moved)),
        Cause.BACK_SERIES: is_level & pl.col("status").eq_missing(FigureStatus.HISTORY),
        Cause.DEFLATORS: is_level & pl.col("variable").is_in(list(deflated)),
        Cause.BASE: (statistic == "index") & ((pl.col("percent") - level_percent).abs() > by_rounding),
        Cause.SEASON: statistic == "seasonally_adjusted_level",
    }


def _in_words(table: pl.DataFrame) -> Iterator[str]:
    for (cause,), rows in table.group_by("cause", maintain_order=True):
        first, last = min(rows["period"]), max(rows["period"])
        when = first if first == last else f"{first} to {last}"
        yield f"Revised by {cause}: {counted(int(rows['figures'].sum()), 'figure')}, of {when}."
