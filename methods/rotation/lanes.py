"""The circle of PRNs, and the lane of it in which a survey's windows go round."""

from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Floats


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
