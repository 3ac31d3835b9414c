"""One period of the chain, from the one before it: the steps of docs/methodology/prices.md in order."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from occasio.methods.arrays import Bools, DesignError, Floats, Ints, group_sum, locate
from occasio.methods.prices import quotes as elementary
from occasio.methods.prices.basket import ALL, FORMULAS, Aggregated, Basket, Formula, aggregate
from occasio.methods.prices.chained_errors import NO_TERMS, ErrorTerms, ReturnedShares, add_period
from occasio.methods.prices.link_errors import LinkErrors, link_errors
from occasio.methods.prices.quotes import NOTHING_CARRIED, Carried, Compared, Quotes, UnitLinks
from occasio.methods.prices.restarts import Moments, chance_of_no_restart
from occasio.methods.prices.unit_weights import FrameSample, Sampled, g_weight, in_basket


@dataclass(frozen=True)
class Rules:
    formula: str = "laspeyres"
    missing: str = "impute"
    periods_per_year: int = 12

    def __post_init__(self) -> None:
        choices = {"formula": tuple(FORMULAS), "missing": ("impute", "omit"), "periods_per_year": (1, 4, 12)}
        for name, allowed in choices.items():
            if getattr(self, name) not in allowed:
                raise DesignError(f"{name} cannot be {getattr(self, name)!r}", f"Choose from {allowed}.")

    @property
    def averaging(self) -> Formula:
        return FORMULAS[self.formula]

    @property
    def longest_imputation(self) -> int:
        """A year, which brings a seasonal product back."""
        return self.periods_per_year if self.missing == "impute" else 0


@dataclass(frozen=True)
class Position:
    """All that later figures need of a period: its levels, where 1 is the start, and their errors' terms."""

    level: Floats
    terms: Floats
    moments: Moments


@dataclass(frozen=True)
class Nodes:
    """Every node that any basket has had, in the order in which they came."""

    names: tuple[str, ...] = (ALL,)
    origin: Ints = field(default_factory=lambda: np.zeros(1, dtype=np.int64))
    """The parent at whose level a node joined, and with which it moves while no basket has it."""
    level: Floats = field(default_factory=lambda: np.ones(1))
    growth: Floats = field(default_factory=lambda: np.ones(1))
    """Since the weights were renewed."""


@dataclass(frozen=True)
class ChainedUnits:
    """The sampled units that are in scope."""

    key: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    growth: Floats = field(default_factory=lambda: np.zeros(0))
    gap: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """For how many periods running the unit's link has been its parent's."""
    entrant: Bools = field(default_factory=lambda: np.zeros(0, dtype=np.bool_))
    """It rotated in, and has had no link of its own since."""


@dataclass(frozen=True)
class ChainState:
    """What one period hands to the next. The default is the start of a chain."""

    nodes: Nodes = field(default_factory=Nodes)
    units: ChainedUnits = field(default_factory=ChainedUnits)
    prices: Carried = NOTHING_CARRIED
    terms: ErrorTerms = NO_TERMS

    @property
    def position(self) -> Position:
        return Position(self.nodes.level, self.terms.total, self.terms.moments)

    def reweighted(self) -> "ChainState":
        """Step 5: new weights start from the last period's prices, so that they are never a change."""
        return ChainState(
            replace(self.nodes, growth=np.ones_like(self.nodes.growth)),
            replace(self.units, growth=np.ones_like(self.units.growth)),
            self.prices,
            replace(self.terms, in_basket=np.zeros_like(self.terms.in_basket)),
        )


@dataclass(frozen=True)
class Linked:
    """A period's state, and the workings that led to it."""

    state: ChainState
    basket: Basket
    codes: Ints
    """The chain's number for each node of the basket."""
    sampled: Sampled
    quotes: Quotes
    compared: Compared
    units: UnitLinks
    unit_weight: Floats
    aggregated: Aggregated
    errors: LinkErrors
    imputed: Carried

    @property
    def has_links(self) -> bool:
        return not self.aggregated.imputed[0]


