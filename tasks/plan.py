"""The work of `occasio plan`: from the latest frame and the last responses to what a design would give."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, DesignError, Floats, Ints, group_sum
from occasio.methods.estimation.estimator import observe
from occasio.methods.planning.domain_precision import domain_cvs
from occasio.methods.planning.precision import Forecast, Search
from occasio.methods.planning.rates import ByRate, Year, by_rate, yearly_correlation
from occasio.methods.planning.respondents import Outlook, Respondents
from occasio.schemas.compared_designs import with_changes
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Source, Topic, listed
from occasio.schemas.frame import Frame
from occasio.schemas.periods import CALENDARS
from occasio.schemas.settings import nearest
from occasio.schemas.settings.estimates import SIZE
from occasio.schemas.settings.variables import Variable
from occasio.schemas.survey import Survey, required_file
from occasio.sql import units
from occasio.sql.catalogue import Draw, ResponseSet
from occasio.sql.history import History
from occasio.sql.occasions import labels_of
from occasio.tasks.draw import drawing, sizing
from occasio.tasks.draw.job import new_job
from occasio.tasks.draw.stored_frames import keep_departed
from occasio.tasks.estimate.fitting import fit
from occasio.tasks.estimate.inputs import VintageInputs
from occasio.tasks.estimate.occasions import load_window
from occasio.tasks.estimate.stored_occasions import StoredOccasions
from occasio.tasks.estimate.window import Window
from occasio.tasks.history.continuity import open_history
from occasio.tasks.history.usable_responses import basis_of, usable_responses

_POWERS = (1.0, 0.75, 0.5)
_CLEARLY_BETTER = 0.93
_FAR = 3
"""A sample this many times the last one is a long way from its evidence."""


@dataclass(frozen=True)
class Plan:
    variable: str
    frame_period: str
    responses_period: str
    labels: list[str]
    present: Forecast
    own_rule: Forecast | None
    """The smallest sample that reaches the target under the survey's allocation; None if none does."""
    optimal: Forecast | None
    census: Forecast
    rates: ByRate | None
    year: Year | None
    findings: list[Finding]
    by_power: dict[float, float]
    """The CV at the present sample size under each power of the size. Empty where none can be set."""
    breakdowns: list["PlannedBreakdown"]

    @property
    def advised_power(self) -> float:
        """The present one, unless another is clearly better."""
        present, best = self.present.design.size_power, min(self.by_power, key=self.by_power.__getitem__)
        return best if self.by_power[best] < _CLEARLY_BETTER * self.by_power[present] else present


@dataclass(frozen=True)
class PlannedBreakdown:
    domains: list[str]
    codes: Ints
    calibrate_min: float | None

    def cvs(self, forecast: Forecast) -> Floats:
        return domain_cvs(forecast, self.codes, len(self.domains), self.calibrate_min)


def make_plan(survey: Survey, cv: float, variable: str | None = None) -> Plan:
    if not 0 < cv < 1:
        raise InputError(Problem("", f"--cv cannot be {cv:g}", "Give a share, such as 0.02 for 2%."))
    settings, history = survey.settings, open_history(survey)
    variable = _variable(survey, variable)
    basis = _last_responses(survey, history, variable)
    _refuse_other_frames(survey, history, basis)
    period, frame = _latest_frame(survey, history)
    window, respondents = _respondents(survey, history, basis, variable, frame)
    neyman = settings.design.allocation == "neyman"
    evidence = drawing.load_evidence(new_job(survey, history, period)) if neyman else None
    sizes = sizing.sample_sizes(survey, frame, evidence)
    search = Search(respondents, sizes.planner, settings.design.method)

    def by_own_rule(total: int) -> Ints:
        try:
            return sizing.sample_sizes(
                with_changes(survey, ("design", "sample_size", total)), frame, evidence
            ).n
        except InputError:
            raise DesignError(f"a sample of {total} cannot be allocated") from None

    present = Forecast(respondents, sizing.make_design(survey, frame, sizes), settings.design.method)
    own_rule, optimal = search.smallest(cv, by_own_rule), search.smallest(cv, search.optimal)
    steering = observe(window.panel, window.responses(settings.key_variable)).values[:, :, 0]
    last = history.draws[window.period]
    year = _year(survey, history, basis, variable)
    every = CALENDARS[settings.rotation.frequency or settings.frequency].months // survey.calendar.months
    return Plan(
        variable,
        period,
        last.period,
        frame.labels,
        present,
        own_rule,
        optimal,
        search.forecast(sizes.planner.unit_count),
        by_rate(present, settings.plan, settings.estimates.window, steering, year, every),
        year,
        [*frame.findings, *_findings(survey, last, frame, present, optimal)],
        dict(_by_power(survey, frame, evidence, respondents)),
        list(_breakdowns(window, settings.variables[variable])),
    )


