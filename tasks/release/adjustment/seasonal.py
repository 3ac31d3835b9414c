"""Seasonally and calendar adjusted series. X-13 makes them once, and the release keeps its results."""

import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from occasio.methods.adjustment.seasons import with_factors_of
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Topic, listed
from occasio.schemas.periods import calendar_of
from occasio.schemas.settings.fields import nearest
from occasio.schemas.x13_specification import read_specifications
from occasio.sql.entry_rows import rows_of
from occasio.tasks.release.adjustment.seasonal_fits import NotAdjusted, SeasonalFit, SeasonalTask, fitted
from occasio.tasks.release.adjustment.x13 import X13
from occasio.tasks.release.draft import Draft, ReleaseInputs
from occasio.tasks.series.notes import SeriesNote
from occasio.tasks.series.rows import SERIES_KEY
from occasio.tasks.series.series import Series

Fits = Mapping[tuple[str, str], SeasonalFit]
"""By variable and domain."""
_ARRAYS = ("levels", "seasonally", "for_calendar")
_COLUMNS: dict[str, Any] = {
    **dict.fromkeys((*SERIES_KEY, "first_period", "reviewed", "failure", "model", "complaint"), pl.String),
    **dict.fromkeys(("specification", "program"), pl.String),
    **dict.fromkeys(("calendar_effects", "outliers"), pl.List(pl.String)),
    **dict.fromkeys(("m7", "q"), pl.Float64),
    "has_season": pl.Boolean,
    **dict.fromkeys(_ARRAYS, pl.List(pl.Float64)),
}


def adjust_seasonally(inputs: ReleaseInputs, draft: Draft) -> Draft:
    options, before = inputs.rules.release, _from_rows(inputs.rows_before("seasonal_fit"))
    every = [s for s in draft.series.values() if s.variable.can_be_rescaled and options.seasonal == "x13"]
    if inputs.stored:
        rows = rows_of(inputs.history, "seasonal_fit", inputs.stored.entry)
    else:
        rows = _fit_all(inputs, every, before) if every else pl.DataFrame(schema=_COLUMNS)
    fits = _from_rows(rows)
    findings = [
        Finding(Topic.SERIES, f"{_named(own[SERIES_KEY].rows())}: {why}.", why != NotAdjusted.TOO_SHORT)
        for (why,), own in rows.drop_nulls("failure").group_by("failure", maintain_order=True)
    ]
    draft = draft.with_series(with_adjusted(each, fits, options.base) for each in every)
    return draft.adding({"seasonal_fit": rows}, findings, list(_withdrawals(before, fits)))


def seasonal_file(fits: pl.DataFrame) -> pl.DataFrame:
    """`output/seasonal.csv`, from the rows of `seasonal_fit`."""
    regressors = pl.col("calendar_effects", "outliers").list.join("; ")
    return fits.select(
        *SERIES_KEY, "reviewed", "model", regressors, "m7", "q", "has_season", "failure", "complaint"
    )


def _fit_all(inputs: ReleaseInputs, every: Sequence[Series], before: Fits) -> pl.DataFrame:
    options, program, tasks = inputs.rules.release, X13.find(), dict(_tasks(inputs, every, before))
    names = [f"{series.variable.name}/{label}" for series in every for label in series.place]
    if unknown := [name for name in options.x13_specs if name not in names]:
        remedy = f'Write it like "variable/domain". {nearest(unknown[0], names)}'
        cause = f'names "{unknown[0]}", which is no series'
        raise inputs.survey.setting_error("release.x13_specs", cause, remedy)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        fits = dict(zip(tasks, pool.map(partial(fitted, program), tasks.values()), strict=True))
    for file in options.x13_files:
        tried = [fit for key, fit in fits.items() if options.x13_file(*key) == file and fit.specification]
        if tried and all(fit.failure == NotAdjusted.REFUSED for fit in tried):
            cause = f"X-13 adjusts no series by it: {tried[0].complaint}"
            raise InputError(Problem(file, cause, "Correct it, or remove it from [release]."))
    window = inputs.survey.calendar.shift(inputs.vintages[-1].period, 1 - options.revision_window)
    kept = {key: within_window(fit, tasks[key].standing, window, options.base) for key, fit in fits.items()}
    return as_fit_rows(kept, program.version)


def _tasks(
    inputs: ReleaseInputs, every: Sequence[Series], before: Fits
) -> Iterator[tuple[tuple[str, str], SeasonalTask]]:
    """A model stands until the year's first release or a review, unless it is told to be another."""
    options, last = inputs.rules.release, inputs.history.published
    texts = read_specifications(inputs.survey, options.x13_files)
    then = last.rules.release if last else options
    is_same_year = (
        last and inputs.history.vintage(last.vintages[-1]).period[:4] == inputs.vintages[-1].period[:4]
    )
    stands = is_same_year and not inputs.is_review and then.calendar == options.calendar
    for series in every:
        for domain in np.flatnonzero((series.is_continuous & ~np.isnan(series.levels)).any(axis=0)).tolist():
            key = (series.variable.name, series.domains[domain].label)
            own, fit = texts.get(options.x13_file(*key) or ""), before.get(key)
            is_alike = fit is not None and own == (fit.specification if then.x13_file(*key) else None)
            task = task_for(series, domain)
            standing = fit if stands and is_alike else None
            yield key, replace(task, country=options.calendar, own_specification=own, standing=standing)


