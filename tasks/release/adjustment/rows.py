"""From the grids back to rows: the levels, and every change, total and mean that follows from them."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from occasio.methods.arrays import Bools, Floats, divide
from occasio.methods.series import STATISTICS, SeriesStatistic, total
from occasio.tasks.release.adjustment.levels import Grids, LevelGrid
from occasio.tasks.release.adjustment.notes import ReleaseNote, with_note
from occasio.tasks.release.draft import CELL_KEY, Status

_LEVEL = STATISTICS["level"]
_FIGURE_KEY = (*CELL_KEY, "statistic")


def with_adjusted_levels(rows: pl.DataFrame, grids: Grids) -> pl.DataFrame:
    """Rows that no adjustment touches stay as they are, to the last digit."""
    parts = [
        part
        for grid in grids.values()
        for statistic in (_LEVEL, *grid.variable.statistics)
        if (part := _figures(grid, statistic)) is not None
    ]
    figures, is_back = pl.concat(parts), pl.col("is_back").fill_null(False)
    # A figure that the survey left blank stays so, unless the back series gives what it lacked.
    is_redone = (
        pl.col("scale").is_not_null() & pl.col("estimate").is_not_null() | is_back | pl.col("is_hidden")
    )
    value, scale = pl.col("value"), pl.when(~is_back).then("scale")
    redone = {
        "estimate": value,
        "standard_error": pl.col("standard_error") * scale,
        **{end: value + (pl.col(end) - pl.col("estimate")) * scale for end in ("ci_low", "ci_high")},
        "note": pl.when(is_back).then("added").otherwise(with_note(pl.col("added"))),
        "status": _status(),
    }
    joined = rows.join(figures, _FIGURE_KEY, "left", maintain_order="left")
    updated = joined.with_columns(
        pl.when(is_redone).then(new).otherwise(name).alias(name) for name, new in redone.items()
    )
    added = figures.filter("is_back").join(rows, _FIGURE_KEY, "anti", maintain_order="left")
    added = added.select(*_FIGURE_KEY, estimate="value", note="added", status=_status())
    # These come from the units, and would contradict levels that have been scaled.
    scaled = [name for name, grid in grids.items() if any(where.any() for where in grid.notes.values())]
    is_obsolete = pl.col("variable").is_in(scaled) & pl.col("statistic").str.starts_with("like_for_like")
    return with_new_rows(updated.filter(~is_obsolete).select(rows.columns), added)


def with_new_rows(rows: pl.DataFrame, added: pl.DataFrame) -> pl.DataFrame:
    """Each goes after the rows of its cell, with their estimator and vintage."""
    vintages = rows.select("period", "vintage").drop_nulls().unique("period")
    added = added.join(vintages, "period", "left", maintain_order="left").with_columns(
        estimator=pl.lit(rows["estimator"][0])
    )
    both = pl.concat([rows, added], how="diagonal_relaxed").with_row_index()
    return both.sort("period", pl.col("index").min().over(CELL_KEY), "index").drop("index")


def figure_cells(
    grid: LevelGrid, statistic: str, values: Floats, *, listed: Bools, hidden: Bools, is_back: Bools
) -> pl.DataFrame:
    """Rows for a statistic that has no standard error."""
    cells = grid.cells(listed, estimate=np.where(hidden, np.nan, values), is_hidden=hidden, is_back=is_back)
    return cells.select(
        *CELL_KEY, "estimate", statistic=pl.lit(statistic), status=_status(), note=pl.lit(None, pl.String)
    )


def _status() -> pl.Expr:
    return pl.when("is_hidden").then(pl.lit(Status.CONFIDENTIAL)).when("is_back").then(pl.lit(Status.HISTORY))


def _figures(grid: LevelGrid, statistic: SeriesStatistic) -> pl.DataFrame | None:
    """The statistic wherever an adjusted level enters it. `scale` is what that does to its error."""
    spans = grid.timeline.spans(statistic.reach)
    if not spans.size:
        return None

    def on_grid(values: NDArray[Any]) -> NDArray[Any]:
        whole = np.zeros(grid.levels.shape, dtype=values.dtype)
        whole[spans[0]] = values
        return whole

    def in_any(marks: Bools) -> Bools:
        return on_grid(np.asarray(marks[spans].any(axis=0)))

    formula = statistic.formula or total
    (value, slopes), (_, old_slopes) = formula(grid.levels[spans]), formula(grid.unscaled[spans])
    # The factors count as known, so an error grows as the figure's slopes on the survey's levels do.
    scale = divide(
        np.linalg.norm(slopes * grid.factors[spans], axis=0), np.linalg.norm(old_slopes, axis=0), np.nan
    )
    is_back, is_hidden = in_any(grid.from_back_series), in_any(grid.hidden)
    is_complete = ~in_any(np.isnan(grid.levels) & ~grid.hidden)
    notes = {**{note: in_any(where) for note, where in grid.notes.items()}, ReleaseNote.BACK_SERIES: is_back}
    cells = grid.cells(
        grid.listed & is_complete & (in_any(grid.factors != 1) | is_back),
        value=on_grid(value + 0.0),
        scale=on_grid(scale),
        is_back=is_back,
        is_hidden=is_hidden,
        **{note.name: where for note, where in notes.items()},
    )
    texts = [pl.when(note.name).then(pl.lit(note.value)) for note in notes]
    added = pl.concat_str(texts, separator="; ", ignore_nulls=True).replace("", None)
    return cells.with_columns(statistic=pl.lit(statistic.name), added=added).drop(note.name for note in notes)
