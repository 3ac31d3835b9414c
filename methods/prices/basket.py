"""A year's basket, and steps 3 and 4: from the units' links to those of its every node.

A node is the whole index or one value of a level. A cell is a node of the finest level.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from occasio.methods.arrays import Bools, DesignError, Floats, Ints, divide, group_sum

ALL = "all"


@dataclass(frozen=True)
class Basket:
    names: tuple[str, ...]
    """Of the nodes, from broad to fine: `all`, and then each `level=value`."""
    paths: Ints
    """A column for each cell, with its node at each depth: `all` first and the cell itself last."""
    weight: Floats
    """Of each node."""
    units: Ints
    size: Floats
    cell: Ints
    """Each unit's column of `paths`."""

    @property
    def parent(self) -> Ints:
        """Of each node. `all` is its own."""
        parent = np.zeros(len(self.names), dtype=np.int64)
        parent[self.paths[1:]] = self.paths[:-1]
        return parent


def make_basket(
    units: ArrayLike,
    size: ArrayLike,
    *,
    levels: Mapping[str, ArrayLike] | None = None,
    weights: Mapping[str, float] | None = None,
) -> Basket:
    """The basket of a frame whose `units` are numbered by small whole numbers, the same in every period.

    `levels` gives each unit's value at each level, from broad to fine. `weights` gives the weight of each
    value of the finest level, which is otherwise the sum of its units' sizes.
    """
    keys, sizes = unit_numbers(units), np.asarray(size, dtype=np.float64)
    if sizes.shape != keys.shape or not len(keys) or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise DesignError("every unit needs a size above zero", "Give one finite size for each unit.")
    if np.bincount(keys).max() > 1:
        raise DesignError("a unit is in the basket twice", "Give each unit once.")
    coded = {}
    for level, labels in (levels or {}).items():
        values, codes = np.unique(np.asarray(labels), return_inverse=True)
        if codes.shape != keys.shape:
            raise DesignError(f'the level "{level}" does not fit the units', "Give one value for each unit.")
        coded[level] = ([str(value) for value in values], codes)
    return basket_of(keys, sizes, coded.items(), weights)


def basket_of(
    units: Ints,
    size: Floats,
    levels: Iterable[tuple[str, tuple[list[str], Ints]]],
    weights: Mapping[str, float] | None,
) -> Basket:
    """As `make_basket`, with each level given as its distinct values and each unit's place among them."""
    finest, cell = [ALL], np.zeros(len(units), dtype=np.int64)
    names, nodes = [ALL], [cell]
    for level, (finest, cell) in levels:
        nodes.append(len(names) + cell)
        names += [f"{level}={value}" for value in finest]
    paths = np.zeros((len(nodes), len(finest)), dtype=np.int64)
    paths[:, cell] = nodes
    own = group_sum(cell, size, len(finest)) if weights is None else _given(weights, finest)
    weight = group_sum(paths.ravel(), np.tile(own, len(paths)), len(names))
    basket = Basket(tuple(names), paths, weight, units, size, cell)
    parent = basket.parent
    for above, below in zip(nodes[-2::-1], nodes[:0:-1], strict=True):
        if len(astray := below[parent[below] != above]):
            raise DesignError(f"{names[astray[0]]} is under two parents", "Give it one, or two codes.")
    return basket


def unit_numbers(values: ArrayLike, what: str = "units") -> Ints:
    numbers = np.asarray(values)
    whole = numbers.dtype.kind in "iu" and numbers.min(initial=0) >= 0 and numbers.max(initial=0) < 2**31
    if numbers.ndim != 1 or (numbers.size and not whole):
        remedy = "Number them from 0, as np.unique(ids, return_inverse=True) does over all periods."
        raise DesignError(f"the {what} are not a list of small whole numbers", remedy)
    return numbers.astype(np.int64, copy=False)


def _given(weights: Mapping[str, float], values: list[str]) -> Floats:
    by_text = {str(value): weight for value, weight in weights.items()}
    if unmatched := sorted(by_text.keys() ^ set(values)):
        cause = f'"{unmatched[0]}" has units or a weight, but not both'
        raise DesignError(cause, "Give one weight for each value.")
    given = np.array([by_text[value] for value in values], dtype=np.float64)
    if not (np.isfinite(given) & (given > 0)).all():
        raise DesignError("a weight is not above zero", "Correct it.")
    return given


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