def task_for(series: Series, domain: int) -> SeasonalTask:
    """From the domain's first level to its last."""
    first, last = np.flatnonzero(series.level.listed[:, domain])[[0, -1]]
    periods, eras = series.timeline.periods, series.eras.values()
    breaks = {
        periods[place + 1] for each in eras for place in np.flatnonzero(np.diff(each[:, domain])).tolist()
    }
    span = slice(first, last + 1)
    return SeasonalTask(periods[span], series.levels[span, domain], series.variable.is_flow, sorted(breaks))


def within_window(fit: SeasonalFit, before: SeasonalFit | None, window: str, base: str | None) -> SeasonalFit:
    """The fit with the factors of the release before, ahead of the period `window` and in the base year."""
    if before is None or before.failure or before.reviewed is None or fit.failure:
        return fit
    calendar = calendar_of(window)
    places = np.arange(len(fit.levels)) + calendar.number(fit.first_period)
    then = places - calendar.number(before.first_period)
    is_kept = (places < calendar.number(window)) | (places * calendar.months // 12 == int(base or 0))
    then = np.where(is_kept & (then >= 0) & (then < len(before.levels)), then, -1)
    levels, *adjusted = (np.append(getattr(before, name), np.nan)[then] for name in _ARRAYS)
    kept = [with_factors_of(fit.levels, levels, each) for each in adjusted]
    seasonally, for_calendar = np.where(np.isnan(kept), np.array([fit.seasonally, fit.for_calendar]), kept)
    return replace(fit, seasonally=seasonally, for_calendar=for_calendar)


def _withdrawals(before: Fits, fits: Fits) -> Iterator[str]:
    adjusted = {key for key, fit in fits.items() if not fit.failure}
    if gone := [key for key, fit in before.items() if not fit.failure and key not in adjusted]:
        yield f"It withdraws the seasonally adjusted series of {_named(gone)}, which the release before had."


def _named(keys: Sequence[Sequence[str]]) -> str:
    return listed([", ".join(key) for key in keys], 3)


def as_fit_rows(fits: Fits, program: str) -> pl.DataFrame:
    rows = [
        {"variable": name, "domain": label, "program": program, **vars(fit)}
        for (name, label), fit in fits.items()
    ]
    for row in rows:
        row |= {name: row[name].tolist() for name in _ARRAYS if row[name] is not None}
    return pl.DataFrame(rows, _COLUMNS).with_columns(pl.col(_ARRAYS).list.eval(pl.element().fill_nan(None)))


def _from_rows(rows: pl.DataFrame) -> Fits:
    fits = {}
    for row in rows.drop("program").rows(named=True):
        key = (row.pop("variable"), row.pop("domain"))
        row |= {name: np.array(row[name], np.float64) for name in _ARRAYS if row[name]}
        fits[key] = SeasonalFit(**row)
    return fits


def with_adjusted(series: Series, fits: Fits, base: str | None) -> Series:
    """The series with its adjusted statistics. They take the errors and the statuses of the unadjusted."""
    seasonally, for_calendar = np.full((2, *series.levels.shape), np.nan)
    own = [fits.get((series.variable.name, label)) for label in series.place]
    for domain, fit in enumerate(own):
        if fit and not fit.failure:
            span = series.timeline.place[fit.first_period] + np.arange(len(fit.levels))
            seasonally[span, domain], for_calendar[span, domain] = fit.seasonally, fit.for_calendar
    has_no_season = series.level.listed & [bool(fit and fit.has_season is False) for fit in own]
    adjusted = series.with_levels(seasonally).remarked(SeriesNote.NO_SEASON, has_no_season)
    further = {
        "seasonally_adjusted_level": adjusted.figures("level"),
        "seasonally_adjusted_percent_change": adjusted.figures("percent_change"),
    }
    if base:
        further["seasonally_adjusted_index"] = adjusted.rebased(base)
        further["calendar_adjusted_index"] = series.with_levels(for_calendar).rebased(base)
    why = np.array([(fit and fit.failure) or SeriesNote.OUTSIDE_ADJUSTMENT.value for fit in own])
    why = np.where(np.isnan(for_calendar), why, SeriesNote.CLOSED.value)
    is_left_out = np.isnan(seasonally) & ~np.isnan(series.levels)
    for name, figures in further.items():
        for note in np.unique(why[is_left_out]).tolist():
            is_blank = np.isnan(figures.estimate) & ~figures.hidden
            figures = figures.with_note(note, is_left_out & is_blank & (why == note))
        further[name] = replace(figures, listed=figures.listed & series.is_continuous)
    return series.adding(**further)
