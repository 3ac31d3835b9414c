"""Taking out of the published rows all that a hidden level could be worked out from."""

from collections.abc import Iterator

import polars as pl

from occasio.methods.series import STATISTICS
from occasio.schemas.periods import Calendar
from occasio.tasks.estimate.inputs import ComparisonPeriods
from occasio.tasks.release.draft import CELL_KEY, Status

_DIGITS = 2


def blanked(rows: pl.DataFrame, hidden: pl.DataFrame, calendar: Calendar) -> pl.DataFrame:
    """A row appears only if every level that it uses is shown, and so adds nothing to what those tell.

    The note goes too, since it could tell a primary from a secondary.
    """
    schema = dict.fromkeys(("statistic", "period", "used"), pl.String)
    uses = pl.DataFrame(list(_periods_used(rows, calendar)), schema, orient="row")
    key = (*CELL_KEY, "statistic")
    telling = uses.join(hidden.rename({"period": "used"}), "used").select(*key, tells=True).unique()
    shown = pl.col("tells").is_null() & pl.col("status").ne_missing(Status.CONFIDENTIAL)
    return (
        rows.join(telling, key, "left", maintain_order="left")
        .with_columns(
            *(
                pl.when(shown).then(name)
                for name in ("estimate", "standard_error", "ci_low", "ci_high", "note", "cv")
            ),
            status=pl.when(shown).then("status").otherwise(pl.lit(Status.CONFIDENTIAL)),
        )
        .drop("tells")
    )


def with_rounded_errors(rows: pl.DataFrame) -> pl.DataFrame:
    """Variances add up too, so exact ones would give a hidden cell's, and with that its size."""
    estimate = pl.col("estimate")
    return rows.with_columns(
        pl.col("standard_error", "cv").round_sig_figs(_DIGITS),
        ci_low=estimate - (estimate - pl.col("ci_low")).round_sig_figs(_DIGITS),
        ci_high=estimate + (pl.col("ci_high") - estimate).round_sig_figs(_DIGITS),
    )


def _periods_used(rows: pl.DataFrame, calendar: Calendar) -> Iterator[tuple[str, str, str]]:
    periods, statistics = rows["period"].unique().sort().to_list(), rows["statistic"].unique().to_list()
    for previous, period in zip([None, *periods], periods, strict=False):
        reach = ComparisonPeriods(calendar, period, previous)
        for name in statistics:
            yield from ((name, period, used) for used in {period, *reach.within(STATISTICS[name].reach)})
