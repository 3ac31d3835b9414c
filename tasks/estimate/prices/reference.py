"""The reference period that is 100."""

from dataclasses import replace

import numpy as np

from occasio.methods.prices.chain import Position, State, extended
from occasio.methods.prices.figures import START, Reference
from occasio.sql.catalogue import ChainLink
from occasio.sql.price_chain import load_position, load_state
from occasio.tasks.estimate.prices.chain import Chain, period_number, scale_of
from occasio.tasks.estimate.prices.linking import LinkedPeriod


def find_reference(chain: Chain, period: LinkedPeriod) -> tuple[ChainLink, Reference | None]:
    """The period's link with its anchor and scale, and the reference if its periods are all in."""
    wanted, own, state = chain.prices.reference, period.link, period.linked.state
    anchor = chain.anchor(wanted, own)
    link = replace(own, anchor=anchor.entry or None if anchor else None, scale=scale_of(wanted, anchor))
    if anchor is None:
        return link, None

    earlier, later = sorted((own, anchor), key=lambda each: each.period)
    lined_up = any(each.fingerprint == earlier.fingerprint for each in chain.ancestry(later))
    at_hand = {period_number(chain.survey, own.period): state.position, **period.earlier} if lined_up else {}

    def position(of: ChainLink | None) -> Position:
        if of is None:
            return START
        return at_hand.get(period_number(chain.survey, of.period)) or load_position(chain.history, of)

    positions = [position(each) for each in chain.covering(chain.reference_periods(wanted), anchor)]
    if lined_up:
        return link, Reference(
            positions, state if later.period == own.period else load_state(chain.history, anchor)
        )
    return link, _by_name(positions, load_state(chain.history, anchor), state)


def _by_name(positions: list[Position], theirs: State, own: State) -> Reference:
    """A reference that a correction has not reached yet. Its levels keep the series on one scale meanwhile.

    Its errors do not line up with the period's, and are left unknown until the next vintage.
    """
    mean = np.mean([extended(each.level, theirs.nodes.origin) for each in positions], axis=0)
    levels = dict(zip(theirs.nodes.names, mean, strict=True))
    level = np.array([levels.get(name, mean[0]) for name in own.nodes.names])
    return Reference([Position(level, np.full(own.terms.total.shape, np.nan))], own)
