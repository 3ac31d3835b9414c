"""What each sampled unit stands for: its size in the basket over π, calibrated to its stratum."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from occasio.methods.arrays import Bools, DesignError, Floats, Ints, divide, group_sum, locate
from occasio.methods.prices.basket import Basket, unit_numbers
from occasio.methods.selection.design import Sample


@dataclass(frozen=True)
class FrameSample:
    """A period's frame, and the sample that was drawn from it."""

    frame: ArrayLike
    """The numbers of the frame's units. `sample.units` are positions in it."""
    sample: Sample
    strata: ArrayLike | None = None
    """The stratum of each unit on the frame, numbered from 0."""
    out_of_scope: ArrayLike = ()
    """The numbers of the sampled units that were found dead or out of scope."""


@dataclass(frozen=True)
class Sampled:
    """A value for each sampled unit, apart from `stratum_size`."""

    key: Ints
    cell: Ints
    """-1 for a unit that is not in the basket."""
    weight: Floats
    """Size over π, before calibration."""
    probability: Floats
    stratum: Ints
    take_some: Bools
    in_scope: Bools
    stratum_size: Floats
    """The basket's size of each stratum's take-some units on the period's frame."""


def census_of(units: Ints) -> FrameSample:
    ones, count = np.ones(len(units)), len(units)
    return FrameSample(units, Sample(np.arange(count), ones, ones, ones > 0, np.zeros(1, dtype=np.int64)))


def in_basket(drawn: FrameSample, basket: Basket) -> Sampled:
    """Sizes are the basket's, whatever the period's frame says. A unit born since has none."""
    frame, sample = unit_numbers(drawn.frame), drawn.sample
    strata = _strata(drawn, frame)
    if len(strata) != len(frame) or sample.units.max(initial=-1) >= len(frame):
        cause = "the sample or the strata do not fit the frame"
        raise DesignError(cause, "Give the frame that was drawn from.")
    place = locate(frame, basket.units)
    size = np.append(basket.size, 0.0)[place]
    by_chance = size.copy()
    by_chance[sample.units[sample.take_all]] = 0.0
    key = frame[sample.units]
    return Sampled(
        key=key,
        cell=np.append(basket.cell, -1)[place[sample.units]],
        weight=size[sample.units] * sample.weight,
        probability=np.minimum(sample.inclusion_probability, 1.0),
        stratum=strata[sample.units],
        take_some=~sample.take_all,
        in_scope=locate(key, unit_numbers(drawn.out_of_scope)) < 0,
        stratum_size=group_sum(strata, by_chance, strata.max(initial=0) + 1),
    )


def strata_on_frame(drawn: FrameSample, keys: Ints) -> Ints:
    """The strata of those of the units that are on the period's frame."""
    frame = unit_numbers(drawn.frame)
    place = locate(keys, frame)
    return _strata(drawn, frame)[place[place >= 0]]


def _strata(drawn: FrameSample, frame: Ints) -> Ints:
    return np.zeros_like(frame) if drawn.strata is None else unit_numbers(drawn.strata, "strata")


def g_weight(sampled: Sampled, accounted_for: Bools) -> Floats:
    """The factor on each unit's weight with which those `accounted_for` make up their stratum's size."""
    counted = sampled.weight * (sampled.take_some & accounted_for)
    factor = divide(sampled.stratum_size, group_sum(sampled.stratum, counted, len(sampled.stratum_size)), 1.0)
    return np.where(sampled.take_some, factor[sampled.stratum], 1.0)
