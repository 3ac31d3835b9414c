"""Between a series' arrays and rows, which name each period and domain."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from occasio.methods.arrays import Bools, Floats, Ints
from occasio.tasks.series.figures import STATUS_BY_RANK
from occasio.tasks.series.series import Series

SERIES_KEY = ("variable", "domain")
CELL_KEY = ("period", *SERIES_KEY)
ROW_KEY = (*CELL_KEY, "statistic", "estimator")
NUMBERS = {"estimate": "estimate", "standard_error": "error", "ci_low": "low", "ci_high": "high"}
"""The columns of a file, each with its array in `Figures`."""
COLUMNS = {
    **dict.fromkeys(ROW_KEY, pl.String),
    **dict.fromkeys(NUMBERS, pl.Float64),
    "note": pl.String,
    "vintage": pl.Int32,
    "status": pl.String,
}


def as_rows(every: Iterable[Series], periods: Sequence[str] | None = None) -> pl.DataFrame:
    """The figures of all periods or of some: by period, then series, domain and statistic."""
    parts = [pl.DataFrame(schema=COLUMNS), *(_rows(series, periods) for series in every)]
    return pl.concat(parts).sort("period", maintain_order=True)


def _rows(series: Series, periods: Sequence[str] | None) -> pl.DataFrame:
    names, timeline = series.statistics, series.timeline
    figures = [series.figures(name) for name in names]

    def stacked(array: str) -> NDArray[Any]:
        return np.stack([getattr(each, array) for each in figures])

    listed = stacked("listed") & np.isin(timeline.periods, periods or timeline.periods)[:, None]
    period, domain, statistic = np.nonzero(listed.transpose(1, 2, 0))
    row = np.ravel_multi_index((statistic, period, domain), listed.shape)
    columns = {
        **_keys(series, period, domain),
        "statistic": pl.Series(names).gather(statistic),
        "estimator": pl.repeat(series.estimator, len(row), eager=True),
        **{column: stacked(array).ravel()[row] for column, array in NUMBERS.items()},
        "note": pl.concat([each.note for each in figures]).gather(row),
        "vintage": pl.Series(map(timeline.vintages.get, timeline.periods), dtype=pl.Int32).gather(period),
        "status": pl.Series(STATUS_BY_RANK, dtype=pl.String).gather(stacked("status").ravel()[row]),
    }
    return pl.DataFrame(columns, nan_to_null=True)


def cells(series: Series, where: Bools) -> pl.DataFrame:
    """A row for each level that is marked, by `CELL_KEY`."""
    return pl.DataFrame(_keys(series, *np.nonzero(where)))


def _keys(series: Series, period: Ints, domain: Ints) -> dict[str, pl.Series]:
    return {
        "period": pl.Series(series.timeline.periods).gather(period),
        "variable": pl.repeat(series.variable.name, len(period), eager=True),
        "domain": pl.Series(list(series.place)).gather(domain),
    }


def spread(series: Series, rows: pl.DataFrame, value: pl.Expr) -> Floats:
    """A value of the rows that have the series' `CELL_KEY`, in the shape of its levels. NaN for no row."""
    rows = rows.filter(variable=series.variable.name).with_columns(value=value.cast(pl.Float64))
    period, domain = places(rows["period"], series.timeline.periods), places(rows["domain"], [*series.place])
    grid, known = np.full(series.levels.shape, np.nan), (period >= 0) & (domain >= 0)
    grid[period[known], domain[known]] = rows["value"].to_numpy()[known]
    return grid


def places(labels: pl.Series, among: Sequence[str]) -> Ints:
    """Each label's place, or -1."""
    return labels.cast(pl.Enum(among), strict=False).to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
