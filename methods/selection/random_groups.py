"""The random group method of Rao, Hartley and Cochran (1962)."""

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from occasio.methods.arrays import Floats, Ints, divide, group_sum, rank_in_group, uniforms
from occasio.methods.selection.design import Design, Sample, TakeAllOptions, make_design, sample_of


def rao_hartley_cochran(
    size: ArrayLike,
    n: ArrayLike,
    *,
    strata: ArrayLike | None = None,
    rng: np.random.Generator | int | None = None,
    **take_all: Unpack[TakeAllOptions],
) -> Sample:
    """Split each stratum at random into `n` groups, and draw one unit from each in proportion to size.

    Take-all units are set aside first and count towards `n`. Groups differ by at most one unit.
    `weight` is the group's size over the unit's, P / p. `inclusion_probability` is p / P, which is
    exact given the groups; its mean over all groupings has no closed form.

    >>> rao_hartley_cochran([1, 1, 1, 1, 1, 1], 2, rng=1).weight
    array([3., 3.])
    """
    return draw_random_groups(make_design(size, n, strata=strata, **take_all), np.random.default_rng(rng))


def draw_random_groups(design: Design, rng: np.random.Generator) -> Sample:
    """The sample of a planned design."""
    free = np.flatnonzero(~design.take_all)
    chosen, group_size = one_from_each_group(design.size[free], design.strata[free], design.take_some_n, rng)
    sample = sample_of(design, free[chosen])
    weight = np.ones(len(sample.units))
    weight[~sample.take_all] = group_size / design.size[free[chosen]]
    return Sample(sample.units, 1 / weight, weight, sample.take_all, sample.shortfall)


def one_from_each_group(size: Floats, strata: Ints, n: Ints, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """The selected positions in ascending order, and the size of each one's group.

    A stratum that has units needs an `n` from 1 to their number.
    """
    shuffled = np.argsort(strata + uniforms(rng, len(size)) / 2, kind="stable")
    codes = strata[shuffled]
    group = np.empty(len(size), dtype=np.int64)
    group[shuffled] = (np.cumsum(n) - n)[codes] + rank_in_group(codes, len(n)) % n[codes]
    # Of exponential clocks whose rates are the sizes, each rings first in proportion to its size.
    clock = -np.log1p(-uniforms(rng, len(size))) / size
    earliest = np.full(n.sum(), np.inf)
    np.minimum.at(earliest, group, clock)
    first = np.flatnonzero(clock == earliest[group])
    chosen = np.sort(first[np.unique(group[first], return_index=True)[1]])
    return chosen, group_sum(group, size, len(earliest))[group[chosen]]


def variance_multiplier(unit_count: Ints, n: Ints) -> Floats:
    """What turns `sum of P (y / p - estimate)²` into the unbiased variance estimate, for each stratum.

    One group has no such estimate, and gets its finite population correction.
    """
    count = unit_count.astype(np.float64)
    small, larger_groups = np.divmod(count, np.maximum(n, 1))
    squares = n * small**2 + larger_groups * (2 * small + 1)
    return np.where(n > 1, divide(squares - count, count**2 - squares), divide(count - 1, count))
