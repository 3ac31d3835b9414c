"""What a sampling method returns."""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from occasio.methods.arrays import Bools, Floats, Ints
from occasio.methods.selection.design import Design


class TakeAllOptions(TypedDict, total=False):
    """The keyword arguments that every public sampling function passes on to its design."""

    force: ArrayLike | None
    take_all_probability: float
    take_all_size: float | None


@dataclass(frozen=True)
class Sample:
    """The selected units' positions in ascending order, and a value for each of them."""

    units: Ints
    inclusion_probability: Floats
    weight: Floats
    """The design weight: the sum of `weight * y` estimates the total."""
    take_all: Bools
    shortfall: Ints
    """For each stratum, how many more units were asked for than it has."""


def sample_of(design: Design, take_some: Ints) -> Sample:
    """The take-all units joined to the selected take-some units, each weighted by 1 / π."""
    selected = design.take_all.copy()
    selected[take_some] = True
    units = np.flatnonzero(selected)
    probability = design.probability_of(units)
    return Sample(units, probability, 1 / probability, design.take_all[units], design.shortfall)
