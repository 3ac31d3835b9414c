"""The levels, changes and means that are published, each with a standard error by linearisation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_sum
from occasio.methods.prices.basket import contributions
from occasio.methods.prices.chain import Linked, Position, Rules, State, extended
from occasio.methods.prices.chained_errors import padded_moments
from occasio.methods.prices.restarts import Moments
from occasio.methods.series import QUARTER, YEAR

_ROUNDING = 1e-12
START = State().position
"""Where every chain stands before its first link."""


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

    positions: Mapping[int, Position]
    """By the numbers of their periods."""
    state: State


def figures_of(
    linked: Linked, number: int, earlier: Mapping[int, Position], reference: Reference | None, rules: Rules
) -> dict[str, Figure]:
    """The statistics of the period `number` that the `earlier` positions allow.

    Periods are numbered without gaps, so that a year's first is a multiple of the periods in a year.
    """
    scale, year = _Scale(linked, reference), rules.periods_per_year
    positions = {**earlier, number: linked.state.position}

    def mean_of(*numbers: int) -> _Linearised:
        return scale.mean({each: positions[each] for each in numbers})

    now = mean_of(number)
    result = {"level": scale.level(now)}
    if number - 1 in earlier:
        previous = mean_of(number - 1)
        result["change"], result["percent_change"] = scale.changes(now, previous)
        result["previous_level"] = scale.level(previous)
    if year > 1 and number - year in earlier:
        too_new = _joined_within_a_year(linked, number, earlier, rules)
        result["year_change"], result["year_percent_change"] = (
            _blank(each, too_new) for each in scale.changes(now, mean_of(number - year))
        )
    for name, reach in (("quarter_mean", QUARTER), ("year_mean", YEAR)):
        others = [number - lag for lag in reach.lags((number + 1) * 12 // year, 12 // year)[:0:-1]]
        if others and all(each in earlier for each in others):
            result[name] = scale.level(mean_of(*others, number))
    if "percent_change" in result:
        result["contribution"] = _contribution(linked, result["percent_change"], rules)
    return result


def _joined_within_a_year(
    linked: Linked, number: int, earlier: Mapping[int, Position], rules: Rules
) -> Bools:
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


@dataclass(frozen=True)
class _Slope:
    """For each node, how a figure follows the log level of one period."""

    number: int
    moments: Moments
    by_node: Floats


@dataclass(frozen=True)
class _Linearised:
    """A level for each node, and the slopes of its logarithm."""

    level: Floats
    slopes: Sequence[_Slope]

    def times(self, factor: Floats | float) -> list[_Slope]:
        return [replace(each, by_node=factor * each.by_node) for each in self.slopes]


class _Scale:
    """Lines positions up on the nodes and rows of the latest state at hand, and divides by the reference."""

    def __init__(self, linked: Linked, reference: Reference | None) -> None:
        states = [linked.state, *([reference.state] if reference else [])]
        self._origin: Ints = max((each.nodes.origin for each in states), key=len)
        self._paths: Ints = max((each.terms.paths for each in states), key=lambda paths: paths.shape)
        self._linked = linked
        start = _Linearised(np.ones(len(self._origin)), [])
        self._reference = self.mean(reference.positions) if reference else start

    def mean(self, positions: Mapping[int, Position]) -> _Linearised:
        levels = {number: extended(each.level, self._origin) for number, each in positions.items()}
        total = np.sum(list(levels.values()), axis=0)
        slopes = [_Slope(number, each.moments, levels[number] / total) for number, each in positions.items()]
        return _Linearised(total / len(positions), slopes)

    def level(self, mean: _Linearised) -> Figure:
        level = self._on_reference(mean)
        return self._figure(level, [*mean.times(level), *self._reference.times(-level)])

    def changes(self, now: _Linearised, then: _Linearised) -> tuple[Figure, Figure]:
        """In points, and in percent."""
        new, old = self._on_reference(now), self._on_reference(then)
        ratio = new / old
        return (
            self._figure(new - old, [*now.times(new), *then.times(-old), *self._reference.times(old - new)]),
            self._figure(100 * (ratio - 1), [*now.times(100 * ratio), *then.times(-100 * ratio)]),
        )

    def _on_reference(self, mean: _Linearised) -> Floats:
        return 100 * mean.level / self._reference.level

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
            moments, slope = padded_moments(each.moments, self._paths.shape), each.by_node[self._paths]
            own_early, own_rest = slope * moments.early, slope * moments.rest
            added = slope * (2 * rest + own_rest + (2 * early + own_early) * moments.late)
            squares += added
            scale += np.abs(added)
            early += own_early
            rest += own_rest
        # Two equal sums must cancel to nothing, and not to a rounding error.
        return np.where(squares < _ROUNDING * scale, 0.0, squares)
