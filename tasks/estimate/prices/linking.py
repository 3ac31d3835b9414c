"""Linking one period on to the stored state of the one before, and on to the reference that is 100."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import islice, takewhile

import numpy as np
import polars as pl

from occasio.methods.arrays import Floats, Ints
from occasio.methods.prices.chain import (
    ChainState,
    Linked,
    Position,
    Rules,
    extended,
    link_period,
    price_updated,
)
from occasio.methods.prices.chained_errors import GUESS
from occasio.methods.prices.figures import START, Reference
from occasio.methods.prices.quotes import Quotes, make_quotes
from occasio.methods.prices.restarts import Moments
from occasio.methods.prices.unit_weights import FrameSample
from occasio.methods.rotation.occasion import Occasion
from occasio.schemas.periods import CALENDARS
from occasio.schemas.settings import PriceSettings, Settings
from occasio.schemas.settings.prices import prices_of
from occasio.sql.catalogue import ChainLink, Draw, ResponseSet
from occasio.sql.occasions import load_occasion
from occasio.sql.price_chain import Products, carried, load_position, load_prices, load_state
from occasio.sql.responses import QuotedAnswers
from occasio.sql.successions import renaming
from occasio.sql.units import integers
from occasio.tasks.estimate.prices.baskets import Weights, YearBasket, load_basket
from occasio.tasks.estimate.prices.chain import Chain, scale_of


@dataclass(frozen=True)
class LinkedPeriod:
    link: ChainLink
    """With no anchor and no scale yet."""
    linked: Linked
    previous: ChainLink | None
    bridged: bool
    """The period before has no index, so the link is from an earlier one."""
    earlier: dict[int, Position]
    """The positions of the last year, by the numbers of their periods."""
    basket: YearBasket
    products: Products
    occasion: Occasion
    answers: QuotedAnswers
    before: ChainState
    """What the period was linked on to."""
    settings: PriceSettings
    rules: Rules


def rules_of(settings: Settings) -> Rules:
    prices = prices_of(settings.prices)
    return Rules(prices.formula, prices.missing, 12 // CALENDARS[settings.frequency].months)


def link_stored(
    chain: Chain, responses: ResponseSet, answers: QuotedAnswers, alone: Ints, stored_weights: Weights | None
) -> LinkedPeriod:
    """The units in `alone` stand for themselves."""
    survey, prices, draw = chain.survey, chain.prices, chain.history.draw(responses.draw)
    previous = chain.before(draw.period)
    bridged = previous is not None and previous.period != survey.calendar.shift(draw.period, -1)
    rules, basket = rules_of(survey.settings), load_basket(chain, draw, stored_weights)
    before, products = _state_before(chain, previous, draw, basket, answers.quotes)
    if prices.weights_refer_to == "previous-year" and (levels := _last_years_levels(chain, previous, draw)):
        basket = replace(basket, basket=price_updated(basket.basket, before.nodes, levels))
    recent = list(islice(chain.ancestry(previous), rules.periods_per_year + 1))[::-1]
    positions = [
        before.position if each is previous else load_position(chain.history, each) for each in recent
    ]
    occasion = load_occasion(chain.history, draw, responses.sample)
    quotes, drawn = _quotes(answers.quotes, products, bridged), _frame_sample(occasion, answers, alone)
    linked = link_period(before, positions, basket.basket, drawn, quotes, rules)
    weights = basket.weights
    link = ChainLink(
        entry=0,
        period=draw.period,
        follows=previous.entry if previous else None,
        anchor=None,
        basket=basket.draw.entry,
        linked=linked.has_links,
        depths=len(linked.state.terms.paths),
        fingerprint=_fingerprint(previous, responses, basket, prices, alone),
        scale="",
        weights_file=weights.file if weights else None,
        weights_checksum=weights.checksum if weights else None,
    )
    earlier = {
        survey.calendar.number(each.period): position
        for each, position in zip(recent, positions, strict=True)
        if each.linked or each.follows is None
    }
    if (oldest := [*recent, link][0]).follows is None and oldest.linked:
        earlier[survey.calendar.number(oldest.period) - 1] = START
    return LinkedPeriod(
        link, linked, previous, bridged, earlier, basket, products, occasion, answers, before, prices, rules
    )


def _last_years_levels(chain: Chain, previous: ChainLink | None, draw: Draw) -> list[Floats]:
    """The nodes' levels in the periods of the year before that the chain has."""
    year = str(int(draw.period[:4]) - 1)
    links = takewhile(lambda link: link.period >= year, chain.ancestry(previous))
    return [load_position(chain.history, link).level for link in links if link.period.startswith(year)]


