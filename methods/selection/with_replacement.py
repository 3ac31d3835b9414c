"""Sampling in proportion to size, with replacement."""

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from occasio.methods.arrays import Floats, Ints, group_count, group_sum, uniforms
from occasio.methods.selection.design import Design, Sample, TakeAllOptions, make_design, sample_of


def pps_with_replacement(
    size: ArrayLike,
    n: ArrayLike,
    *,
    strata: ArrayLike | None = None,
    rng: np.random.Generator | int | None = None,
    **take_all: Unpack[TakeAllOptions],
) -> Sample:
    """Make `n` independent draws in each stratum, in proportion to size.

    Take-all units are set aside first and count towards `n`. A unit is listed once however often it
    is hit, so the sample may hold fewer than `n`. `weight` is Hansen and Hurwitz's, hits / (n p), and
    `inclusion_probability` is exact, 1 - (1 - p)^n.

    >>> float(pps_with_replacement([1, 1, 1, 1, 1, 1], 3, rng=1).weight.sum())
    6.0
    """
    return draw_with_replacement(make_design(size, n, strata=strata, **take_all), np.random.default_rng(rng))


def draw_with_replacement(design: Design, rng: np.random.Generator) -> Sample:
    """The sample of a planned design."""
    free = np.flatnonzero(~design.take_all)
    chosen, hits = count_hits(design.size[free], design.strata[free], design.take_some_n, rng)
    sample = sample_of(design, free[chosen])
    some = ~sample.take_all
    n = design.take_some_n[design.strata[free[chosen]]]
    probability, weight = sample.inclusion_probability.copy(), sample.weight.copy()
    probability[some] = -np.expm1(n * np.log1p(-probability[some] / n))
    weight[some] *= hits
    return Sample(sample.units, probability, weight, sample.take_all, sample.shortfall)


def count_hits(size: Floats, strata: Ints, n: Ints, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """The positions that were hit, in ascending order, and how often. A stratum with draws needs units."""
    order = np.argsort(strata, kind="stable")
    # Shares, not sizes, so that a stratum of small units is not lost in the sum of a large one.
    ends = np.cumsum((size / group_sum(strata, size, len(n))[strata])[order])
    count = group_count(strata, len(n))
    last = np.repeat(np.cumsum(count) - 1, n)
    first = last - np.repeat(count, n) + 1
    found = np.searchsorted(ends, ends[last] - 1 + uniforms(rng, len(last)), side="right")
    return np.unique(order[np.clip(found, first, last)], return_counts=True)
