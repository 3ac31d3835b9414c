"""Spreading the births that a renewed frame brings over the periods in which they were missed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Floats, Ints


@dataclass(frozen=True)
class Renewal:
    """A new frame taking over. Periods are numbered consecutively."""

    start: int
    """The period that the old frame dates from."""
    end: int
    """The period that the new frame dates from."""
    factor: float | None
    """k: the new frame's size over that of its units that the old one listed. None if that is not births."""

    @property
    def served(self) -> int:
        return self.end - self.start


def expected_rate(renewals: Sequence[Renewal], life: int, first_rate: float) -> float:
    """The growth by births in a period, as a logarithm, over the last `life` periods that renewals cover.

    With frames that each serve `life` periods, that is the last frame's. `first_rate` fills what they lack.
    """
    growth, covered = 0.0, 0
    for renewal in reversed(renewals):
        if renewal.factor is not None and covered < life:
            growth, covered = growth + float(np.log(renewal.factor)), covered + renewal.served
    return (growth + max(life - covered, 0) * first_rate) / max(life, covered)


def link_factors(
    periods: Ints, first: int, renewals: Sequence[Renewal], life: int, first_rate: float
) -> Floats:
    """k^(m/M) for a period that is m into a frame that serves M. The first frame dates from `first`.

    The open frame has no k yet, and takes the expected rate.

    >>> link_factors(np.arange(4), 0, [Renewal(0, 2, 1.21)], life=2, first_rate=0).round(2)
    array([1. , 1.1, 1. , 1.1])
    """
    rates = [
        expected_rate(renewals[:place], life, first_rate)
        if each.factor is None
        else np.log(each.factor) / each.served
        for place, each in enumerate(renewals)
    ]
    rates.append(expected_rate(renewals, life, first_rate))
    starts = np.array([first, *(each.end for each in renewals)])
    frame = np.searchsorted(starts, periods, side="right") - 1
    factors: Floats = np.exp(np.array(rates)[frame] * (periods - starts[frame]))
    return factors
