"""From a draft's series to the rows of the published file, which are rounded."""

from collections.abc import Sequence

import polars as pl

from occasio.methods.series import STATISTICS
from occasio.schemas.settings.release import ReleaseRules
from occasio.sql.catalogue import Vintage
from occasio.tasks.release.draft import Draft, ReleaseInputs
from occasio.tasks.series.rows import CELL_KEY, as_rows

_ERROR_DIGITS = 2
_EXACT_DIGITS = 7
"""Of a level with no sampling error. It keeps all its whole units too."""
_LEAST_INDEX = 10
"""An index below this is on another scale than 100, as a mean of ratios is, and is rounded as an amount."""
# A change may well be near zero, so its relative error says nothing.
_AMOUNTS = [name for name, each in STATISTICS.items() if each.reach is None or each.reach.whole]
_ON_A_HUNDRED = [name for name, each in STATISTICS.items() if each.in_percent or each.on_base_year]


def finished_rows(inputs: ReleaseInputs, draft: Draft) -> pl.DataFrame:
    estimate = pl.col("estimate")
    has_cv = pl.col("statistic").is_in(_AMOUNTS) & (estimate != 0)
    rows = as_rows(draft.every_series).with_columns(
        cv=pl.when(has_cv).then(pl.col("standard_error") / estimate.abs())
    )
    return rounded(rows, inputs.rules, inputs.vintages)


def rounded(rows: pl.DataFrame, rules: ReleaseRules, vintages: Sequence[Vintage]) -> pl.DataFrame:
    """The rows with each figure rounded from its exact value, and its limits to the same place.

    The place depends on the figure and its level alone, so a later period revises nothing by rounding.
    """
    if (decimals := rules.release.decimals) is None:
        return rows
    # Variances add up too, so exact ones would give a hidden cell's, and with that its size.
    digits = _ERROR_DIGITS if rules.disclosure else max(_ERROR_DIGITS, decimals + 1)
    indexes = {name for each in vintages for name, v in each.settings.variables.items() if v.is_index}
    estimate, place = pl.col("estimate"), pl.col("place")
    levels = rows.filter(statistic="level").select(*CELL_KEY, "estimator", level="estimate")
    # A margin that is not nil never rounds to nothing.
    below, above = (
        pl.when(margin > 1e-6 * 10.0**place)
        .then(_to_place(margin, place).clip(10.0**place))
        .otherwise(margin * 0)
        for margin in (pl.col("below"), pl.col("above"))
    )
    low = _to_place(estimate - below, place)
    return (
        rows.lazy()
        .join(levels.lazy(), [*CELL_KEY, "estimator"], "left", maintain_order="left")
        .with_columns(
            standard_error=_to_digits(pl.col("standard_error"), digits),
            cv=_to_digits(pl.col("cv"), digits),
            below=_to_digits(estimate - pl.col("ci_low"), digits),
            above=_to_digits(pl.col("ci_high") - estimate, digits),
        )
        .with_columns(place=_last_place(decimals, list(indexes)))
        .with_columns(estimate=_to_place(estimate, place))
        .with_columns(
            ci_low=pl.when(pl.col("ci_low") >= 0, pl.col("statistic").is_in(_AMOUNTS))
            .then(low.clip(0))
            .otherwise(low),
            ci_high=_to_place(estimate + above, place),
        )
        .select(rows.columns)
        .collect()
    )


def _last_place(decimals: int, indexes: list[str]) -> pl.Expr:
    """The power of ten that each figure is rounded to.

    An amount keeps two digits of its standard error, and enough of its level to give the percentages.
    """
    level, error = pl.col("level"), pl.col("standard_error")
    size = pl.coalesce(_magnitude(level), _magnitude(pl.col("estimate")), 0.0)
    finest = (size + 1 - _EXACT_DIGITS).clip(upper_bound=0)
    by_error = pl.max_horizontal(_magnitude(error) + 1 - _ERROR_DIGITS, finest)
    is_index = pl.col("variable").is_in(indexes) & (level >= _LEAST_INDEX)
    return (
        pl.when(pl.col("statistic").is_in(_ON_A_HUNDRED) | is_index)
        .then(pl.lit(-float(decimals)))
        .otherwise(pl.min_horizontal(by_error, size - 2 - decimals))
    )


def _magnitude(value: pl.Expr) -> pl.Expr:
    """The power of ten of its first digit. Null for zero."""
    return pl.when(value != 0).then(value.abs().log10().floor())


def _to_digits(value: pl.Expr, digits: int) -> pl.Expr:
    return _to_place(value, _magnitude(value).fill_null(0.0) + 1 - digits)


def _to_place(value: pl.Expr, place: pl.Expr) -> pl.Expr:
    """Only whole powers of ten are exact, so one is divided by and never multiplied by its inverse."""
    power = 10.0 ** place.abs()
    # polars itself multiplies by the inverse of a divisor that is the same in every row.
    fraction = pl.map_batches([(value * power).round(), power], _quotient, pl.Float64)
    nearest = pl.when(place >= 0).then((value / power).round() * power).otherwise(fraction)
    # Without this, a small fall would be -0.0.
    return pl.when(nearest == 0).then(0.0).otherwise(nearest)


def _quotient(both: Sequence[pl.Series]) -> pl.Series:
    return pl.Series(both[0].to_numpy() / both[1].to_numpy(), nan_to_null=True)
