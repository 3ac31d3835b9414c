"""A year's weights beside last year's, or beside the year's first file if there are no earlier ones."""

from collections.abc import Iterator, Mapping

import numpy as np

from occasio.schemas.findings import counted, listed
from occasio.sql.history import History
from occasio.sql.price_chain import load_weights
from occasio.tasks.review.gate.hold import Hold, HoldCause

_GREAT_FACTOR = 3
_MATTERS = 0.01
"""As a share of the whole index."""


def weight_faults(history: History, period: str, weights: Mapping[str, float]) -> Iterator[Hold]:
    """Only the year's first period is held. The later ones are chained on to it."""
    links = [each for each in history.chain_links.values() if each.weights_file and each.period <= period]
    if not (weights and links) or any(period[:4] <= each.period < period for each in links):
        return
    earlier = [each for each in links if each.period < period]
    reference = max(reversed(earlier), key=lambda each: each.period) if earlier else links[0]
    before = load_weights(history, reference)
    shared = [value for value in weights if value in before]
    if len(shared) < 2:
        return
    now, then = (np.array([each[value] for value in shared]) for each in (weights, before))
    # Weights may be on any scale, and one wrong weight changes the share of every other.
    then = then * np.exp(np.median(np.log(now / then)))
    matters = np.abs(now - then) >= _MATTERS * np.minimum(now, then).sum()
    if len(moved := np.flatnonzero(matters & (np.abs(np.log(now / then)) >= np.log(_GREAT_FACTOR)))):
        factors = now[moved] / then[moved]
        source = f"the weights for {reference.period[:4]}" if earlier else "the year's first weights"
        text = (
            f"{len(moved):,} of {counted(len(shared), 'weight')} moved against the rest by a factor of up to "
            f"{np.maximum(factors, 1 / factors).max():,.0f} since {source}: "
            f"{listed([shared[i] for i in moved])}. Correct the weights for {period[:4]}."
        )
        yield Hold(HoldCause.WEIGHTS, len(moved), len(shared), text)
