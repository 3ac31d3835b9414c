"""Finding the units that are so large that they must be taken."""

import numpy as np

from occasio.methods.arrays import (
    Floats,
    Ints,
    divide,
    group_count,
    group_sum,
    order_in_groups,
    positions_where,
    rank_in_group,
)

DEFAULT_THRESHOLD = 0.999
# Lets 3 * 0.1 / (0.1 + 0.1 + 0.1) count as 1.
ROUNDING_TOLERANCE = 1e-12
# Units down to this share of the present bar are ranked, since the bar falls as units are taken.
_MARGIN = 0.6


def find_take_all(
    size: Floats, strata: Ints, n: Ints, total: Floats, threshold: float
) -> tuple[Ints, Floats]:
    """The positions of the take-all units, and each stratum's size without them.

    Goes down each stratum from its largest unit, ties by position, for as long as
    `(n - taken) * size / remaining size` reaches `threshold`. Units of size zero are passed over,
    and `total` is each stratum's size. Only units near the bar are sorted, never the frame.
    """
    level = threshold * (1 - ROUNDING_TOLERANCE)
    cut = _MARGIN * divide(level * total, n, np.inf)
    while True:
        large = positions_where(lambda piece: size[piece] > cut.take(strata[piece]), len(size))
        large = large[order_in_groups(strata[large], -size[large])]
        codes = strata[large]
        rank = rank_in_group(codes, len(n))
        small_total = _total_without(large, size, strata, total)
        remaining = small_total[codes] + _sums_to_end(size[large], codes)
        fails = (n[codes] - rank) * size[large] < level * remaining
        ranked = group_count(codes, len(n))
        taken = ranked.copy()
        np.minimum.at(taken, codes[fails], rank[fails])
        bar = divide(level * small_total, n - taken, np.inf)
        unfinished = (taken == ranked) & (taken < n) & (small_total > 0) & (bar <= cut) & (cut > 0)
        if not unfinished.any():
            is_taken = rank < taken[codes]
            left = small_total + group_sum(codes[~is_taken], size[large[~is_taken]], len(n))
            return large[is_taken], left
        cut[unfinished] = bar[unfinished] * _MARGIN**2


def _total_without(units: Ints, size: Floats, strata: Ints, total: Floats) -> Floats:
    rest = total - group_sum(strata[units], size[units], len(total))
    if (rest >= 0.01 * total).all():
        return rest
    # Subtraction loses digits where a few units hold nearly all of a stratum.
    others = size.copy()
    others[units] = 0
    return group_sum(strata, others, len(total))


def _sums_to_end(values: Floats, sorted_groups: Ints) -> Floats:
    """Each value plus those after it in its group; one cumulative sum would mix the groups' scales."""
    sums, step = values.copy(), 1
    while (same := sorted_groups[step:] == sorted_groups[:-step]).any():
        sums[:-step] += np.where(same, sums[step:], 0.0)
        step *= 2
    return sums
