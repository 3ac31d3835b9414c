"""What a rotation scheme is given for one occasion, and what it hands back."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, locate
from occasio.methods.rotation.succession import NO_SUCCESSION, Succession
from occasio.methods.rotation.windows import Lane, PrnWindows, hold_front, on_circle
from occasio.methods.selection.design import Design, Sample


@dataclass(frozen=True)
class Rotation:
    """The settings that a scheme follows."""

    method: str = "sps"
    scheme: str = "prn"
    rate: float = 0.25
    lane: Lane = field(default_factory=Lane)
    rest: bool = False
    """Whether a window's front edge is kept from retreating when π shrinks."""


@dataclass(frozen=True)
class Selections:
    """A scheme's own record of a draw, with a row for each unit and part of the sample.

    It is stored and handed back as it is. Unlike the sample, it may list a unit twice, or one that
    has left the frame.
    """

    key: Ints
    part: Ints
    stratum: Ints
    weight: Floats
    detail: Floats
    """A matrix with a row for each selection, whose columns the scheme defines."""


@dataclass(frozen=True)
class Occasion:
    """A drawn occasion. Its units stand in the order of their ids."""

    number: int
    """Counts the survey's occasions from 0."""
    rotation: Rotation
    key: Ints
    """Each unit's permanent number, which links it across occasions. Nothing random may depend on it."""
    design: Design
    sample: Sample
    matched: Bools
    """For each sampled unit, whether it was carried over from the occasion before."""
    phase: int = 1
    """2 on the second occasion of a two-phase pair."""
    selections: Selections | None = None
    offset: Floats | None = None
    """Where each unit's window starts on the PRN circle."""
    stretch: Floats | None = None
    """After a top-up, the factor by which each stratum's probabilities exceed the planned ones."""
    succession: Succession = NO_SUCCESSION
    """While it is being drawn: the units that continue others from the occasion before."""


@dataclass(frozen=True)
class DrawRequest:
    """A planned frame, ready to be drawn from."""

    number: int
    rotation: Rotation
    key: Ints
    design: Design
    prn: Floats
    windows: PrnWindows
    """As the occasion before left them."""
    rng: np.random.Generator
    """Use `rng.random` alone: a replay must get the same numbers from any later NumPy."""
    previous: Occasion | None = None
    """The occasion before, with its whole frame, if it followed the same scheme and method."""
    previous_values: Floats | None = None
    """The steering variable for each unit of `previous.sample`, NaN where it is missing."""

    @cached_property
    def placed(self) -> PrnWindows:
        return hold_front(self.windows, self.design.probability, self.rotation.lane)

    @cached_property
    def offset(self) -> Floats:
        """Where each unit's window starts on the PRN circle."""
        return on_circle(self.rotation.lane.start + self.placed.shift)

    def with_sample(self, sample: Sample) -> Occasion:
        """The occasion on which this sample was drawn, with no unit marked as matched yet."""
        none = np.zeros_like(sample.take_all)
        return Occasion(self.number, self.rotation, self.key, self.design, sample, none, offset=self.offset)


def mark_matched(occasion: Occasion, earlier: Ints) -> Occasion:
    """Split a sample by whether its units are among the keys sampled `earlier`.

    A scheme that keeps its own record of selections has made the split already.
    """
    if occasion.selections is not None:
        return occasion
    return replace(occasion, matched=locate(occasion.key[occasion.sample.units], earlier) >= 0)
