"""What the respondents show of a unit's level and growth, in ways that no single one of them can sway.

A unit is left out of the sums for its own figure, so the respondents' errors show how far off a guess is.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_count, group_sum, order_in_groups

ENOUGH_PEERS = 3
_TINY_BASE = 0.1
"""Of the stratum's median value for a unit's size."""
_FAR_AHEAD = 3
"""The largest value for a unit's size counts as at most this many times the next."""
_WIDTH, _STEP = 2.0, 0.25
"""Of the normal kernel in the logarithm of the size, and of the grid that it is summed on."""
_PRIOR_PEERS = 2
"""A ratio among units of about one size leans on the stratum's as if on this many more of them."""
_PEERS_FOR_SLOPE, _MOST_TILT = 10, 0.5
"""A trend with size needs this many peers, and moves a level by at most this share."""


@dataclass(frozen=True)
class Peers:
    """One occasion's units. Those of weight 0 are no peers, but get their figures like the rest."""

    stratum: Ints
    """Codes from 0."""
    size: Floats
    weight: Floats

    def level_overall(self, values: Floats) -> Floats:
        """Value per unit of size in all strata together."""
        return ratio_of_others(self.weight * self._reined_in(values), self.weight * self.size)

    def level_in_stratum(self, values: Floats) -> Floats:
        """Value per unit of size among the peers of about its size; NaN where the stratum cannot show it."""
        values, is_peer = self._reined_in(values), self.weight > 0
        top, bottom = self.weight * values, self.weight * self.size
        others = group_count(self.stratum[bottom > 0], self._count)[self.stratum] - (bottom > 0)
        own = ratio_of_others(top, bottom, self.stratum)
        # One or two peers can show a stratum's level, unless it is zero, but not how sure that is.
        few = np.where((others > 0) & (own != 0), own, np.nan)
        level = np.where(others >= ENOUGH_PEERS, _towards_overall(top, bottom, self.stratum), few)
        return self._tilted(self._nearby(values * is_peer, self.size * is_peer, level, self.size), values)

    def share_nearby(self, part: Bools, whole: Bools, amount: Floats) -> Floats:
        """The share that a `part` has in the `amount` of the `whole`'s other units of about that size."""
        top, bottom = amount * part, amount * whole
        return self._nearby(top, bottom, _towards_overall(top, bottom, self.stratum), amount)

    def growth(self, before: Floats, now: Floats) -> Floats:
        """The change as a share of the absolute value before, which is NaN where there is none."""
        base = np.abs(np.nan_to_num(before))
        per_size = np.where(base > 0, divide(base, self.size, np.nan), np.nan)
        usable = (self.weight > 0) & (per_size >= _TINY_BASE * medians(per_size, self.stratum, 1))
        if usable.sum() < ENOUGH_PEERS:
            return np.zeros(len(base))
        rates = divide(now - before, base)
        lowest, highest = np.sort(rates[usable])[[1, -2]]
        bottom = self.weight * base * usable
        return _towards_overall(bottom * np.clip(rates, lowest, highest), bottom, self.stratum)

    @property
    def _count(self) -> int:
        return int(self.stratum.max()) + 1

    def _nearby(self, top: Floats, bottom: Floats, prior: Floats, own: Floats) -> Floats:
        """Σ K top / Σ K bottom over the rest of the stratum, leaning on `prior` as its `own` weighs."""
        place, kernel = self._grid

        def smoothed(amounts: Floats) -> Floats:
            table = group_sum(place, amounts, self._count * len(kernel)).reshape(-1, len(kernel))
            return np.asarray((table @ kernel).ravel()[place] - amounts)

        mass = smoothed(bottom)
        return prior + divide(smoothed(top) - prior * mass, mass + _PRIOR_PEERS * own)

    def _tilted(self, level: Floats, values: Floats) -> Floats:
        """The levels, moved by their misses' trend in the logarithm of the size, as far as it beats chance.

        A kernel flattens a trend, which is a bias where small units refuse more often than large ones.
        """
        expected = np.nan_to_num(level) * self.size
        mass = self.weight * np.abs(expected)
        if np.count_nonzero(mass) < _PEERS_FOR_SLOPE:
            return level
        steps = self._grid[0]
        middle = divide(group_sum(self.stratum, mass * steps, 1), group_sum(self.stratum, mass, 1))
        offset = (steps - middle[self.stratum]).round(6)
        top, bottom = self.weight * (values - expected) * offset * (mass > 0), mass * offset**2
        slope = ratio_of_others(top, bottom) * credibility(top, bottom, np.zeros_like(steps), 0.0)
        # The trend is not followed beyond the peers.
        tilt = slope * np.clip(offset, offset[mass > 0].min(), offset[mass > 0].max())
        return np.asarray(level + np.abs(level) * np.clip(tilt, -_MOST_TILT, _MOST_TILT))

    @cached_property
    def _grid(self) -> tuple[Ints, Floats]:
        """Each unit's place in a table of strata by steps of size, and the kernel between the steps."""
        below_largest = np.log(divide(self.size.max(), self.size, 1.0))
        step = np.rint(below_largest / _STEP).astype(np.int64)
        points = np.arange(step.max() + 1) * _STEP / _WIDTH
        return self.stratum * len(points) + step, np.exp(-((points[:, None] - points) ** 2) / 2)

    def _reined_in(self, values: Floats) -> Floats:
        """One unit error would otherwise set the level for every nonrespondent."""
        per_size = np.abs(divide(values, self.size)) * (self.weight > 0)
        if np.count_nonzero(per_size) < ENOUGH_PEERS:
            return values
        limit = _FAR_AHEAD * np.partition(per_size, -2)[-2] * self.size
        peers = group_count(self.stratum[per_size > 0], self._count)[self.stratum]
        return np.where(peers > 1, np.clip(values, -limit, limit), values)


