"""What a vintage is made from, and the one test of whether that still stands. No unit is read."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from occasio.methods.estimation import METHOD_VERSION
from occasio.methods.series import PREVIOUS, YEAR_BEFORE, Reach, from_levels
from occasio.schemas.periods import Calendar
from occasio.schemas.settings.whole import Settings
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Draw, ResponseSet, Vintage
from occasio.sql.history import History
from occasio.tasks.collect.decision_files import decisions_for
from occasio.tasks.estimate.prices.chain import Chain, ChainInputs, with_series_reference
from occasio.tasks.history.usable_responses import as_estimated, basis_of, estimated_otherwise, why_read_again


@dataclass(frozen=True)
class ComparisonPeriods:
    """The periods that a period's figures reach back to."""

    calendar: Calendar
    period: str
    previous: str | None
    """The one that was drawn before it."""

    @staticmethod
    def of_draw(calendar: Calendar, history: History, draw: Draw) -> "ComparisonPeriods":
        previous = None if draw.previous_draw is None else history.draw(draw.previous_draw).period
        return ComparisonPeriods(calendar, draw.period, previous)

    def within(self, reach: Reach | None) -> list[str]:
        """The periods that a statistic of this reach needs, its own first. Empty if there is no such."""
        if reach is None or reach == PREVIOUS:
            return [self.period, self.previous] if reach and self.previous else []
        lags = reach.lags(self.calendar.last_day(self.period).month, self.calendar.months)
        return [self.calendar.shift(self.period, -lag) for lag in lags]

    @property
    def year_before(self) -> str | None:
        return next(iter(self.within(YEAR_BEFORE)[1:]), None)

    @property
    def skips(self) -> bool:
        """Periods were left out between `previous` and this one."""
        return self.previous not in (None, self.calendar.shift(self.period, -1))

    @property
    def earlier(self) -> set[str]:
        reaches = {statistic.reach for statistic in from_levels()}
        return {period for reach in reaches for period in self.within(reach)[1:]}


@dataclass(frozen=True)
class VintageInputs:
    survey: Survey
    """With the settings to estimate by."""
    draw: Draw
    responses: Sequence[ResponseSet]
    """One set for each occasion of the window, oldest first. Empty while the period has to wait."""
    decisions: Sequence[int] = ()
    earlier: Sequence[Vintage] = ()
    """The vintages whose levels it uses, oldest first."""
    chain: ChainInputs | None = None
    method: int = METHOD_VERSION
    revises: bool = False
    """Someone has asked for the present settings and method, which differ from those that the period had."""
    stored: Vintage | None = None
    """The vintage that recorded these inputs."""
    why_read_again: str | None = None
    """A change of settings that reaches the period without a revision being asked for."""

    @property
    def settings(self) -> Settings:
        return self.survey.settings


def current_inputs(survey: Survey, history: History, draw: Draw, *, revise: bool = False) -> VintageInputs:
    """What the period would be estimated from now. With `revise`, by the present settings."""
    last = history.vintage_of(draw)
    revises = revise and last is not None and bool(_revision(last.settings, last.method, survey.settings))
    if not revises:
        survey = with_series_reference(as_estimated(survey, last), history)
    settings, window = survey.settings, survey.settings.estimates.window
    return VintageInputs(
        survey,
        draw,
        basis_of(history, draw, window, settings.responses.minimum_rate),
        decisions_for(history, draw, window),
        _rests_on(survey, history, draw),
        Chain(survey, history).current_inputs(draw),
        revises=revises,
        why_read_again=why_read_again(history, last, settings) if last else None,
    )


def recorded_inputs(survey: Survey, history: History, vintage: Vintage) -> VintageInputs:
    survey = replace(survey, settings=vintage.settings)
    return VintageInputs(
        survey,
        history.draw(vintage.draw),
        [history.response_set(entry) for entry in vintage.responses],
        vintage.decisions,
        [history.vintage(entry) for entry in vintage.rests_on],
        Chain(survey, history).recorded_inputs(vintage),
        vintage.method,
        stored=vintage,
    )


def why_due(history: History, current: VintageInputs) -> str | None:
    """The reason for the period's next vintage; None if it has to wait, or if its last one stands."""
    if not current.responses:
        return None
    if (last := history.vintage_of(current.draw)) is not None:
        return why_stale(history, recorded_inputs(current.survey, history, last), current)
    redrawn = any(each.period == current.draw.period for each in history.vintages)
    return "the sample was drawn again" if redrawn else "first estimate"


def why_stale(history: History, recorded: VintageInputs, current: VintageInputs) -> str | None:
    """What has changed between a vintage's inputs and the present ones, in the words that are stored."""
    if current.revises:
        return _revision(recorded.settings, recorded.method, current.settings)
    cause = current.why_read_again or _new_input(history, recorded, current) or _knock_on(recorded, current)
    if cause and recorded.method != current.method:
        return f"{cause}, estimated by method {current.method}"
    return cause


def _revision(then: Settings, method: int, now: Settings) -> str:
    reasons = {
        f"method {METHOD_VERSION} replaced method {method}": method != METHOD_VERSION,
        "the settings changed": estimated_otherwise(then, now),
    }
    return ", and ".join(reason for reason, holds in reasons.items() if holds)


def _new_input(history: History, recorded: VintageInputs, current: VintageInputs) -> str:
    if recorded.responses[-1].sample != current.responses[-1].sample:
        return "the sample was topped up"
    then, now = ({each.entry: each.draw for each in side.responses} for side in (recorded, current))
    decided = set(recorded.decisions) ^ set(current.decisions)
    draws = {
        "responses": {draw for _, draw in then.items() ^ now.items()},
        "decisions": {each.draw for each in history.decision_sets if each.entry in decided},
    }
    periods = {kind: sorted(history.draw(draw).period for draw in draws[kind]) for kind in draws}
    return ", and ".join(f"new {kind} for {', '.join(each)}" for kind, each in periods.items() if each)


def _knock_on(recorded: VintageInputs, current: VintageInputs) -> str | None:
    """What other periods' vintages and a price index's weights have done to this one."""
    if recorded.chain and current.chain:
        return current.chain.change_from(recorded.chain, current.draw.period)
    if recorded.method == 1:
        # The first method used no other period's levels.
        return None
    then, now = ({(v.period, v.fingerprint or v.entry) for v in side.earlier} for side in (recorded, current))
    revised = sorted({period for period, _ in then ^ now})
    return f"new estimates for {', '.join(revised)}" if revised else None


def _rests_on(survey: Survey, history: History, draw: Draw) -> list[Vintage]:
    """The standing vintages within the period's reach, oldest first. A price index keeps its own chain."""
    reach, standing = ComparisonPeriods.of_draw(survey.calendar, history, draw), history.latest_vintages
    return [standing[period] for period in periods_used(survey.settings, reach, standing)]


def periods_used(settings: Settings, reach: ComparisonPeriods, estimated: Collection[str]) -> list[str]:
    """Those of the `estimated` periods whose levels a period's figures use, in their order."""
    if not settings.estimates.names:
        return []
    calendar, periods = reach.calendar, reach.earlier
    if any(variable.is_linked_by_relatives for variable in settings.variables.values()):
        periods |= {calendar.shift(reach.period, -lag) for lag in range(1, 12 // calendar.months + 1)}
    # However long a gap, a chain must not start again after it, nor a correction stop at it.
    periods.add(max((period for period in estimated if period < reach.period), default=""))
    return [period for period in estimated if period in periods]
