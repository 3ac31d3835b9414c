"""Whether a column's values are a copy, a code for blanks or in another unit.

Each check measures the present step from file to file against the series' earlier steps.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import bdtr, bdtrc

from occasio.methods.arrays import Bools, Floats
from occasio.tasks.review.gate.stored_files import Values

_FEWEST_PAIRS = 5
BY_CHANCE = 0.001
_NEARLY_ALL = 0.75
_STICKY_CHANGED = 0.1
"""The share of prices or stocks that is taken to change in a period, until the series shows its own."""
_FEWEST_CONSTANTS, _SHARE_OF_CONSTANTS = 3, 0.05
_LEAST_EXPECTED, _TIMES_THE_EXPECTED = 0.01, 3
_FACTOR_AT_FIRST, _FACTOR_AFTER_A_YEAR = 1.3, 1.1
_BEYOND_THE_LARGEST = 1.5
_SPREADS = 1.5


@dataclass(frozen=True)
class Seen:
    count: int
    out_of: int
    value: float = np.nan
    """The constant or the factor."""


@dataclass(frozen=True)
class ColumnHistory:
    """A column in the periods before, oldest first."""

    earlier: Sequence[Values]
    is_sticky: bool
    """Prices and stocks often stay as they were."""
    periods_per_year: int

    def repeats(self, now: Values, other: Values) -> Seen | None:
        """Nearly all values are the other file's, and far fewer have changed than usually do."""
        values, changed = _changes(*now.beside(other))
        # Small counts and round prices agree by chance, so each distinct value is one piece of evidence.
        if changed.sum() > (1 - _NEARLY_ALL) * len(values) or (n := len(np.unique(values))) < _FEWEST_PAIRS:
            return None
        share, usual = changed.mean(), self._usually_changed
        is_few = share <= usual * (0.1 if self.is_sticky else 1 - _NEARLY_ALL)
        unlikely = bdtr(round(share * n), n, min(usual, 0.95)) < BY_CHANCE
        return Seen(int((~changed).sum()), len(values)) if is_few and unlikely else None

    def takes_a_constant(self, now: Values, before: Values) -> Seen | None:
        """Many units that were far from one value have it now, as when blanks are exported as 0 or -9."""
        negative = now.value[now.value < 0]
        if len(negative) >= _FEWEST_CONSTANTS and np.ptp(negative) == 0:
            return Seen(len(negative), len(now.value), negative[0])
        values, previous = now.beside(before)
        constants, counts = np.unique(values[_is_far(previous, values)], return_counts=True)
        commonest = np.argsort(-counts)[:3]
        for constant, count in zip(constants[commonest], counts[commonest], strict=True):
            steady = int(_is_far(previous, constant).sum())
            if count < max(_FEWEST_CONSTANTS, _SHARE_OF_CONSTANTS * steady):
                continue
            rates = [
                (new[far] == constant).mean()
                for new, old in self._steps
                if (far := _is_far(old, constant)).any()
            ]
            # Where the value was common before, units come and go from it.
            expected = max(_LEAST_EXPECTED, np.median(rates or [0]), (before.value == constant).mean())
            is_unlikely = bdtrc(count - 1, steady, expected) < BY_CHANCE
            if is_unlikely and count >= _TIMES_THE_EXPECTED * expected * steady:
                return Seen(int(count), steady, constant)
        return None

    def moves_by_a_factor(self, now: Values, before: Values) -> Seen | None:
        """Most values have moved further, in one direction, than the median has in any earlier step."""
        moves = _log_moves(*now.beside(before))
        if len(moves) < _FEWEST_PAIRS or abs(middle := np.median(moves)) < np.log(_FACTOR_AFTER_A_YEAR):
            return None
        shown = [each for step in self._steps if len(each := _log_moves(*step)) >= _FEWEST_PAIRS]
        knows_the_seasons = len(shown) >= max(self.periods_per_year, 3)
        bound = max(
            np.log(_FACTOR_AFTER_A_YEAR if knows_the_seasons else _FACTOR_AT_FIRST),
            _BEYOND_THE_LARGEST * max((abs(np.median(each)) for each in shown), default=0),
            # Where the units' own moves are wide, the series' are too.
            _SPREADS * np.median([_spread(each) for each in shown or [moves]]),
        )
        beyond = int((moves * np.sign(middle) > bound).sum())
        return Seen(beyond, len(moves), np.exp(middle)) if 2 * beyond > len(moves) else None

    @cached_property
    def _steps(self) -> list[tuple[Floats, Floats]]:
        return [later.beside(earlier) for earlier, later in pairwise(self.earlier)]

    @cached_property
    def _usually_changed(self) -> float:
        """A step in which no flow changed may have been a copy itself, and shows nothing."""
        changes = (_changes(*step)[1] for step in self._steps)
        shares = [each.mean() for each in changes if each.any() or (self.is_sticky and len(each))]
        return float(np.median(shares or [_STICKY_CHANGED if self.is_sticky else 1.0]))


def _changes(values: Floats, others: Floats) -> tuple[Floats, Bools]:
    """Without the zeros, which stay so. Another format may have rounded the last digits."""
    given = (values != 0) & (others != 0)
    return values[given], ~np.isclose(values[given], others[given], rtol=1e-6, atol=0)


def _is_far(values: Floats, other: Floats | float) -> Bools:
    """Under half, over twice, or of another sign."""
    return np.asarray(2 * np.abs(values - other) > np.maximum(np.abs(values), np.abs(other)))


def _log_moves(values: Floats, previous: Floats) -> Floats:
    alike = values * previous > 0
    return np.asarray(np.log(values[alike] / previous[alike]))


def _spread(moves: Floats) -> float:
    """A robust standard deviation."""
    return float(1.4826 * np.median(np.abs(moves - np.median(moves))))
