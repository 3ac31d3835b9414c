"""The levels, changes and means that are published, each with a standard error by linearisation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_sum
from occasio.methods.prices.basket import contributions
from occasio.methods.prices.chain import Linked, Position, Rules, State, extended
from occasio.methods.prices.chained_errors import padded
from occasio.methods.series import QUARTER, YEAR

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

    positions: Sequence[Position]
    state: State


def figures_of(
    linked: Linked, number: int, earlier: Mapping[int, Position], reference: Reference | None, rules: Rules
) -> dict[str, Figure]:
    """The statistics of the period `number` that the `earlier` positions allow.

    Periods are numbered without gaps, so that a year's first is a multiple of the periods in a year.
    """
    scale = _Scale(linked, reference)
    now, year = scale.on_reference(linked.state.position), rules.periods_per_year
    result = {"level": scale.figure(now)}
    if number - 1 in earlier:
        previous = scale.on_reference(earlier[number - 1])
        result["change"], result["percent_change"] = scale.changes(now, previous)
        result["previous_level"] = scale.figure(previous)
    if year > 1 and number - year in earlier:
        year_ago = scale.on_reference(earlier[number - year])
        too_new = _joined_within_a_year(linked, number, earlier, rules)
        result["year_change"], result["year_percent_change"] = (
            _blank(each, too_new) for each in scale.changes(now, year_ago)
        )
    for name, reach in (("quarter_mean", QUARTER), ("year_mean", YEAR)):
        others = [number - lag for lag in reach.lags((number + 1) * 12 // year, 12 // year)[:0:-1]]
        if others and all(each in earlier for each in others):
            span = [*(earlier[each] for each in others), linked.state.position]
            result[name] = scale.figure(scale.on_reference(scale.mean(span)))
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


class _Scale:
    """Lines positions up on the nodes and rows of the latest state at hand, and divides by the reference."""

    def __init__(self, linked: Linked, reference: Reference | None) -> None:
        states = [linked.state, *([reference.state] if reference else [])]
        self._origin: Ints = max((each.nodes.origin for each in states), key=len)
        self._paths: Ints = max((each.terms.paths for each in states), key=lambda paths: paths.shape)
        self._linked = linked
        self._reference = self.mean(reference.positions) if reference else None

    def mean(self, positions: Sequence[Position]) -> Position:
        total, terms = np.zeros(len(self._origin)), np.zeros(self._paths.shape)
        for each in positions:
            level, (depths, rows) = extended(each.level, self._origin), each.terms.shape
            total += level
            terms[:depths, :rows] += level[self._paths[:depths, :rows]] * each.terms
        return Position(total / len(positions), terms / total[self._paths])

    def on_reference(self, position: Position) -> Position:
        level, terms = extended(position.level, self._origin), padded(position.terms, self._paths.shape)
        if self._reference is None:
            return Position(100 * level, terms)
        return Position(100 * level / self._reference.level, terms - self._reference.terms)

    def figure(self, position: Position) -> Figure:
        return self._linearised(position.level, position.terms, position.level)

    def changes(self, now: Position, then: Position) -> tuple[Figure, Figure]:
        """In points, and in percent."""
        ratio = now.level / then.level
        in_points = now.terms - then.terms / ratio[self._paths]
        return (
            self._linearised(now.level - then.level, in_points, now.level),
            self._linearised(100 * (ratio - 1), now.terms - then.terms, 100 * ratio),
        )

    def _linearised(self, estimate: Floats, terms: Floats, factor: Floats) -> Figure:
        """A figure whose error is `factor` times the sum of a node's `terms`."""
        codes, nodes, squares = self._linked.codes, self._paths.ravel(), terms.ravel() ** 2
        variance = group_sum(nodes, squares, len(estimate))[codes]
        # Few degrees of freedom where a few units carry the variance.
        freedom = divide(2 * variance**2, group_sum(nodes, squares**2, len(estimate))[codes])
        error = factor[codes] * np.sqrt(variance)
        return Figure(self._linked.basket.names, estimate[codes], error, np.maximum(freedom, 2.0))
