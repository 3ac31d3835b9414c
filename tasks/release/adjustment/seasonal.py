"""Seasonally and calendar adjusted series. X-13 makes them once, and the release keeps its results."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from occasio.methods.series import percent_change
from occasio.schemas.findings import Finding, Topic, listed
from occasio.schemas.settings.release import ReleaseSettings
from occasio.schemas.survey import Survey
from occasio.schemas.x13_specification import default_specification, read_specification
from occasio.sql.entry_rows import rows_of
from occasio.tasks.release.adjustment.indexes import index_rows, series_cells
from occasio.tasks.release.adjustment.levels import LevelGrid
from occasio.tasks.release.adjustment.notes import ReleaseNote
from occasio.tasks.release.adjustment.rows import figure_cells, with_new_rows
from occasio.tasks.release.adjustment.x13 import X13, Failure, Job
from occasio.tasks.release.draft import CELL_KEY, SERIES_KEY, Draft, ReleaseInputs

_FITS: dict[str, Any] = {
    **dict.fromkeys(("variable", "domain", "first_period", "specification", "program", "failure"), pl.String),
    "m7": pl.Float64,
    **dict.fromkeys(("seasonally", "for_calendar"), pl.List(pl.Float64)),
}


def own_specification(survey: Survey, options: ReleaseSettings) -> str | None:
    if options.x13_spec is None:
        return None
    return read_specification(
        survey.folder / options.x13_spec, survey.shown(survey.folder / options.x13_spec)
    )


def adjust_seasonally(inputs: ReleaseInputs, draft: Draft, grids: Sequence[LevelGrid]) -> Draft:
    if inputs.stored is None:
        fits, objections = _fit(inputs, grids)
    else:
        fits, objections = rows_of(inputs.history, "seasonal_fit", inputs.stored.entry), []
    added = [
        rows
        for grid in grids
        for rows in _adjusted_rows(grid, fits.filter(variable=grid.variable.name), inputs.rules.options.base)
    ]
    failed = fits.drop_nulls("failure").group_by("failure", maintain_order=True)
    findings = [
        Finding(Topic.SERIES, f"{listed([', '.join(key) for key in rows[SERIES_KEY].rows()], 3)}: {failure}.")
        for (failure,), rows in failed
    ]
    rows = with_new_rows(draft.rows, pl.concat(added, how="diagonal"))
    return replace(draft, rows=rows).adding({"seasonal_fit": fits}, findings, objections)


def _fit(inputs: ReleaseInputs, grids: Sequence[LevelGrid]) -> tuple[pl.DataFrame, list[str]]:
    """The rows of `seasonal_fit`, and an objection if the office's specification suits no series at all."""
    program, own = X13.find(), own_specification(inputs.survey, inputs.rules.options)
    jobs = {
        (grid.variable.name, grid.domains[domain]): _job(
            grid, domain, own or default_specification(is_flow=grid.variable.is_flow)
        )
        for grid in grids
        for domain in np.flatnonzero(series_cells(grid).any(axis=0) & ~grid.hidden.any(axis=0)).tolist()
    }
    results = program.adjust_all(list(jobs.values()))
    rows = []
    for (key, job), result in zip(jobs.items(), results, strict=True):
        outcome = (
            (result.value, None, None, None)
            if isinstance(result, Failure)
            else (None, result.m7, result.seasonally.tolist(), result.for_calendar.tolist())
        )
        rows.append((*key, job.first_period, job.specification, program.version, *outcome))
    tried = [
        (job, result)
        for job, result in zip(jobs.values(), results, strict=True)
        if result is not Failure.TOO_SHORT
    ]
    objections = []
    if own and tried and all(result is Failure.REFUSED for _, result in tried):
        complaint = program.complaint(tried[0][0]) or "it saved no adjusted series"
        objections.append(f"X-13 adjusts no series by {inputs.rules.options.x13_spec}: {complaint}.")
    return pl.DataFrame(rows, _FITS, orient="row"), objections


def _job(grid: LevelGrid, domain: int, specification: str) -> Job:
    """The domain's last run of levels without a gap."""
    levels, (first, last) = grid.levels[:, domain], np.flatnonzero(grid.listed[:, domain])[[0, -1]]
    known = np.flatnonzero(~np.isnan(levels[: last + 1]))
    last = known.max(initial=first)
    first = max(first, np.flatnonzero(np.isnan(levels[: last + 1])).max(initial=-1) + 1)
    return Job(grid.timeline.periods[min(first, last)], levels[first : last + 1], specification)


def _adjusted_rows(grid: LevelGrid, fits: pl.DataFrame, base: str | None) -> Iterator[pl.DataFrame]:
    seasonally, for_calendar = np.full((2, *grid.levels.shape), np.nan)
    for fit in fits.filter(pl.col("failure").is_null()).rows(named=True):
        first, domain = grid.timeline.place[fit["first_period"]], grid.domains.index(fit["domain"])
        span = slice(first, first + len(fit["seasonally"]))
        seasonally[span, domain], for_calendar[span, domain] = fit["seasonally"], fit["for_calendar"]
    # Each adjusted level depends on all the others.
    hidden = np.broadcast_to(grid.hidden.any(axis=0), grid.hidden.shape)
    listed, is_back = series_cells(grid), grid.from_back_series
    change = percent_change(np.stack([seasonally, _lagged(seasonally, np.nan)]))[0]
    tables = [
        figure_cells(
            grid, "seasonally_adjusted_level", seasonally, listed=listed, hidden=hidden, is_back=is_back
        ),
        figure_cells(
            grid,
            "seasonally_adjusted_percent_change",
            change,
            listed=listed & _lagged(listed, False),
            hidden=hidden,
            is_back=is_back | _lagged(is_back, False),
        ),
    ]
    if base:
        tables.append(index_rows(grid, "seasonally_adjusted_index", seasonally, hidden, base))
        tables.append(index_rows(grid, "calendar_adjusted_index", for_calendar, hidden, base))
    gaps = grid.cells(listed & ~hidden & np.isnan(seasonally)).join(
        fits.select(*SERIES_KEY, "failure"), SERIES_KEY
    )
    reasons = gaps.select(*CELL_KEY, why=pl.col("failure").fill_null(pl.lit(ReleaseNote.OUTSIDE_ADJUSTMENT)))
    for table in tables:
        explained = table.join(reasons, CELL_KEY, "left", maintain_order="left")
        yield explained.with_columns(note=pl.coalesce("why", "note")).drop("why")


def _lagged(values: NDArray[Any], first: float) -> NDArray[Any]:
    return np.concatenate([np.full_like(values[:1], first), values[:-1]])