def medians(values: Floats, groups: Ints, enough: int) -> Floats:
    """For each unit, the median of its group's known values, or of all if the group has too few."""
    known = ~np.isnan(values) & (groups >= 0)
    if not known.any():
        return np.full(len(values), np.nan)
    ordered = values[known][order_in_groups(groups[known], values[known])]
    counts = group_count(groups[known], groups.max() + 1)
    start, last = np.cumsum(counts) - counts, len(ordered) - 1
    low, high = (ordered[np.clip(start + k // 2, 0, last)] for k in (counts - 1, counts))
    return np.where(counts >= enough, (low + high) / 2, np.median(ordered))[groups]


def ratio_of_others(top: Floats, bottom: Floats, group: Ints | None = None) -> Floats:
    """For each unit, Σ top / Σ bottom over the rest of its group; 0 if there is no rest."""
    if group is None:
        return divide(top.sum() - top, bottom.sum() - bottom)
    return divide(group_sum(group, top, 1)[group] - top, group_sum(group, bottom, 1)[group] - bottom)


def credibility(top: Floats, bottom: Floats, group: Ints, expected: float, doubt: Ints | int = 1) -> Floats:
    """How far to believe that the ratio in each unit's group is not `expected`: 1 - doubt × variance / gap².

    The variance is the jackknife's, which is as large as the gap when one unit makes it.
    """
    member = bottom > 0
    count, ratio = group_sum(group, member, 1), divide(group_sum(group, top, 1), group_sum(group, bottom, 1))
    squares = group_sum(group, member * (ratio_of_others(top, bottom, group) - ratio[group]) ** 2, 1)
    noise = divide(squares, (ratio - expected) ** 2, 1.0)
    return np.where(count[group] >= ENOUGH_PEERS, np.maximum(1 - doubt * noise[group], 0), 0.0)


def _towards_overall(top: Floats, bottom: Floats, stratum: Ints) -> Floats:
    believed = credibility(top, bottom, stratum, float(divide(top.sum(), bottom.sum())))
    return believed * ratio_of_others(top, bottom, stratum) + (1 - believed) * ratio_of_others(top, bottom)
