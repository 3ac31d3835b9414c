"""The last step in making a release: each row's status and coefficient of variation, and the blanks."""

from dataclasses import replace

import polars as pl

from occasio.methods.series import from_levels
from occasio.schemas.settings.release import ReleaseRules
from occasio.tasks.release.disclosure.blanking import blanked, with_rounded_errors
from occasio.tasks.release.draft import Draft, ReleaseInputs, Status

COLUMNS = {
    **dict.fromkeys(("period", "variable", "domain", "statistic", "estimator"), pl.String),
    **dict.fromkeys(("estimate", "standard_error", "ci_low", "ci_high"), pl.Float64),
    "note": pl.String,
    "vintage": pl.Int32,
    "status": pl.String,
    "cv": pl.Float64,
}
# A change may well be near zero, so its relative error says nothing.
_AMOUNTS = ["level", *(each.name for each in from_levels() if not each.is_change)]


def finish(inputs: ReleaseInputs, draft: Draft) -> Draft:
    rows = finished_rows(draft.rows, inputs.rules)
    if inputs.rules.disclosure:
        rows = with_rounded_errors(blanked(rows, draft.hidden, inputs.survey.calendar))
    return replace(draft, rows=rows)


def finished_rows(rows: pl.DataFrame, rules: ReleaseRules) -> pl.DataFrame:
    estimate, error, is_amount = (
        pl.col("estimate"),
        pl.col("standard_error"),
        pl.col("statistic").is_in(_AMOUNTS),
    )
    rows = rows.with_columns(cv=pl.when(is_amount & (estimate != 0)).then(error / estimate.abs()))
    if (limit := rules.options.max_cv) is not None:
        # With too few units for a standard error, a level cannot be called precise.
        imprecise = is_amount & estimate.is_not_null() & (error > limit * estimate.abs()).fill_null(True)
        rows = rows.with_columns(
            pl.col("status").fill_null(pl.when(imprecise).then(pl.lit(Status.UNRELIABLE)))
        )
    ordered = rows if rows["period"].is_sorted() else rows.sort("period", maintain_order=True)
    return ordered.select(pl.col(name).cast(kind) for name, kind in COLUMNS.items())