def _state_before(
    chain: Chain, previous: ChainLink | None, draw: Draw, basket: YearBasket, quotes: pl.DataFrame
) -> tuple[ChainState, Products]:
    if previous is None:
        return ChainState(), Products(quotes)
    vintage = chain.history.vintage(previous.entry)
    # A successor goes on with its predecessor's prices, growth and errors.
    renamed = renaming(chain.history, chain.history.draw(vintage.draw), draw).keys
    prices = load_prices(chain.history, previous, vintage.responses[-1])
    prices = prices.with_columns(unit=renamed(integers(prices["unit"])))
    state = load_state(chain.history, previous)
    products, rows = Products(prices, quotes), state.terms.unit
    state = replace(
        state,
        prices=carried(prices, products),
        units=replace(state.units, key=renamed(state.units.key)),
        terms=replace(state.terms, unit=np.where(rows == GUESS, GUESS, renamed(np.maximum(rows, 0)))),
    )
    now, then = chain.prices, prices_of(vintage.settings.prices)
    same_basket = (basket.draw.entry, now.levels, now.weights) == (previous.basket, then.levels, then.weights)
    same_codes = chain.survey.settings.estimates.classifications == vintage.settings.estimates.classifications
    return state if same_basket and same_codes else state.reweighted(), products


def _quotes(rows: pl.DataFrame, products: Products, bridged: bool) -> Quotes:
    """A previous price is one period old, so it cannot serve a link that spans more."""
    previous = None if bridged else rows["previous_price"].to_numpy()
    quotes = make_quotes(integers(rows["unit"]), products.codes(rows), rows["price"], previous_price=previous)
    return replace(quotes, ended=products.keys(rows.filter("ended")))


def _frame_sample(occasion: Occasion, answers: QuotedAnswers, alone: Ints) -> FrameSample:
    sample = occasion.sample
    certain = np.isin(occasion.key[sample.units], alone)
    sample = replace(
        sample,
        inclusion_probability=np.where(certain, 1.0, sample.inclusion_probability),
        weight=np.where(certain, 1.0, sample.weight),
        take_all=sample.take_all | certain,
    )
    return FrameSample(occasion.key, sample, occasion.design.strata, answers.units[answers.zero])


def _fingerprint(
    previous: ChainLink | None, responses: ResponseSet, basket: YearBasket, prices: PriceSettings, alone: Ints
) -> str:
    """Of all that the state depends on, so that a vintage which changes none of it revises no later one."""
    inputs = (
        previous and previous.fingerprint,
        responses.entry,
        basket.draw.entry,
        basket.weights and sorted(basket.weights.by_value.items()),
        (prices.formula, prices.missing, prices.levels, prices.weights),
        sorted(alone.tolist()),
        *{prices.weights_refer_to} - {"link"},
        # A classification adds nodes that no frame names.
        *([basket.basket.paths.tolist()] if len(basket.basket.paths) > len(prices.levels) + 1 else []),
    )
    return hashlib.sha256(repr(inputs).encode()).hexdigest()[:32]


def find_reference(chain: Chain, period: LinkedPeriod) -> tuple[ChainLink, Reference | None]:
    """The period's link with its anchor and scale, and the reference if its periods are all in."""
    wanted, own, state = chain.prices.reference, period.link, period.linked.state
    anchor = chain.anchor(wanted, own)
    link = replace(own, anchor=anchor.entry or None if anchor else None, scale=scale_of(wanted, anchor))
    if anchor is None:
        return link, None

    earlier, later = sorted((own, anchor), key=lambda each: each.period)
    lined_up = any(each.fingerprint == earlier.fingerprint for each in chain.ancestry(later))
    at_hand = {chain.survey.calendar.number(own.period): state.position, **period.earlier} if lined_up else {}

    def position(of: ChainLink | None) -> Position:
        if of is None:
            return START
        return at_hand.get(chain.survey.calendar.number(of.period)) or load_position(chain.history, of)

    periods = chain.reference_periods(wanted)
    covered = zip(periods, chain.covering(periods, anchor), strict=True)
    positions = {chain.survey.calendar.number(name): position(each) for name, each in covered}
    latest = state if lined_up and later.period == own.period else load_state(chain.history, anchor)
    return link, Reference(positions, latest) if lined_up else _by_name(positions, latest, state)


def _by_name(positions: Mapping[int, Position], theirs: ChainState, own: ChainState) -> Reference:
    """A reference that a correction has not reached yet. Its levels keep the series on one scale meanwhile.

    Its errors do not line up with the period's, and are left unknown until the next vintage.
    """
    mean = np.mean([extended(each.level, theirs.nodes.origin) for each in positions.values()], axis=0)
    levels = dict(zip(theirs.nodes.names, mean, strict=True))
    level = np.array([levels.get(name, mean[0]) for name in own.nodes.names])
    unknown = np.full(own.terms.total.shape, np.nan)
    return Reference({max(positions): Position(level, unknown, Moments.without_restarts(unknown))}, own)
