"""The units behind the figures of a series: the latest vintages', or a release's."""

from dataclasses import dataclass

import polars as pl

from occasio.schemas.errors import InputError, Problem
from occasio.sql import units
from occasio.sql.catalogue import Vintage
from occasio.sql.history import History
from occasio.tasks.release.editions import Edition
from occasio.tasks.series.own_series import rows_between
from occasio.tasks.vintage.change_parts import ChangePart
from occasio.tasks.vintage.explanation import ExplainedChange
from occasio.tasks.vintage.period_terms import load_terms


@dataclass(frozen=True)
class Explanation:
    comparison: ExplainedChange
    released: pl.DataFrame | None
    """The release's rows for the period, which it may have linked or benchmarked."""

    @property
    def breakdowns(self) -> list[str]:
        return ["all", *self.comparison.now.contributions.atoms["breakdown"].unique(maintain_order=True)]

    def by_unit(self, history: History, breakdown: str) -> pl.DataFrame:
        """The rows of `ExplainedChange.by_unit` with ids, and a row for what the release adds to a domain."""
        rows = self.comparison.by_unit(breakdown).with_columns(adjustment=0.0 * pl.col("change").abs())
        if self.released is not None:
            rows = pl.concat([rows, _adjustments(rows, self.released)], how="diagonal")
        ids = units.registered(history, units.integers(rows["unit"].drop_nulls().unique()))
        rows = rows.join(ids.cast({"unit": pl.Int64}), "unit", "left").sort(
            "domain", -pl.col("excess").abs(), -pl.col("level").abs(), "unit_id", nulls_last=True
        )
        return rows.select(
            "domain",
            "unit_id",
            "level",
            "change",
            "excess",
            *ChangePart,
            "adjustment",
            "status",
            "value",
            "weight",
        )


def load_explanation(
    history: History, vintage: Vintage, variable: str, estimator: str, edition: Edition | None
) -> Explanation:
    """The figures are those of the `edition`, or else those of the survey's own series."""
    entry = history.draw(vintage.draw).previous_draw
    previous = None if entry is None else history.vintage_of(history.draw(entry))
    previous = edition.vintage_before(vintage) if edition else previous
    if (now := load_terms(history, vintage)) is None:
        cause = f"its vintage is of method {vintage.method}, which stored no contributions"
        raise InputError(Problem(vintage.period, cause, "Run `occasio run --revise`."))
    figures = rows_between(history, previous, vintage, estimator).filter(variable=variable)
    before = load_terms(history, previous, as_in=vintage)
    released = (
        edition.rows(vintage.period).filter(variable=variable, estimator=estimator) if edition else None
    )
    return Explanation(
        ExplainedChange(vintage.settings.variables[variable], estimator, figures, now, before), released
    )


def _adjustments(rows: pl.DataFrame, released: pl.DataFrame) -> pl.DataFrame:
    """What the release adds to each domain's own figures. It adds nothing to those that it hides."""
    gaps = rows.group_by("domain").agg(pl.sum("level", "change"), has_change=pl.col("change").count() > 0)
    for name in ("level", "change"):
        figures = released.filter(statistic=name).select("domain", "estimate")
        gap = pl.col("estimate") - pl.col(name)
        gaps = gaps.join(figures, "domain", "left").with_columns(
            pl.when(gap.abs() > 1e-10 * pl.col("level").abs()).then(gap).otherwise(0.0).alias(f"added_{name}")
        )
        gaps = gaps.drop("estimate")
    change = pl.when("has_change").then("added_change")
    gaps = gaps.select("domain", level="added_level", change=change, adjustment=change)
    parts = dict.fromkeys(map(str, ChangePart), 0.0 * pl.col("change").abs())
    return gaps.filter((pl.col("level") != 0) | (pl.col("change") != 0)).with_columns(**parts)
