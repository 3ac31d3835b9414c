"""Each unit's chance of being observed on exactly a given set of occasions.

A set is a bit mask, with bit t for the panel's column t. The draw is treated as Poisson.
"""

from collections.abc import Sequence

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, group_sum
from occasio.methods.rotation.windows import Lane


def pattern_of(observed: Bools) -> Ints:
    """The bit mask of each row."""
    pattern: Ints = observed @ (1 << np.arange(observed.shape[-1]))
    return pattern


def pattern_probabilities(
    offset: Floats, probability: Floats, rate: Floats, persistence: float, lanes: Sequence[Lane] | None = None
) -> Floats:
    """Units by sets. A unit is sampled when its PRN lies on the arc `[offset, offset + probability)`.

    It then responds at `rate`: by one lasting disposition with chance `persistence`, and otherwise
    independently on each occasion. `lanes` has each occasion's lane, within which its arcs wrap round;
    by default that is the whole circle.
    """
    occasions = offset.shape[1]
    pieces, lengths = _cut_circle(offset, probability, lanes or [Lane()] * occasions)
    sampled = _tabulate(pieces, lengths, occasions)
    if (rate == 1).all():
        return sampled
    lasting = np.zeros_like(sampled)
    if persistence > 0:
        levels = np.pad(np.sort(rate, axis=1), ((0, 0), (1, 1)), constant_values=(0, 1))
        for step in range(occasions + 1):
            responds = pattern_of(rate > levels[:, [step]])
            chance = levels[:, [step + 1]] - levels[:, [step]]
            lasting += _tabulate(pieces & responds[:, None], lengths * chance, occasions)
    return persistence * lasting + (1 - persistence) * _thin(sampled, rate)


def estimate_persistence(sampled: Bools, observed: Bools, rate: Floats) -> float:
    """The share of lasting response that matches how often units respond twice running."""
    twice = sampled[:, 1:] & sampled[:, :-1]
    earlier, later = rate[:, :-1][twice], rate[:, 1:][twice]
    independent, lasting = (earlier * later).sum(), np.minimum(earlier, later).sum()
    if lasting - independent < 1e-9:
        return 0.0
    seen = (observed[:, 1:] & observed[:, :-1])[twice].sum()
    return float(np.clip((seen - independent) / (lasting - independent), 0, 1))


def _cut_circle(offset: Floats, probability: Floats, lanes: Sequence[Lane]) -> tuple[Ints, Floats]:
    """The pieces between the arcs' ends: the set of arcs that covers each, and its length."""
    fronts = [lane.front(offset[:, t], probability[:, t]) for t, lane in enumerate(lanes)]
    edges = {edge % 1 for lane in lanes if lane.share < 1 for edge in (lane.start, lane.start + lane.share)}
    ends = np.sort(np.column_stack([offset, *fronts, *(np.full(len(offset), at) for at in edges)]), axis=1)
    lengths = np.diff(ends, axis=1, append=ends[:, :1] + 1)
    middles = ends + lengths / 2
    pieces = np.zeros(ends.shape, dtype=np.int64)
    for t, lane in enumerate(lanes):
        pieces |= (lane.distance(middles, offset[:, [t]]) < probability[:, [t]]) << t
    return pieces, lengths


def _tabulate(patterns: Ints, chances: Floats, occasions: int) -> Floats:
    cells = patterns + (np.arange(len(patterns)) << occasions)[:, None]
    return group_sum(cells.ravel(), chances.ravel(), len(patterns) << occasions).reshape(len(patterns), -1)


def _thin(table: Floats, rate: Floats) -> Floats:
    thinned = table.copy()
    for t in range(rate.shape[1]):
        by_bit = thinned.reshape(len(table), -1, 2, 1 << t)
        lost = by_bit[:, :, 1] * (1 - rate[:, t, None, None])
        by_bit[:, :, 1] -= lost
        by_bit[:, :, 0] += lost
    return thinned
