"""What a release revises in the figures that were published before it, and why."""

from collections.abc import Sequence
from enum import StrEnum

import polars as pl

from occasio.sql.catalogue import Vintage
from occasio.tasks.series.rows import CELL_KEY, ROW_KEY

ROUNDING = 1e-9
_FIGURE_KEY = (*CELL_KEY, "statistic")


class Cause(StrEnum):
    VINTAGE = "a new vintage"
    ESTIMATOR = "another estimator"
    BIRTHS = "a new allowance for births"
    BENCHMARKS = "benchmarking"
    BACK_SERIES = "the back series, or its overlap with the survey"
    DEFLATORS = "revised deflators"
    BASE = "a new mean for the base year"
    SEASON = "new seasonal and calendar factors"


def differing_periods(rows: pl.DataFrame, before: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Both tables without the periods that are alike in them. In most releases, that is all but one."""
    now, then = _by_period(rows), _by_period(before)
    alike = [period for period, own in now.items() if period in then and own.equals(then[period])]
    differs = ~pl.col("period").is_in(alike)
    return rows.filter(differs), before.filter(differs)


def _by_period(rows: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """Slices of a table in period order, which unlike `partition_by` copy nothing."""
    runs = rows["period"].rle().struct.unnest().with_columns(end=pl.col("len").cum_sum())
    return {period: rows[end - length : end] for length, period, end in runs.rows()}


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
    return (pl.col("estimate") - other).abs() > ROUNDING * other.abs()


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
