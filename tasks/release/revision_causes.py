"""Which of a draft's changes, such as new benchmarks, revised the published figures."""

from collections.abc import Iterator

import polars as pl

from occasio.schemas.domains import EVERYONE
from occasio.schemas.findings import Finding, Topic, counted
from occasio.tasks.release.adjustment.outside_figures import revised_outside_figures
from occasio.tasks.release.draft import Draft, ReleaseInputs
from occasio.tasks.release.revisions import ROUNDING, Cause
from occasio.tasks.release.volumes import VOLUME
from occasio.tasks.series.figures import FigureStatus
from occasio.tasks.series.rows import CELL_KEY

_AMOUNTS = ["level", "index", "seasonally_adjusted_level"]
_CAUSES = {
    "cause": pl.String,
    "variable": pl.String,
    "period": pl.String,
    "figures": pl.Int32,
    "overall_percent": pl.Float64,
}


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
        then = inputs.rows_before(table)
        return draft.tables.get(table, then.clear()), then

    now, then = (dict(each.rows()) for each in kept("birth_link"))
    relinked = [
        period for period in {*now, *then} if abs(now.get(period, 1) - then.get(period, 1)) > ROUNDING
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
    by_rounding = last_place * (1 + 100 / pl.col("estimate_before").abs()) + 100 * ROUNDING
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
        yield f"Revised by {cause}: {counted(int(rows['figures'].sum()), 'level')}, of {when}."
