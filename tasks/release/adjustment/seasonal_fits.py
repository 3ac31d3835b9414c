"""The seasonal adjustment of one series, by the office's specification or else by Occasio's own model."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from occasio.methods.adjustment.seasons import ModelInput, moves_in_steps, prepared
from occasio.methods.arrays import Floats
from occasio.schemas.periods import calendar_of
from occasio.schemas.working_days import leap_factors
from occasio.tasks.release.adjustment.seasonal_model import NATIONAL_DAYS, Model, candidates, found_in, held
from occasio.tasks.release.adjustment.x13 import X13, Adjusted, Job, Refusal

_LEAST_YEARS, _LEAST_KNOWN_YEARS = 3, 2.5


class NotAdjusted(StrEnum):
    """Why a series has no adjusted figures, as its note says it."""

    TOO_SHORT = "not adjusted: it needs three years of levels"
    REFUSED = "not adjusted: X-13 could not model it"
    NEGATIVE = "not adjusted: an adjusted level would be negative"


@dataclass(frozen=True)
class SeasonalFit:
    """A row of `seasonal_fit`, less its series' names. The arrays run from `first_period` on."""

    first_period: str
    levels: Floats
    reviewed: str | None
    """The series' last period when its model was chosen. None before format 4."""
    failure: str | None = None
    seasonally: Floats | None = None
    for_calendar: Floats | None = None
    has_season: bool | None = None
    specification: str | None = None
    model: str | None = None
    calendar_effects: Sequence[str] = ()
    outliers: Sequence[str] = ()
    m7: float | None = None
    q: float | None = None
    complaint: str | None = None


@dataclass(frozen=True)
class SeasonalTask:
    periods: Sequence[str]
    levels: Floats
    """NaN where a level is hidden or blank."""
    is_flow: bool
    breaks: Sequence[str] = ()
    country: str | None = None
    own_specification: str | None = None
    standing: SeasonalFit | None = None
    """The release before's fit, unless the model is to be chosen anew."""


def fitted(program: X13, task: SeasonalTask) -> SeasonalFit:
    """The series' adjusted levels and their diagnostics, or why it has none."""
    own, per_year = task.own_specification, 12 // calendar_of(task.periods[0]).months
    ready = prepared(task.levels, per_year, logs_allowed=not own or bool(re.search(r"(?i)=\s*log\b", own)))
    blank = SeasonalFit(task.periods[0], task.levels, task.periods[-1])
    known = np.count_nonzero(~np.isnan(task.levels))
    if len(task.levels) < _LEAST_YEARS * per_year or known < _LEAST_KNOWN_YEARS * per_year:
        return replace(blank, failure=NotAdjusted.TOO_SHORT)
    if not own and (moves_in_steps(task.levels) or not np.nansum(np.abs(task.levels))):
        return replace(blank, seasonally=task.levels, for_calendar=task.levels, has_season=False)
    if len(ready.levels) < _LEAST_YEARS * per_year:
        return replace(blank, failure=NotAdjusted.TOO_SHORT)
    periods = task.periods[ready.span]
    # Taken out beforehand, so that the leap day does not come and go with the trading days.
    leap = leap_factors(periods) if task.is_flow and not own else np.ones(len(periods))
    job, result, model = _first_that_works(program, task, ready, ready.levels / leap)
    blank = replace(blank, specification=own or re.sub(r"data=\([^)]*\)", "data=(...)", job.specification))
    if isinstance(result, Refusal):
        return replace(blank, failure=NotAdjusted.REFUSED, complaint=result.complaint)
    fit = _diagnosed(blank, result)
    if model.is_held and task.standing:
        fit = replace(fit, reviewed=task.standing.reviewed, has_season=task.standing.has_season)
    elif own:
        fit = replace(fit, has_season=True)
    if not fit.has_season:
        # A series that heeds neither the months' lengths nor their weekdays has no leap day either.
        heeds_days = any(not each.startswith("easter") for each in fit.calendar_effects)
        plain = result.for_calendar * (1 if heeds_days else leap)
        result = replace(result, seasonally=plain, for_calendar=plain)
    seasonally, for_calendar = (
        _placed(each, task.levels, ready) for each in (result.seasonally, result.for_calendar)
    )
    if np.nanmin(task.levels) >= 0 > np.nanmin([seasonally, for_calendar]):
        return replace(fit, failure=NotAdjusted.NEGATIVE)
    return replace(
        fit,
        seasonally=np.where(ready.is_closed, np.nan, seasonally),
        for_calendar=np.where(ready.is_closed, task.levels, for_calendar),
    )


def _first_that_works(
    program: X13, task: SeasonalTask, ready: ModelInput, levels: Floats
) -> tuple[Job, Adjusted | Refusal, Model]:
    """The standing model if it still fits, or else the fullest that does. Otherwise the last refusal."""
    periods, before = task.periods[ready.span], task.standing
    models = candidates(periods, task.breaks, task.country, is_flow=task.is_flow)
    if before and before.reviewed and before.model:
        models.insert(
            0, held(Model(before.calendar_effects, before.outliers), before.reviewed, periods, task.breaks)
        )
    for model in [Model()] if task.own_specification else models:
        text = task.own_specification or model.specification(periods, task.country, in_logs=ready.in_logs)
        result = program.adjust(job := Job(periods[0], levels, text))
        # Where six effects of a country's weekdays are too many, one for its working days may do.
        if isinstance(result, Adjusted) and not (
            NATIONAL_DAYS in model.calendar_effects and result.diagnostics.get("aictest.u") == "no"
        ):
            break
    return job, result, model


def _diagnosed(fit: SeasonalFit, result: Adjusted) -> SeasonalFit:
    told, found = result.diagnostics, found_in(result.diagnostics, calendar_of(fit.first_period))
    m7, q = (
        float(told[key]) if re.fullmatch(r"[\d.]+", told.get(key, "")) else None for key in ("f3.m07", "f3.q")
    )
    return replace(
        fit,
        has_season=m7 is None or m7 <= 1,
        model=f"{'log' if 'Log(y)' in told.values() else 'level'} {told.get('arimamdl', '')}".strip(),
        calendar_effects=found.calendar_effects,
        outliers=found.outliers,
        m7=m7,
        q=q,
        complaint=result.complaint,
    )


def _placed(adjusted: Floats, levels: Floats, ready: ModelInput) -> Floats:
    """Adjusted levels over all periods, without what X-13 estimated for the missing ones."""
    placed = np.full(len(levels), np.nan)
    placed[ready.span] = adjusted
    return np.where(np.isnan(levels) | (ready.in_logs & (levels == 0)), levels, placed)
