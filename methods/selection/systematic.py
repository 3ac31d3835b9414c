"""Systematic sampling with probability proportional to size, from a randomly ordered list."""

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from occasio.methods.arrays import Ints, order_in_groups, rank_in_group, uniforms
from occasio.methods.selection.design import Design, Sample, TakeAllOptions, make_design, sample_of


def randomized_systematic(
    size: ArrayLike,
    n: ArrayLike,
    *,
    strata: ArrayLike | None = None,
    rng: np.random.Generator | int | None = None,
    **take_all: Unpack[TakeAllOptions],
) -> Sample:
    """Shuffle each stratum, lay its π end to end, and take the units at a random start plus 0, 1, 2, ...

    This is the design of Knottnerus (2009). Its inclusion probabilities are exact, and it uses no PRNs.

    >>> randomized_systematic([1] * 77, 10, rng=1).units.size
    10
    """
    design = make_design(size, n, strata=strata, **take_all)
    return sample_of(design, select_systematic(design, np.random.default_rng(rng)))


def select_systematic(design: Design, rng: np.random.Generator) -> Ints:
    """The take-some units of a randomized systematic sample, in no particular order."""
    units = np.flatnonzero(~design.take_all)
    shuffled = units[order_in_groups(design.strata[units], uniforms(rng, len(units)))]
    edges = np.concatenate([[0.0], np.cumsum(design.probability[shuffled])])
    n, count = design.take_some_n, design.take_some_count
    first = np.cumsum(count) - count
    codes = np.repeat(np.arange(len(n)), n)
    step = rank_in_group(codes, len(n))
    points = (edges[first] + uniforms(rng, len(n)))[codes] + step
    hit = np.searchsorted(edges, points, side="right") - 1
    # Rounding can push a point past its stratum's end, or put two in a unit whose π is nearly 1.
    # Such a point moves to the neighbouring unit, so that there are always n distinct units.
    hit = np.clip(hit, first[codes] + step, (first + count - n)[codes] + step)
    rank = np.arange(len(hit))
    return shuffled[np.maximum.accumulate(hit - rank) + rank]
