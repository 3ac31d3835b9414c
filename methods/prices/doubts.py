"""Quotes worth a second look, and what each does to the index."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_count, group_sum, locate
from occasio.methods.prices.basket import Formula
from occasio.methods.prices.chain import Linked
from occasio.methods.prices.quotes import Carried, unit_and_product

_ROUNDING = 0.001
_LONGEST_PAUSE = 2
"""The periods for which a price may have been imputed before its successor comes."""
_BY_CHANCE, _SLIGHT_STEP = 0.001, 0.02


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
    row = locate(unit_and_product(linked.imputed.key)[0], linked.sampled.key)
    products = linked.units.relatives + group_count(row, len(linked.sampled.key))
    share: Floats = _unit_shares(linked, products > 0)[row] / products[row]
    return share


@dataclass(frozen=True)
class Replacements:
    """The quotes with no previous price whose units have just stopped quoting other products."""

    places: Ints
    old_price: Floats
    """The geometric mean of what the unit stopped quoting, a period ago."""
    step: Floats
    """The logarithm of how much dearer the unit's new products are, beyond the link of its cell."""
    effect: Floats
    """The percent that the whole index would gain if the new products were as good as the old."""
    is_whole: Bools
    """Its unit has no other price to compare."""


def replacements(linked: Linked, before: Carried) -> Replacements:
    """The steps in price that the index leaves out. `before` is what the previous period handed on."""
    compared, sampled, count = linked.compared, linked.sampled, len(linked.sampled.key)
    gone = compared.unquoted[before.imputed_for[compared.unquoted] <= _LONGEST_PAUSE]
    owner = locate(unit_and_product(before.key[gone])[0], sampled.key)
    gone, owner = gone[owner >= 0], owner[owner >= 0]
    # A product that went earlier has been replaced already.
    np.minimum.at(latest := np.full(count, _LONGEST_PAUSE), owner, before.imputed_for[gone])
    is_latest = before.imputed_for[gone] == latest[owner]
    gone, owner = gone[is_latest], owner[is_latest]
    places = np.flatnonzero(
        np.isnan(compared.previous_price) & np.isin(compared.row, owner[sampled.cell[owner] >= 0])
    )
    row = compared.row[places]
    olds, news = group_count(owner, count)[row], group_count(row, count)[row]
    old = group_sum(owner, np.log(before.price[gone]), count)[row] / olds
    new = group_sum(row, np.log(linked.quotes.price[places]), count)[row] / news
    step = new - old - np.log(linked.aggregated.link[linked.basket.paths[-1][sampled.cell[row]]])
    pairs, others = np.minimum(olds, news), linked.units.relatives[row]
    share = _unit_shares(linked, linked.units.quoted)[row] * pairs / (pairs + others) / news
    return Replacements(places, np.exp(old), step, 100 * share * step, others == 0)


def is_systematic(steps: Floats) -> bool:
    """Whether independent steps have a mean that is neither slight nor likely by chance, by Student's t."""
    if len(steps) < 3:
        return False
    margin = stdtrit(len(steps) - 1, 1 - _BY_CHANCE) * steps.std(ddof=1) / np.sqrt(len(steps))
    return bool(abs(steps.mean()) > max(margin, _SLIGHT_STEP))


def _unit_shares(linked: Linked, counted: Bools) -> Floats:
    """Each sampled unit's share of the whole index, if the `counted` ones had links."""
    cell, cells = np.maximum(linked.sampled.cell, 0), linked.basket.paths[-1]
    weight, nodes = linked.unit_weight * counted, linked.aggregated.weight
    share: Floats = (
        divide(weight, np.bincount(cell, weight, len(cells))[cell]) * nodes[cells][cell] / nodes[0]
    )
    return share
