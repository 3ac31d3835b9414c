"""Steps 3 and 4: from the units' links to those of every node of the basket."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_sum
from occasio.methods.prices.basket import Basket


@dataclass(frozen=True)
class Formula:
    """A weighted arithmetic mean of links, taken on some scale."""

    scaled: Callable[[Floats], Floats]
    """Takes a link to that scale, on which no change is 0."""
    unscaled: Callable[[Floats], Floats]
    updates_weights: bool

    def updating(self, growth: Floats) -> Floats:
        """What a weight is multiplied by when its prices have grown so."""
        return growth if self.updates_weights else np.ones_like(growth)


FORMULAS = {
    "laspeyres": Formula(lambda link: link - 1, lambda change: change + 1, updates_weights=True),
    "jevons": Formula(np.log, np.exp, updates_weights=False),
}


@dataclass(frozen=True)
class Aggregated:
    link: Floats
    """Of each node."""
    imputed: Bools
    """The node has no link of its own, and took its parent's."""
    weight: Floats
    """Of each node, at the start of the period."""
    unit_share: Floats
    """Each unit's share in the link of its cell; 0 if it has no link."""
    cell_share: Floats
    """Shaped like the basket's paths: each cell's share in the link of its node at each depth."""


def aggregate(
    basket: Basket, formula: Formula, node_weight: Floats, cell: Ints, unit_weight: Floats, unit_link: Floats
) -> Aggregated:
    """Average upwards over the children that have a link, and then fill the gaps from the top down."""
    count, cells = len(basket.names), basket.paths[-1]
    link, unit_share = _mean(formula, cells[cell], unit_weight, unit_link, count)
    parent, depths = basket.parent, [np.unique(nodes) for nodes in basket.paths]
    cell_share = np.ones(basket.paths.shape)
    for depth in range(len(depths) - 1, 0, -1):
        children, parents, share = depths[depth], depths[depth - 1], np.zeros(count)
        means, share[children] = _mean(
            formula, parent[children], node_weight[children], link[children], count
        )
        link[parents] = means[parents]
        cell_share[depth - 1] = cell_share[depth] * share[basket.paths[depth]]
    imputed = np.isnan(link)
    link[0] = np.nan_to_num(link[0], nan=1.0)
    for nodes in depths[1:]:
        link[nodes] = np.where(imputed[nodes], link[parent[nodes]], link[nodes])
    return Aggregated(link, imputed, node_weight, unit_share, cell_share)


def contributions(aggregated: Aggregated, formula: Formula) -> tuple[Floats, Floats]:
    """Each node's part of the whole index's relative change, and its slope in the node's log link."""
    link, share = aggregated.link, aggregated.weight / aggregated.weight[0]
    scaled = formula.scaled(link)
    # Under `jevons` it is the logarithms that add up, so the change is shared out in proportion to them.
    share = share * divide(link[0] - 1, scaled[0], 1.0)
    return share * scaled, share * formula.updating(link)


def _mean(formula: Formula, group: Ints, weight: Floats, link: Floats, count: int) -> tuple[Floats, Floats]:
    """Each group's mean over its members that have a link, and each member's share in it."""
    counted = np.where(np.isnan(link), 0.0, weight)
    total = group_sum(group, counted, count)
    share = divide(counted, total[group])
    mean = formula.unscaled(group_sum(group, share * formula.scaled(np.where(share > 0, link, 1.0)), count))
    return np.where(total > 0, mean, np.nan), share