def link_period(
    before: ChainState,
    earlier: Sequence[Position],
    basket: Basket,
    drawn: FrameSample,
    quotes: Quotes,
    rules: Rules,
) -> Linked:
    """`earlier` holds the positions of the last year or more, oldest first and ending with `before`'s."""
    formula, sampled = rules.averaging, in_basket(drawn, basket)
    nodes, codes = _with_nodes(before.nodes, basket)
    cell_node = np.append(basket.paths[-1], 0)[sampled.cell]

    compared = elementary.compare(quotes, before.prices, sampled.key, sampled.in_scope)
    units = elementary.unit_links(compared, len(sampled.key))
    missing = elementary.missing_prices(
        quotes, before.prices, compared, sampled.key[sampled.in_scope], rules.longest_imputation
    )
    owner = locate(elementary.unit_and_product(missing.key)[0], sampled.key)

    growth, gap = _history(before.units, sampled.key, nodes.growth[codes][cell_node])
    accounted_for = _accounted_for(sampled, units, owner)
    weight = sampled.weight * g_weight(sampled, accounted_for) * formula.updating(growth)
    node_weight = basket.weight * formula.updating(nodes.growth[codes])
    found = aggregate(basket, formula, node_weight, sampled.cell, weight, units.link)

    unlinked, entrant = np.isnan(units.link), _entrants(before, sampled)
    # Just after new weights, every unit's growth is known to be 1.
    if formula.updates_weights and (first := entrant & ~unlinked).any() and (nodes.growth != 1).any():
        weight = weight * np.where(first, _half_way(units.link / found.link[cell_node]), 1.0)
        found = aggregate(basket, formula, node_weight, sampled.cell, weight, units.link)
    filled = np.where(unlinked, found.link[cell_node], units.link)
    imputed = replace(missing, price=missing.price * filled[owner])

    errors = link_errors(basket, formula, sampled, units, weight, found)
    returns, totals = ReturnedShares(found.unit_share * units.returned, gap), [each.terms for each in earlier]
    no_restart = chance_of_no_restart(before.units.key, drawn, sampled, errors, gap)
    terms = add_period(
        before.terms, totals, basket, codes, formula, sampled, found, errors, returns, no_restart
    )

    stay, gap = sampled.in_scope, (gap + 1) * (unlinked & accounted_for)
    state = ChainState(
        _chained(nodes, codes, found.link),
        ChainedUnits(sampled.key[stay], (growth * filled)[stay], gap[stay], (entrant & unlinked)[stay]),
        elementary.carry(quotes, compared, imputed),
        terms,
    )
    return Linked(state, basket, codes, sampled, quotes, compared, units, weight, found, errors, imputed)


def price_updated(basket: Basket, nodes: Nodes, levels: Sequence[Floats]) -> Basket:
    """The basket with each cell's weight carried from its mean of `levels` to when the weights were renewed.

    That makes a Lowe index of values from another year. A new cell has moved with its parent.
    """
    nodes, codes = _with_nodes(nodes, basket)
    mean, cells = np.mean([extended(each, nodes.origin) for each in levels], axis=0), basket.paths[-1]
    own = basket.weight[cells] * (nodes.level / nodes.growth / mean)[codes[cells]]
    return replace(
        basket, weight=group_sum(basket.paths.ravel(), np.tile(own, len(basket.paths)), len(codes))
    )


def _with_nodes(nodes: Nodes, basket: Basket) -> tuple[Nodes, Ints]:
    """A node that is new to the chain joins at its parent's level."""
    code = {name: number for number, name in enumerate(nodes.names)}
    codes = np.array([code.setdefault(name, len(code)) for name in basket.names])
    origin = np.concatenate([nodes.origin, codes[basket.parent[codes >= len(nodes.names)]]])
    return Nodes(tuple(code), origin, extended(nodes.level, origin), extended(nodes.growth, origin)), codes


def extended(values: Floats, origin: Ints) -> Floats:
    """An earlier period's values, with those of their origins for the nodes that came later."""
    result = np.resize(values, len(origin))
    for node in range(len(values), len(origin)):
        result[node] = result[origin[node]]
    return result


def _history(before: ChainedUnits, keys: Ints, parent_growth: Floats) -> tuple[Floats, Ints]:
    """Each unit's growth and gap so far. One that rotates in has been updated by its parent's links."""
    place = locate(keys, before.key)
    growth = np.where(place >= 0, np.append(before.growth, 1.0)[place], parent_growth)
    return growth, np.append(before.gap, 0)[place]


def _entrants(before: ChainState, sampled: Sampled) -> Bools:
    """The take-some units whose growth so far is their parent's, for want of any link of their own."""
    entrant: Bools = np.append(before.units.entrant, True)[locate(sampled.key, before.units.key)]
    return entrant & sampled.take_some


def _half_way(surprise: Floats) -> Floats:
    """The factor on an entrant's weight in its first link, given that link over its parent's.

    A price that rises much had often been cut just before. Other units' weights show that cut, and an
    entrant's cannot, so each entrant would push the index up. Half of its move, on a log scale, is taken to
    undo an earlier one: then a sale that starts and one that ends cancel out.
    """
    return 1 / np.sqrt(surprise)


def _accounted_for(sampled: Sampled, units: UnitLinks, imputed_for: Ints) -> Bools:
    """The units whose weight is not handed to the rest of their stratum.

    A unit with imputed prices moves with its parent, and makes up the difference when it returns. Had its
    stratum stood in for it meanwhile, that difference would be counted twice.
    """
    accounted: Bools = ~np.isnan(units.link) | ~sampled.in_scope
    accounted[imputed_for] = True
    return accounted


def _chained(nodes: Nodes, codes: Ints, links: Floats) -> Nodes:
    link = np.full(len(nodes.names), np.nan)
    link[codes] = links
    for node in np.flatnonzero(np.isnan(link)):
        link[node] = link[nodes.origin[node]]
    return replace(nodes, level=nodes.level * link, growth=nodes.growth * link)
