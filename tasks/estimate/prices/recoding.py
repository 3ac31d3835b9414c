"""The codes of the classification that stand for other units than they did in the basket before."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from occasio.methods.arrays import Bools, group_sum, locate
from occasio.schemas.findings import Finding, Topic, listed
from occasio.sql.catalogue import Draw
from occasio.sql.successions import renaming
from occasio.tasks.estimate.prices.baskets import load_basket, stored_weights
from occasio.tasks.estimate.prices.chain import Chain
from occasio.tasks.estimate.prices.linking import LinkedPeriod


def recoded_nodes(chain: Chain, period: LinkedPeriod, draw: Draw) -> Bools:
    """For each node: its code is not new, but most of its continuing units' size was under other codes."""
    history, basket = chain.history, period.basket.basket
    recoded = np.zeros(len(basket.names), dtype=np.bool_)
    link = next((each for each in chain.ancestry(period.previous) if each.basket != period.link.basket), None)
    if link is None:
        return recoded
    vintage = history.vintage(link.entry)
    then, last = Chain(replace(chain.survey, settings=vintage.settings), history), history.draw(vintage.draw)
    old = load_basket(then, last, stored_weights(history, link) if link.weights_file else None).basket
    place = locate(basket.units, renaming(history, last, draw).keys(old.units))
    stayed, number = place >= 0, {name: node for node, name in enumerate(old.names)}
    same_code = np.array([number.get(name, -1) for name in basket.names])
    size, old_nodes = basket.size[stayed], old.paths[:, old.cell[place[stayed]]]
    for nodes in basket.paths[1:, basket.cell[stayed]]:
        moved_in = ~(old_nodes == same_code[nodes]).any(axis=0)
        recoded |= 2 * group_sum(nodes, size * moved_in, len(recoded)) > group_sum(nodes, size, len(recoded))
    return np.asarray(recoded & (same_code >= 0))


def recoding_doubts(name: str, period: LinkedPeriod, recoded: Bools) -> Iterator[Finding]:
    """A doubt when the basket is new. The figures keep their note for as long as it serves."""
    if recoded.any() and period.previous and period.previous.basket != period.link.basket:
        where = listed([period.linked.basket.names[node] for node in np.flatnonzero(recoded)])
        text = (
            f"{name} has a break in {where}: most of its units were under another code before, and its level "
            "goes on from that of other units. To start afresh, give it an unused code, and redraw. "
            "If it is the same item, accept the unit_id * in the period's decisions."
        )
        yield Finding(Topic.NEEDS_REVIEW, text)
