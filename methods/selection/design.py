"""One occasion's design: who is take-all, and the inclusion probabilities of the rest."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from occasio.methods.arrays import Bools, DesignError, Floats, Ints, divide, group_count, group_sum
from occasio.methods.selection import arguments
from occasio.methods.selection.take_all import DEFAULT_THRESHOLD, find_take_all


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


def measure_of(size: Floats, power: float) -> Floats:
    """The measure of size, which the probabilities are in proportion to."""
    return size if power == 1 else size**power


@dataclass(frozen=True)
class Design:
    """The first three arrays have a value for each unit, and the others for each stratum."""

    size: Floats
    strata: Ints
    take_all: Bools
    unit_count: Ints
    take_all_count: Ints
    take_some_n: Ints
    """The take-some units to select."""
    take_some_size: Floats
    shortfall: Ints
    """How many more units were asked for than the stratum has."""
    take_some_measure: Floats
    size_power: float = 1.0

    @cached_property
    def measure(self) -> Floats:
        return measure_of(self.size, self.size_power)

    @property
    def stratum_count(self) -> int:
        return len(self.unit_count)

    @property
    def take_some_count(self) -> Ints:
        """The take-some units to select from."""
        return self.unit_count - self.take_all_count

    @cached_property
    def slope(self) -> Floats:
        """Each stratum's take-some inclusion probability per unit of the measure."""
        return divide(self.take_some_n, self.take_some_measure)

    @cached_property
    def probability(self) -> Floats:
        """Every unit's planned inclusion probability."""
        return self.probability_of(slice(None))

    def probability_of(self, units: Ints | slice) -> Floats:
        probability = self.slope[self.strata[units]]
        probability *= self.measure[units]
        probability[self.take_all[units]] = 1.0
        return probability

    def restricted_to(self, units: Ints) -> "Design":
        """The same design, listing only some of its units."""
        return replace(self, size=self.size[units], strata=self.strata[units], take_all=self.take_all[units])


class Planner:
    """Makes designs for one frame, for any sample sizes."""

    def __init__(
        self,
        size: Floats,
        strata: Ints,
        *,
        force: Bools | None = None,
        take_all_probability: float = DEFAULT_THRESHOLD,
        take_all_size: float | None = None,
        size_power: float = 1.0,
    ) -> None:
        if not 0 < take_all_probability <= 1:
            raise DesignError(f"take_all_probability is {take_all_probability}", "It lies in (0, 1].")
        self.size, self.strata, self.threshold = size, strata, take_all_probability
        self.size_power, self.measure = size_power, measure_of(size, size_power)
        self.unit_count = group_count(strata, 1)
        count = len(self.unit_count)
        self.forced = np.zeros(len(size), dtype=np.bool_) if force is None else force
        if take_all_size is not None:
            self.forced = self.forced | (size >= take_all_size)
        self.forced_count = group_count(strata[self.forced], count)
        self._free_measure = (
            np.where(self.forced, 0.0, self.measure) if self.forced_count.any() else self.measure
        )
        self.free_total = group_sum(strata, self._free_measure, count)
        if not np.isfinite(self.free_total).all():
            raise DesignError("the sizes are too large to add up", "Express them in a larger unit.")

    def attempt(self, n: Ints) -> Design:
        """The design for `n` units per stratum, even if it leaves some units no chance."""
        census = n >= self.unit_count
        room = np.where(census, 0, np.maximum(n - self.forced_count, 0))
        large, left = find_take_all(self._free_measure, self.strata, room, self.free_total, self.threshold)
        take_all = self.forced | census[self.strata] if census.any() else self.forced.copy()
        take_all[large] = True
        taken = np.where(census, self.unit_count, self.forced_count + group_count(self.strata[large], len(n)))
        complete = taken == self.unit_count
        measure = size = np.where(complete, 0.0, left)
        if self.size_power != 1:
            size = group_sum(self.strata, self.size * ~take_all, len(n))
        return Design(
            size=self.size,
            strata=self.strata,
            take_all=take_all,
            unit_count=self.unit_count,
            take_all_count=taken,
            take_some_n=np.where(complete, 0, np.maximum(n - taken, 0)),
            take_some_size=size,
            shortfall=np.maximum(n - self.unit_count, 0),
            take_some_measure=measure,
            size_power=self.size_power,
        )

    def design(self, n: Ints) -> Design:
        """The design for `n` units per stratum, take-all units included."""
        design = self.attempt(n)
        left_out = np.where(design.take_some_n == 0, design.take_some_count, 0)
        if left_out.any():
            stratum = int(np.argmax(left_out > 0))
            raise DesignError(
                f"a sample of {n[stratum]} leaves no room beside {design.take_all_count[stratum]} take-all "
                f"unit(s), so {left_out[stratum]} unit(s) could never be selected",
                "Raise the sample size, or take fewer units for certain.",
                stratum=stratum if len(n) > 1 else None,
            )
        return design


def make_design(
    size: ArrayLike,
    n: ArrayLike,
    *,
    strata: ArrayLike | None = None,
    force: ArrayLike | None = None,
    take_all_probability: float = DEFAULT_THRESHOLD,
    take_all_size: float | None = None,
) -> Design:
    """Check the arguments of a public sampling function, and plan its design."""
    sizes = arguments.sizes(size)
    codes, forced = arguments.stratum_codes(strata, len(sizes)), arguments.flags(force, "force", len(sizes))
    planner = Planner(
        sizes, codes, force=forced, take_all_probability=take_all_probability, take_all_size=take_all_size
    )
    return planner.design(arguments.sample_sizes(n, len(planner.unit_count)))


def sample_of(design: Design, take_some: Ints) -> Sample:
    """The take-all units joined to the selected take-some units, each weighted by 1 / π."""
    selected = design.take_all.copy()
    selected[take_some] = True
    units = np.flatnonzero(selected)
    probability = design.probability_of(units)
    return Sample(units, probability, 1 / probability, design.take_all[units], design.shortfall)
