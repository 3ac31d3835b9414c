"""Seasonally and calendar adjusted series. X-13 makes them once, and the release keeps its results."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from occasio.schemas.findings import Finding, Topic, listed
from occasio.schemas.settings.release import ReleaseSettings
from occasio.schemas.survey import Survey
from occasio.schemas.x13_specification import default_specification, read_specification
from occasio.sql.entry_rows import rows_of
from occasio.tasks.release.adjustment.x13 import X13, Failure, Job
from occasio.tasks.release.draft import Draft, ReleaseInputs
from occasio.tasks.series.figures import FigureStatus
from occasio.tasks.series.notes import SeriesNote
from occasio.tasks.series.rows import SERIES_KEY
from occasio.tasks.series.series import Series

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


def adjust_seasonally(inputs: ReleaseInputs, draft: Draft) -> Draft:
    every = [each for each in draft.series.values() if each.variable.can_be_rescaled]
    if not every or inputs.rules.release.seasonal != "x13":
        return draft
    if inputs.stored is None:
        fits, objections = _fit(inputs, every)
    else:
        fits, objections = rows_of(inputs.history, "seasonal_fit", inputs.stored.entry), []
    base = inputs.rules.release.base
    draft = draft.with_series(
        _adjusted(each, fits.filter(variable=each.variable.name), base) for each in every
    )
    failed = fits.drop_nulls("failure").group_by("failure", maintain_order=True)
    findings = [
        Finding(Topic.SERIES, f"{listed([', '.join(key) for key in rows[SERIES_KEY].rows()], 3)}: {failure}.")
        for (failure,), rows in failed
    ]
    return draft.adding({"seasonal_fit": fits}, findings, objections)


def _fit(inputs: ReleaseInputs, every: Sequence[Series]) -> tuple[pl.DataFrame, list[str]]:
    """The rows of `seasonal_fit`, and an objection if the office's specification suits no series at all."""
    program, own = X13.find(), own_specification(inputs.survey, inputs.rules.release)
    jobs = {
        (series.variable.name, series.domains[domain].label): _job(
            series, domain, own or default_specification(is_flow=series.variable.is_flow)
        )
        for series in every
        for domain in np.flatnonzero(
            series.is_continuous.any(axis=0) & ~series.level.hidden.any(axis=0)
        ).tolist()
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
        objections.append(f"X-13 adjusts no series by {inputs.rules.release.x13_spec}: {complaint}.")
    return pl.DataFrame(rows, _FITS, orient="row"), objections


def _job(series: Series, domain: int, specification: str) -> Job:
    """The domain's last run of levels without a gap."""
    levels, (first, last) = series.levels[:, domain], np.flatnonzero(series.level.listed[:, domain])[[0, -1]]
    known = np.flatnonzero(~np.isnan(levels[: last + 1]))
    last = known.max(initial=first)
    first = max(first, np.flatnonzero(np.isnan(levels[: last + 1])).max(initial=-1) + 1)
    return Job(series.timeline.periods[min(first, last)], levels[first : last + 1], specification)


def _adjusted(series: Series, fits: pl.DataFrame, base: str | None) -> Series:
    seasonally, for_calendar = np.full((2, *series.levels.shape), np.nan)
    for fit in fits.filter(pl.col("failure").is_null()).rows(named=True):
        first, domain = series.timeline.place[fit["first_period"]], series.place[fit["domain"]]
        span = slice(first, first + len(fit["seasonally"]))
        seasonally[span, domain], for_calendar[span, domain] = fit["seasonally"], fit["for_calendar"]
    adjusted = series.with_levels(seasonally)
    further = {
        "seasonally_adjusted_level": adjusted.level,
        "seasonally_adjusted_percent_change": adjusted.figures("percent_change"),
    }
    if base:
        further["seasonally_adjusted_index"] = adjusted.rebased(base)
        further["calendar_adjusted_index"] = series.with_levels(for_calendar).rebased(base)
    failures = dict(fits.select("domain", "failure").rows())
    why = np.array([failures.get(label) or SeriesNote.OUTSIDE_ADJUSTMENT.value for label in series.place])
    for name, figures in further.items():
        figures = replace(figures.without_notes(), listed=figures.listed & series.is_continuous)
        for note in np.unique(why).tolist():
            figures = figures.with_note(note, np.isnan(seasonally) & (why == note))
        # Each adjusted level depends on all the others.
        further[name] = figures.marked(FigureStatus.CONFIDENTIAL, series.level.hidden.any(axis=0))
    return series.adding(**further)
