"""Rotation by PRN: each unit's window slides round the circle at a speed in proportion to its width.

The offsets depend on the frames alone, never on who was selected, so every occasion is an ordinary
sample of its own frame.
"""

from dataclasses import replace

import numpy as np

from occasio.methods.arrays import Ints, locate
from occasio.methods.estimation.panel import Panel
from occasio.methods.rotation.interface import Fit, Observed
from occasio.methods.rotation.occasion import DrawRequest, Occasion
from occasio.methods.selection.order_sampling import PRN_METHODS
from occasio.methods.selection.sample import sample_of


def mark_matched(occasion: Occasion, earlier: Ints) -> Occasion:
    """Split a sample by whether its units are among the keys sampled `earlier`.

    A scheme that keeps its own record of selections has made the split already.
    """
    if occasion.selections is not None:
        return occasion
    return replace(occasion, matched=locate(occasion.key[occasion.sample.units], earlier) >= 0)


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
        u = request.rotation.lane.distance(request.prn, request.offset)
        sample = sample_of(request.design, select(request.design, u))
        matched = np.zeros_like(sample.take_all)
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
        # SciPy is slow to import, and commands that estimate nothing still need the table of schemes.
        from occasio.methods.estimation.composite import fit_composite

        return fit_composite(panel, observed)
