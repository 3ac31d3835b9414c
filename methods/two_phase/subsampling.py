"""The three ways to choose the matched part from the base's draws, and how the choice is recorded."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from occasio.methods.arrays import Floats, Ints, divide, group_count, group_sum, uniforms
from occasio.methods.selection.order_sampling import first_in_order
from occasio.methods.selection.random_groups import one_from_each_group, variance_multiplier
from occasio.methods.selection.with_replacement import count_hits


class Part(IntEnum):
    """What a row is. The first three have a row for each take-some draw of the base."""

    GONE = 0
    """The unit has left the frame, or is now take-all."""
    RESTING = 1
    MATCHED = 2
    UNMATCHED = 3
    ENTRANT = 4
    """A draw from the units that the base could not have had as take-some: births, above all."""


class Detail(IntEnum):
    """The columns of `detail`. Those from `CALIBRATION` on are 0 except in matched rows."""

    MEASURE = 0
    """The measure of size by which the row was drawn from its frame."""
    FACTOR = 1
    """The variance factor of that draw."""
    PORTION = 2
    """The share of its stratum's direct estimate that the row's part supplies."""
    CALIBRATION = 3
    """The base size of the stratum's continuing units, over the base's estimate of it."""
    EXPANSION = 4
    SUBSAMPLE_SHARE = 5
    SUBSAMPLE_FACTOR = 6


# A unit that reported next to nothing and then recovers would otherwise get an enormous weight.
STEERING_FLOOR = 0.1


@dataclass(frozen=True)
class Subsample:
    """The chosen draws. With `z` their expanded values, `sum of factor * (z - share * sum of z)²` is
    unbiased for the variance that subsampling adds."""

    chosen: Ints
    expansion: Floats
    share: Floats
    factor: Floats


Subsampler = Callable[[Floats, Ints, Ints, np.random.Generator], Subsample]
"""Takes the draws' measures of size and strata, and how many to choose in each stratum."""


def simple_random(measure: Floats, strata: Ints, m: Ints, rng: np.random.Generator) -> Subsample:
    """Equal probabilities, without replacement."""
    chosen = first_in_order(np.arange(len(strata)), uniforms(rng, len(strata)), strata, m)
    n, taken = group_count(strata, len(m))[strata[chosen]], m[strata[chosen]]
    return Subsample(chosen, n / taken, 1 / taken, (1 - taken / n) * taken / np.maximum(taken - 1, 1))


def with_replacement(measure: Floats, strata: Ints, m: Ints, rng: np.random.Generator) -> Subsample:
    """In proportion to the measure, with replacement."""
    chosen, hits = count_hits(measure, strata, m, rng)
    codes = strata[chosen]
    share = hits / m[codes]
    expansion = share * group_sum(strata, measure, len(m))[codes] / measure[chosen]
    multiplier = (group_count(strata, len(m)) > 1) / np.maximum(m - 1, 1)
    return Subsample(chosen, expansion, share, multiplier[codes] / share)


def random_groups(measure: Floats, strata: Ints, m: Ints, rng: np.random.Generator) -> Subsample:
    """One draw from each of `m` random groups, in proportion to the measure."""
    chosen, group_measure = one_from_each_group(measure, strata, m, rng)
    codes = strata[chosen]
    share = group_measure / group_sum(strata, measure, len(m))[codes]
    multiplier = variance_multiplier(group_count(strata, len(m)), m)
    return Subsample(chosen, group_measure / measure[chosen], share, multiplier[codes] / share)


def steering_values(values: Floats, size: Floats, weight: Floats, strata: Ints) -> Floats:
    """The base's responses made positive: what its size predicts stands in for any other."""
    usable = np.isfinite(values) & (values > 0)
    total = group_sum(strata, np.where(usable, weight * values, 0.0), 1)
    predicted = size * divide(total, group_sum(strata, usable * weight * size, 1), 1.0)[strata]
    return np.where(usable, np.maximum(values, STEERING_FLOOR * predicted), predicted)
