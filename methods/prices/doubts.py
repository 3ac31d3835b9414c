"""Quotes worth a second look, and what each does to the index."""

from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_count, group_sum, locate
from occasio.methods.prices.basket import Formula
from occasio.methods.prices.chain import Linked
from occasio.methods.prices.quotes import unit_and_product

_ROUNDING = 0.001


@dataclass(frozen=True)
class Jumps:
    """The quotes whose relatives are far from 1."""

    places: Ints
    expected: Floats
    """The price had it moved with its parent."""
    effect: Floats
    """By how many percent the whole index would be lower if all its unit's jumps did, to first order."""
    cell_effect: Floats
    """The same for its own cell."""


def jumps(linked: Linked, formula: Formula, factor: float) -> Jumps:
    """The quotes that are at least `factor` times, or at most 1 / `factor` of, their previous price."""
    compared, units, found = linked.compared, linked.units, linked.aggregated
    places = np.flatnonzero(np.abs(compared.log_relative) >= np.log(factor) - 1e-12)
    row = compared.row[places]
    cell, share, link = linked.sampled.cell[row], found.unit_share[row], units.link[row]
    steady = units.relatives[row] - group_count(row, len(units.link))[row]
    jumped = group_sum(row, compared.log_relative[places], len(units.link))[row]
    cell_link = found.link[linked.basket.paths[-1][cell]]
    # The unit's products that did not jump stand in for the quote; failing those, the cell's other units.
    others = divide(formula.scaled(cell_link) - share * formula.scaled(link), 1 - share)
    others = formula.unscaled(np.where((share < 1 - 1e-9) & (cell >= 0), others, 0.0))
    siblings = divide(units.relatives[row] * np.log(link) - jumped, steady)
    instead = np.where(steady > 0, np.exp(siblings), others)
    shift = share * (formula.scaled(link) - formula.scaled(instead))

    def percent(node_link: Floats, part: Floats) -> Floats:
        return 100 * (1 - formula.unscaled(formula.scaled(node_link) - part) / node_link)

    whole = percent(found.link[:1], shift * found.cell_share[0][cell])
    return Jumps(places, compared.previous_price[places] * instead, whole, percent(cell_link, shift))


def restated(linked: Linked) -> tuple[Ints, Floats]:
    """The quotes whose given previous price is not the stored one, and the percent that adds to the index."""
    compared, found = linked.compared, linked.aggregated
    gap = np.log(compared.stored_price / compared.previous_price)
    places = np.flatnonzero((np.abs(gap) > _ROUNDING) & ~np.isnan(compared.log_relative))
    row = compared.row[places]
    share = found.unit_share[row] * found.cell_share[0][linked.sampled.cell[row]]
    return places, 100 * share * gap[places] / linked.units.relatives[row]


def moves(linked: Linked, counted: Bools) -> tuple[float, Floats]:
    """What the `counted` units add to the log link of the whole index, and to that of each cell."""
    found, cells = linked.aggregated, linked.basket.paths.shape[1]
    rows = np.flatnonzero(counted & (found.unit_share > 0))
    parts = found.unit_share[rows] * np.log(linked.units.link[rows])
    by_cell = group_sum(linked.sampled.cell[rows], parts, cells)
    return float(by_cell @ found.cell_share[0]), by_cell


def imputed_shares(linked: Linked) -> Floats:
    """The share of the whole index that each imputed price would have, were all its unit's prices quoted."""
    sampled, found = linked.sampled, linked.aggregated
    row = locate(unit_and_product(linked.imputed.key)[0], sampled.key)
    products = linked.units.relatives + group_count(row, len(sampled.key))
    cell, cells = np.maximum(sampled.cell, 0), linked.basket.paths[-1]
    weight = linked.unit_weight * (products > 0)
    in_cell = divide(weight, np.bincount(cell, weight, len(cells))[cell])
    share: Floats = (in_cell * found.weight[cells][cell] / found.weight[0])[row] / products[row]
    return share