def _by_power(
    survey: Survey, frame: Frame, evidence: sizing.Evidence | None, respondents: Respondents
) -> Iterator[tuple[float, float]]:
    settings = survey.settings
    if settings.frame.size is None or settings.rotation.scheme != "prn":
        return
    for power in sorted({*_POWERS, settings.design.size_power}, reverse=True):
        with suppress(InputError):
            changed = with_changes(survey, ("design", "size_power", power))
            design = sizing.make_design(changed, frame, sizing.sample_sizes(changed, frame, evidence))
            yield power, Forecast(respondents, design, settings.design.method).cv


def _breakdowns(window: Window, variable: Variable) -> Iterator[PlannedBreakdown]:
    minimums = {each.breakdown: each.minimum for each in variable.calibration if each.amount == SIZE}
    for key, breakdown in window.breakdowns.items():
        labels = [each.label for each in breakdown.domains]
        yield PlannedBreakdown(labels, window.codes(breakdown)[:, -1], minimums.get(key))


def _variable(survey: Survey, variable: str | None) -> str:
    wanted = survey.settings.estimates
    if survey.settings.prices:
        cause = "A plan needs a total, an index or a ratio in [estimates], and cannot be made from quotes"
        raise InputError(Problem("", cause, "Compare sample sizes with `occasio simulate --compare n=400`."))
    if not wanted.names:
        raise survey.setting_error(
            "estimates.totals", "is empty, so there is nothing to plan for", "Name one."
        )
    if variable is None:
        return str(wanted.key) if wanted.key in wanted.names else wanted.names[0]
    if variable not in wanted.names:
        cause = f'"{variable}" is not estimated'
        raise InputError(Problem(survey.path.name, cause, nearest(variable, wanted.names)))
    return variable


def _last_responses(survey: Survey, history: History, variable: str) -> list[ResponseSet]:
    settings = survey.settings
    for draw in reversed(history.draws.values()):
        basis = basis_of(history, draw, settings.estimates.window, settings.responses.minimum_rate)
        if basis and set(settings.variables[variable].columns) <= set(basis[-1].variables):
            return basis
    remedy = "Store some with `occasio run`, or try the design on a known population with `occasio simulate`."
    raise InputError(Problem("", f"There are no responses on {variable} to plan from yet", remedy))


def _year(survey: Survey, history: History, basis: list[ResponseSet], variable: str) -> Year | None:
    """None for an annual survey, whose change is the yearly one."""
    settings, periods = survey.settings, 12 // survey.calendar.months
    if periods == 1 or settings.rotation.scheme != "prn":
        return None
    draw = history.draws.get(survey.calendar.shift(history.draw(basis[-1].draw).period, -periods))
    then = usable_responses(history, draw, settings.responses.minimum_rate) if draw else None
    if then is None:
        return Year(periods)
    both = [VintageInputs(survey, history.draw(each.draw), [each]) for each in (basis[-1], then)]
    windows = [load_window(StoredOccasions(history, each, under=both[0].draw)) for each in both]
    try:
        return Year(
            periods,
            yearly_correlation(*(fit(settings.variables[variable], each).estimator for each in windows)),
        )
    except DesignError:
        return Year(periods)


def _refuse_other_frames(survey: Survey, history: History, basis: list[ResponseSet]) -> None:
    draw = history.draw(basis[-1].draw)
    for key in ("strata", "size"):
        if getattr(draw.settings.frame, key) != getattr(survey.settings.frame, key):
            cause = f"has changed since {draw.period}, whose responses say nothing about the new {key}"
            raise survey.setting_error(f"frame.{key}", cause, "Change it back, or use `occasio simulate`.")


