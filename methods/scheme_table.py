"""The table of rotation schemes."""

from occasio.methods.panel import Observed, Panel
from occasio.methods.rotation.occasion import DrawRequest, Occasion
from occasio.methods.scheme import Fit, Scheme
from occasio.methods.selection.design import sample_of
from occasio.methods.selection.order_sampling import PRN_METHODS
from occasio.methods.two_phase import estimating
from occasio.methods.two_phase.drawing import draw_base, draw_in_pairs
from occasio.methods.two_phase.sampling_methods import METHODS
from occasio.methods.two_phase.schemes import PAIRED


def _draw_by_prn(request: DrawRequest) -> Occasion:
    """Each unit's window slides round the circle at a speed in proportion to its width.

    The offsets depend on the frames alone, never on who was selected, so every occasion is an ordinary
    sample of its own frame.
    """
    select = PRN_METHODS[request.rotation.method]
    u = request.rotation.lane.distance(request.prn, request.offset)
    return request.with_sample(sample_of(request.design, select(request.design, u)))


def _fit_composite(panel: Panel, observed: Observed) -> Fit:
    # SciPy is slow to import, and commands that estimate nothing still need the table of schemes.
    from occasio.methods.composite.estimators import fit_composite

    return Fit.of_weights(fit_composite(panel, observed))


SCHEMES = {
    "prn": Scheme(tuple(PRN_METHODS), _draw_by_prn, _fit_composite),
    **{
        name: Scheme(pair.methods, draw_in_pairs, estimating.fit, whole_frames=True, steered=pair.steered)
        for name, pair in PAIRED.items()
    },
    "independent": Scheme(tuple(METHODS), draw_base, estimating.fit, whole_frames=True),
}
