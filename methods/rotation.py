"""Rotation by PRN: each unit's window slides round the circle at a speed in proportion to its width.

The offsets depend on the frames alone, never on who was selected, so every occasion is an ordinary
sample of its own frame.
"""

import numpy as np

from occasio.methods.arrays import Floats, locate
from occasio.methods.composite import fit_composite
from occasio.methods.occasion import DrawRequest, Occasion
from occasio.methods.order_sampling import PRN_METHODS
from occasio.methods.panel import Panel
from occasio.methods.sample import sample_of
from occasio.methods.scheme import Fit, Observed

_JUST_UNDER_ONE = np.nextafter(1.0, 0.0)


def on_circle(values: Floats) -> Floats:
    """`values` modulo 1, in [0, 1) even after rounding."""
    wrapped: Floats = values - np.floor(values)
    np.minimum(wrapped, _JUST_UNDER_ONE, out=wrapped)
    return wrapped


def advance(offset: Floats, probability: Floats, rate: float) -> Floats:
    """The offsets that follow an occasion with these planned probabilities."""
    return on_circle(offset + rate * probability)


class PrnRotation:
    """The scheme `prn`."""

    methods = tuple(PRN_METHODS)
    whole_frames = False

    def window(self, wanted: int) -> int:
        return wanted

    def needs_responses(self, previous: Occasion) -> bool:
        return False

    def draw(self, request: DrawRequest) -> Occasion:
        select = PRN_METHODS[request.rotation.method]
        sample = sample_of(request.design, select(request.design, on_circle(request.prn - request.offset)))
        before = request.previous
        earlier = np.empty(0, dtype=np.int64) if before is None else before.key[before.sample.units]
        matched = locate(request.key[sample.units], earlier) >= 0
        return Occasion(
            request.number,
            request.rotation,
            request.key,
            request.design,
            sample,
            matched,
            offset=request.offset,
        )

    def fit(self, panel: Panel, observed: Observed) -> Fit:
        return fit_composite(panel, observed)
