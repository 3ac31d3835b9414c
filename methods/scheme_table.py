"""The table of rotation schemes."""

import numpy as np

from occasio.methods.panel import Observed, Panel
from occasio.methods.rotation.occasion import DrawRequest, Occasion
from occasio.methods.scheme import Fit, Scheme
from occasio.methods.selection.design import sample_of
from occasio.methods.selection.order_sampling import PRN_METHODS
from occasio.methods.two_phase import SCHEMES as OTHER_SCHEMES


class PrnRotation:
    """Each unit's window slides round the circle at a speed in proportion to its width.

    The offsets depend on the frames alone, never on who was selected, so every occasion is an ordinary
    sample of its own frame.
    """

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
        from occasio.methods.composite.estimators import fit_composite

        return Fit.of_weights(fit_composite(panel, observed))


SCHEMES: dict[str, Scheme] = {"prn": PrnRotation(), **OTHER_SCHEMES}