def _latest_frame(survey: Survey, history: History) -> tuple[str, Frame]:
    found, draw = survey.frames(), history.all_draws[-1]
    period = max((draw.period, *found.files, *found.conflicts))
    if survey.settings.frame_calendar.holding(period) == survey.settings.frame_calendar.holding(draw.period):
        return draw.period, _stored_frame(history, draw)
    period = survey.calendar.holding(survey.settings.frame_calendar.holding(period))
    job, path = (
        new_job(survey, history, period),
        required_file(found, survey.settings.frame.path_for(period), period),
    )
    return period, keep_departed(job, drawing.validate_frame(job, path))


def _stored_frame(history: History, draw: Draw) -> Frame:
    """All that a design needs, which is neither the ids nor the other columns."""
    rows = units.frame_rows(history, draw, ("stratum", "size", "size_adjusted", "forced", "kept"))
    return Frame(
        ids=pl.Series(dtype=pl.String),
        labels=labels_of(history, draw),
        strata=units.integers(rows["stratum"]),
        size=rows["size"].to_numpy(),
        size_adjusted=rows["size_adjusted"].to_numpy(),
        forced=rows["forced"].to_numpy(),
        kept=rows["kept"].to_numpy(),
        columns=pl.DataFrame(),
        source=Source(draw.file, draw.checksum),
    )


def _respondents(
    survey: Survey, history: History, basis: list[ResponseSet], variable: str, frame: Frame
) -> tuple[Window, Respondents]:
    draw = history.draw(basis[-1].draw)
    # The next design follows the size, whatever the estimates are calibrated to.
    by_size = with_changes(survey, ("estimates", "auxiliary", {}))
    whole = load_window(
        StoredOccasions(history, VintageInputs(by_size, draw, basis)), survey.settings.estimates.domain_sets
    )
    key = whole.surveyed[-1].occasion.key
    forced = key[units.frame_rows(history, draw, ["forced"], key)["forced"].to_numpy()]
    try:
        fitted = fit(by_size.settings.variables[variable], whole)
        window, estimator = fitted.window, fitted.estimator
        outlook = _outlook(survey, window, variable, frame, np.isin(window.panel.key, forced))
        respondents = Respondents(estimator, outlook)
        if not respondents.level:
            raise DesignError("its level is zero, so it has no CV")
    except DesignError as error:
        cause = f"No plan can be made for {variable} from {draw.period}: {error.cause}"
        raise InputError(
            Problem("", cause, "Name another with --variable, or use `occasio simulate`.")
        ) from None
    return window, respondents


def _outlook(survey: Survey, window: Window, variable: str, frame: Frame, forced: Bools) -> Outlook:
    wanted, weights = survey.settings.estimates, None
    if variable in wanted.indexes and wanted.index_weights is not None:
        weights = np.array(
            sizing.by_label(survey, "estimates.index_weights", wanted.index_weights, frame.labels)
        )
    strata = window.strata_among(frame.labels)
    return Outlook(strata, forced, group_sum(frame.strata, frame.size, len(frame.labels)), weights)


def _findings(
    survey: Survey, last: Draw, frame: Frame, present: Forecast, optimal: Forecast | None
) -> Iterator[Finding]:
    respondents, design = present.respondents, present.design
    if (borrows := respondents.borrows & (design.take_some_n > 0)).any():
        names = listed([frame.labels[code] for code in np.flatnonzero(borrows)])
        yield Finding(
            Topic.THIN, f"With fewer than two respondents, the spread in {names} is the others' median."
        )
    for key in ("min_size", "missing_size", "force"):
        if getattr(last.settings.frame, key) != getattr(survey.settings.frame, key):
            yield Finding(
                Topic.SETTINGS,
                f"frame.{key} has changed since {last.period}. The plan cannot allow for that.",
            )
    if optimal and optimal.sample_sizes.sum() > _FAR * respondents.estimator.panel.sampled[:, -1].sum():
        yield Finding(
            Topic.FAR, f"The target needs over {_FAR} times the last sample, so its size is a rough guess."
        )
    yield from sizing.design_findings(survey, frame.labels, design)
