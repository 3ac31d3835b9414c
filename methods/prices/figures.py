"""The levels, changes and means of a price index, each with a standard error by linearisation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_sum
from occasio.methods.prices.basket import contributions
from occasio.methods.prices.chain import ChainState, Linked, Position, Rules, extended
from occasio.methods.prices.chained_errors import padded_moments
from occasio.methods.series import STATISTICS, YEAR_BEFORE, Formula, mean, total

_ROUNDING = 1e-12
START = ChainState().position
"""Where every chain stands before its first link."""
Positions = Mapping[int, Position]
"""By the numbers of their periods."""


@dataclass(frozen=True)
class Figure:
    """A value for each of the `domains`."""

    domains: tuple[str, ...]
    estimate: Floats
    standard_error: Floats
    degrees_of_freedom: Floats

    def interval(self, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """Student's t interval."""
        # SciPy is slow to import, and commands that estimate nothing import the library too.
        from scipy.special import stdtrit

        margin = stdtrit(self.degrees_of_freedom, (1 + confidence) / 2) * self.standard_error
        return self.estimate - margin, self.estimate + margin


@dataclass(frozen=True)
class Reference:
    """The periods whose mean is 100, and a state of the same chain that is at least as late as they are."""

    positions: Positions
    state: ChainState


def figures_of(
    linked: Linked, number: int, earlier: Positions, reference: Reference | None, rules: Rules
) -> dict[str, Figure]:
    """The statistics of the period `number` that the `earlier` positions allow.

    Periods are numbered without gaps, so that a year's first is a multiple of the periods in a year.
    """
    scale, year = _Scale(linked, reference), rules.periods_per_year
    positions = {**earlier, number: linked.state.position}

    def at(*lags: int) -> dict[int, Position]:
        return {number - lag: positions[number - lag] for lag in lags}

    result = {"level": scale.figure(total, at(0))}
    for name, statistic in STATISTICS.items():
        lags = statistic.reach.lags((number + 1) * 12 // year, 12 // year) if statistic.reach else []
        if not lags or any(number - lag not in positions for lag in lags):
            continue
        if name == "previous_level":
            result[name] = scale.figure(total, at(1))
        elif statistic.formula and statistic.only_for != "flows":
            result[name] = scale.figure(statistic.formula, at(*lags), in_percent=statistic.in_percent)
            if statistic.reach == YEAR_BEFORE:
                result[name] = _blank(result[name], _joined_within_a_year(linked, number, earlier, rules))
    if "percent_change" in result:
        result["contribution"] = _contribution(linked, result["percent_change"], rules)
    return result


def _joined_within_a_year(linked: Linked, number: int, earlier: Positions, rules: Rules) -> Bools:
    """The nodes that have had fewer than a year's links. Their earlier levels are only their parents'."""
    since = [each for each in earlier if each > number - rules.periods_per_year]
    first = earlier[min(since)] if since else linked.state.position
    return linked.codes >= len(first.level)


def _blank(figure: Figure, nodes: Bools) -> Figure:
    estimate, error = (np.where(nodes, np.nan, each) for each in (figure.estimate, figure.standard_error))
    return replace(figure, estimate=estimate, standard_error=error)


def _contribution(linked: Linked, growth: Figure, rules: Rules) -> Figure:
    """In percentage points of the whole index's change. The error of the weights is left out."""
    part, slope = contributions(linked.aggregated, rules.averaging)
    error = slope * growth.standard_error / linked.aggregated.link
    return Figure(growth.domains, 100 * part, error, growth.degrees_of_freedom)


class _Slope(NamedTuple):
    """For each node, how a figure follows the log level of one period."""

    number: int
    position: Position
    by_node: Floats


class _Scale:
    """Lines positions up on the nodes and rows of the latest state at hand, and divides by the reference."""

    def __init__(self, linked: Linked, reference: Reference | None) -> None:
        states = [linked.state, *([reference.state] if reference else [])]
        self._origin: Ints = max((each.nodes.origin for each in states), key=len)
        self._paths: Ints = max((each.terms.paths for each in states), key=lambda paths: paths.shape)
        self._linked, self._reference = linked, reference.positions if reference else {}
        levels = self._levels(self._reference or {0: START})
        self._base, slopes = mean(levels)
        self._shares = slopes * levels / self._base

    def figure(self, formula: Formula, periods: Positions, *, in_percent: bool = False) -> Figure:
        """A statistic of these periods' levels, the latest first. The reference cancels out of a percent."""
        levels = 100 * self._levels(periods) / self._base
        value, by_level = formula(levels)
        slopes = list(map(_Slope, periods, periods.values(), by_level * levels))
        if not in_percent:
            slopes += map(_Slope, self._reference, self._reference.values(), -value * self._shares)
        return self._figure(value, slopes)

    def _levels(self, positions: Positions) -> Floats:
        return np.array([extended(each.level, self._origin) for each in positions.values()])

    def _figure(self, estimate: Floats, slopes: Sequence[_Slope]) -> Figure:
        codes, nodes, squares = self._linked.codes, self._paths.ravel(), self._squares(slopes).ravel()
        variance = group_sum(nodes, squares, len(estimate))[codes]
        # Few degrees of freedom where a few units carry the variance.
        freedom = divide(2 * variance**2, group_sum(nodes, squares**2, len(estimate))[codes])
        return Figure(self._linked.basket.names, estimate[codes], np.sqrt(variance), np.maximum(freedom, 2.0))

    def _squares(self, slopes: Sequence[_Slope]) -> Floats:
        """Depths by rows: the expected square of the row's term in the figure."""
        squares, early, rest, scale = np.zeros((4, *self._paths.shape))
        for each in sorted(slopes, key=lambda slope: slope.number):
            moments = padded_moments(each.position.moments, self._paths.shape)
            slope = each.by_node[self._paths]
            own_early, own_rest = slope * moments.early, slope * moments.rest
            added = slope * (2 * rest + own_rest + (2 * early + own_early) * moments.late)
            squares += added
            scale += np.abs(added)
            early += own_early
            rest += own_rest
        # Two equal sums must cancel to nothing, and not to a rounding error.
        return np.where(squares < _ROUNDING * scale, 0.0, squares)
