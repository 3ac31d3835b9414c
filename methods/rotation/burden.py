"""Measures of how often units are asked.

Each takes samples as arrays whose last axis runs over the units. With 1 for a sampled unit and 0 for the
rest, a measure is what happened. With the inclusion probabilities, it is what independent draws would be
expected to give, since every measure is a sum of products in which no sample occurs twice.
"""

from collections.abc import Iterable

import numpy as np

from occasio.methods.arrays import Floats


def in_any(samples: Iterable[Floats]) -> Floats:
    """For each unit, whether it is in at least one of the samples."""
    in_none: Floats = np.ones(1)
    for sample in samples:
        in_none = in_none * (1 - sample)
    return 1 - in_none


def in_exactly(samples: Iterable[Floats]) -> list[Floats]:
    """The number of units that are in exactly one of the samples, in exactly two, and so on.

    >>> in_exactly([np.array([1.0, 1.0, 0.0]), np.array([0.5, 0.0, 0.5])])
    [np.float64(2.0), np.float64(0.5)]
    """
    times: list[Floats] = [np.ones(1)]
    nobody = np.zeros(1)
    for sample in samples:
        pairs = zip([*times, nobody], [nobody, *times], strict=True)
        times = [same * (1 - sample) + one_fewer * sample for same, one_fewer in pairs]
    return [units.sum(axis=-1) for units in times[1:]]


def only_in(sample: Floats, other: Floats) -> Floats:
    """For each unit, whether it is in the first sample and not the other: it has joined, or it has left."""
    return sample * (1 - other)
