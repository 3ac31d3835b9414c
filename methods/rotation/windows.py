"""The circle of PRNs: the lane of it that a survey uses, and how the windows slide round that."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Floats, Ints


def on_circle(values: Floats, length: float = 1.0) -> Floats:
    """`values` modulo `length`, in [0, length) even after rounding."""
    wrapped: Floats = np.floor(values) if length == 1 else np.floor(values / length) * length
    np.subtract(values, wrapped, out=wrapped)
    np.clip(wrapped, 0.0, np.nextafter(length, 0.0), out=wrapped)
    return wrapped


@dataclass(frozen=True)
class Lane:
    """The arc of length `share` from `start`. A window that reaches its end goes on from its start."""

    start: float = 0.0
    share: float = 1.0

    def distance(self, prn: Floats, offset: Floats) -> Floats:
        """U: how far each PRN lies past the start of its unit's window, which is at `offset`.

        The lane is turned on itself and the rest of the circle stays in place, so U is uniform.
        A window that is longer than the lane covers all of it, and the arc that follows.

        >>> Lane(0.5, 0.25).distance(np.array([0.6875, 0.5, 0.875]), np.full(3, 0.625))
        array([0.0625, 0.125 , 0.375 ])
        """
        if self.share == 1:
            return on_circle(prn - offset)
        place, shift = on_circle(prn - self.start), on_circle(offset - self.start)
        return np.where(place < self.share, on_circle(place - shift, self.share), place)

    def front(self, offset: Floats, probability: Floats) -> Floats:
        """Where on the circle the windows that start at `offset` end."""
        if self.share == 1:
            return (offset + probability) % 1
        inside = on_circle(on_circle(offset - self.start) + probability, self.share)
        return on_circle(self.start + np.where(probability < self.share, inside, probability))

    def overlap(self, other: "Lane") -> float:
        """The length of circle that two lanes have in common.

        >>> Lane(0.75, 0.5).overlap(Lane(0.125, 0.75))
        0.25
        """
        apart = (other.start - self.start) % 1
        return sum(max(min(self.share, at + other.share) - max(at, 0), 0) for at in (apart, apart - 1))


LEAST_ADVANCE = 1 / 3
"""Under the rule of rest, the part of a rotation by which a front edge moves on whatever the sizes do.

The cut-off of a fixed-size sample wavers, and would drop and take again the units at an edge that stood
still. Replaying a stored draw depends on this value.
"""


@dataclass(frozen=True)
class PrnWindows:
    """Where each unit's window stands. The last two are kept only under the rule of rest."""

    shift: Floats
    """From the start of the lane to the start of the window."""
    ahead: Floats | None = None
    """How much further the window has gone than rotation alone would have taken it."""
    reach: Floats | None = None
    """Between two occasions: from the window's start to where its front edge has to be at the least."""

    @classmethod
    def unmoved(cls, units: int, *, rest: bool) -> "PrnWindows":
        return cls(*(np.zeros(units) for _ in range(3 if rest else 1)))

    def each(self, change: Callable[[Floats], Floats]) -> "PrnWindows":
        """The windows with the same change made to every array, such as a choice of units."""
        ahead, reach = (None if values is None else change(values) for values in (self.ahead, self.reach))
        return PrnWindows(change(self.shift), ahead, reach)

    def of(self, units: Ints) -> "PrnWindows":
        return self.each(lambda values: values[units])

    def put(self, units: Ints, others: "PrnWindows") -> None:
        """Set these units' windows, in place."""
        for name, own in vars(self).items():
            given = getattr(others, name)
            if own is not None:
                own[units] = 0.0 if given is None else given


def slide(windows: PrnWindows, probability: Floats, rate: float, lane: Lane, *, rest: bool) -> PrnWindows:
    """The windows after an occasion with these planned probabilities: each moves on by `rate` times π.

    Under the rule of rest, a window that is ahead first waits for the rotation to catch up.
    """
    step = rate * probability
    if not rest:
        return PrnWindows(on_circle(windows.shift + step, lane.share))
    ahead = np.zeros_like(step) if windows.ahead is None else windows.ahead
    moved = np.maximum(step - ahead, 0)
    reach = np.minimum(probability, lane.share) + LEAST_ADVANCE * step - moved
    return PrnWindows(on_circle(windows.shift + moved, lane.share), np.maximum(ahead - step, 0), reach)


def hold_front(windows: PrnWindows, probability: Floats, lane: Lane) -> PrnWindows:
    """The windows at an occasion with these probabilities, under the rule of rest if they keep a `reach`.

    A window that has shrunk gives up its back and not its front, so a unit that it drops is behind it.
    """
    if windows.ahead is None or windows.reach is None:
        return windows
    push = np.maximum(windows.reach - probability, 0)
    # Without the cap, a giant that became small would stand still, sampled or not, for hundreds of occasions.
    ahead = np.minimum(windows.ahead + push, probability)
    return PrnWindows(on_circle(windows.shift + push, lane.share), ahead)


def into_lane(shift: Floats, probability: Floats, before: Lane, after: Lane) -> Floats:
    """The shifts in a lane of another length that keep as much of each window as can be kept.

    A window that runs over the end of its lane has two pieces, and stays with the larger.
    """
    if before.share == after.share:
        return shift
    shift = np.where(probability < before.share, shift, 0.0)
    at_end = np.minimum(shift + probability, min(before.share, after.share)) - shift
    at_start = shift + np.minimum(probability, before.share) - before.share
    wrapped = at_start > np.maximum(at_end, 0)
    return on_circle(np.where(wrapped, shift - before.share, shift), after.share)
