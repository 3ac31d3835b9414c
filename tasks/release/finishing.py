"""From a draft's series to the rows of the published file."""

import polars as pl

from occasio.methods.series import STATISTICS
from occasio.schemas.settings.release import ReleaseRules
from occasio.tasks.release.draft import Draft
from occasio.tasks.series.rows import as_rows

_ERROR_DIGITS = 2
# A change may well be near zero, so its relative error says nothing.
_AMOUNTS = [name for name, each in STATISTICS.items() if each.reach is None or each.reach.whole]


def finished_rows(draft: Draft, rules: ReleaseRules) -> pl.DataFrame:
    estimate = pl.col("estimate")
    has_cv = pl.col("statistic").is_in(_AMOUNTS) & (estimate != 0)
    rows = as_rows(draft.every_series).with_columns(
        cv=pl.when(has_cv).then(pl.col("standard_error") / estimate.abs())
    )
    return _with_rounded_errors(rows) if rules.disclosure else rows


def _with_rounded_errors(rows: pl.DataFrame) -> pl.DataFrame:
    """Variances add up too, so exact ones would give a hidden cell's, and with that its size."""
    estimate, low = pl.col("estimate"), pl.col("ci_low")
    rounded_low = estimate - (estimate - low).round_sig_figs(_ERROR_DIGITS)
    return rows.with_columns(
        pl.col("standard_error", "cv").round_sig_figs(_ERROR_DIGITS),
        ci_low=pl.when(low >= 0, pl.col("statistic").is_in(_AMOUNTS))
        .then(rounded_low.clip(0))
        .otherwise(rounded_low),
        ci_high=estimate + (pl.col("ci_high") - estimate).round_sig_figs(_ERROR_DIGITS),
    )
