"""From a draft's series to the rows of the published file, which are rounded."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from occasio.methods.arrays import Floats
from occasio.methods.series import STATISTICS
from occasio.schemas.settings.release import ReleaseRules
from occasio.sql.catalogue import Vintage
from occasio.tasks.release.draft import Draft, ReleaseInputs
from occasio.tasks.series.rows import CELL_KEY, as_rows

_ERROR_DIGITS = 2
_EXACT_DIGITS = 7
"""Of a level with no sampling error. It keeps all its whole units too."""
_POWERS = np.array([float(10**each) for each in range(309)])
_LEAST_INDEX = 10
"""An index below this is on another scale than 100, as a mean of ratios is, and is rounded as an amount."""
# A change may well be near zero, so its relative error says nothing.
_AMOUNTS = [name for name, each in STATISTICS.items() if each.reach is None or each.reach.whole]
_ON_A_HUNDRED = [name for name, each in STATISTICS.items() if each.in_percent or each.on_base_year]


def finished_rows(inputs: ReleaseInputs, draft: Draft) -> pl.DataFrame:
    estimate = pl.col("estimate")
    has_cv = pl.col("statistic").is_in(_AMOUNTS) & (estimate != 0)
    cv = pl.when(has_cv).then(pl.col("standard_error") / estimate.abs())
    # One series at a time, since rounding takes several times the rows' memory.
    parts = (as_rows([each]).with_columns(cv=cv) for each in draft.every_series)
    rows = pl.concat(rounded(each, inputs.rules, inputs.vintages) for each in parts)
    return rows.sort("period", maintain_order=True)


def rounded(rows: pl.DataFrame, rules: ReleaseRules, vintages: Sequence[Vintage]) -> pl.DataFrame:
    """The rows with each figure rounded from its exact value, and its limits to the same place.

    The place depends on the figure and its level alone, so a later period revises nothing by rounding.
    """
    if (decimals := rules.release.decimals) is None:
        return rows
    # Variances add up too, so exact ones would give a hidden cell's, and with that its size.
    digits = _ERROR_DIGITS if rules.disclosure else max(_ERROR_DIGITS, decimals + 1)
    indexes = {name for each in vintages for name, v in each.settings.variables.items() if v.is_index}
    levels = rows.filter(statistic="level").select(*CELL_KEY, "estimator", level="estimate")
    rows = rows.join(levels, [*CELL_KEY, "estimator"], "left", maintain_order="left")
    kinds = rows.select(
        on_a_hundred=pl.col("statistic").is_in(_ON_A_HUNDRED)
        | (pl.col("variable").is_in(indexes) & (pl.col("level") >= _LEAST_INDEX)).fill_null(False),
        is_amount=pl.col("statistic").is_in(_AMOUNTS),
    )
    on_a_hundred, is_amount = (each.to_numpy() for each in kinds)
    estimate, level, error, cv, low, high = (
        rows[each].to_numpy() for each in ("estimate", "level", "standard_error", "cv", "ci_low", "ci_high")
    )
    error, cv, below, above = (
        _to_digits(each, digits) for each in (error, cv, estimate - low, high - estimate)
    )
    place = np.where(on_a_hundred, -decimals, _last_place(estimate, level, error, decimals))
    # A margin that is not nil never rounds to nothing.
    below, above = (
        np.where(margin > 1e-6 * 10.0**place, _to_place(margin, place).clip(10.0**place), margin * 0)
        for margin in (below, above)
    )
    estimate = _to_place(estimate, place)
    figures = {
        "estimate": estimate,
        "standard_error": error,
        "cv": cv,
        "ci_low": _to_place(estimate - below, place).clip(np.where(is_amount & (low >= 0), 0, -np.inf)),
        "ci_high": _to_place(estimate + above, place),
    }
    return rows.drop("level").with_columns(pl.DataFrame(figures, nan_to_null=True))


def _last_place(estimate: Floats, level: Floats, error: Floats, decimals: int) -> Floats:
    """The power of ten that an amount is rounded to.

    It keeps two digits of its standard error, and enough of its level to give the percentages.
    """
    size = _magnitude(level, otherwise=_magnitude(estimate, 0.0))
    finest = np.minimum(size + 1 - _EXACT_DIGITS, 0)
    by_error = np.maximum(_magnitude(error, -np.inf) + 1 - _ERROR_DIGITS, finest)
    return np.minimum(by_error, size - 2 - decimals)


def _magnitude(value: Floats, otherwise: Floats | float) -> Floats:
    """The power of ten of its first digit, and `otherwise` for a zero or a blank."""
    has_digits = np.abs(value) > 0
    return np.where(has_digits, np.floor(np.log10(np.where(has_digits, np.abs(value), 1))), otherwise)


def _to_digits(value: Floats, digits: int) -> Floats:
    return _to_place(value, _magnitude(value, 0.0) + 1 - digits)


def _to_place(value: Floats, place: Floats) -> Floats:
    """Only whole powers of ten are exact, so one is divided by and never multiplied by its inverse."""
    power = _POWERS.take(np.abs(place).astype(np.int64), mode="clip")
    nearest = np.where(place >= 0, np.round(value / power) * power, np.round(value * power) / power)
    # Without this, a small fall would be -0.0.
    return np.where(nearest == 0, 0.0, nearest)
