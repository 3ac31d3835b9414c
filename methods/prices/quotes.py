"""From quotes to the units' links, and the prices that the next period compares with."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from occasio.methods.arrays import Bools, DesignError, Floats, Ints, divide, group_count, group_sum, locate
from occasio.methods.prices.basket import unit_numbers

_PRODUCT_BITS = 32


def quote_key(unit: Ints, product: Ints) -> Ints:
    return unit << _PRODUCT_BITS | product


def unit_and_product(key: Ints) -> tuple[Ints, Ints]:
    return key >> _PRODUCT_BITS, key & (1 << _PRODUCT_BITS) - 1


@dataclass(frozen=True)
class Quotes:
    """One period's prices, in the order of their keys. A key stands for a unit and one of its products."""

    key: Ints
    price: Floats
    previous_price: Floats | None = None
    """The comparable price a period ago, or NaN where the stored one serves."""
    ended: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """The keys of products that are no longer sold, whose prices are not to be imputed."""


@dataclass(frozen=True)
class Carried:
    """The prices that a period hands on, in the order of their keys."""

    key: Ints
    price: Floats
    imputed_for: Ints
    """For how many periods running the price has been imputed; 0 for a price that was quoted."""


NOTHING_CARRIED = Carried(np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0, dtype=np.int64))


@dataclass(frozen=True)
class Compared:
    """A value for each quote."""

    row: Ints
    """Its unit's place in the sample, or -1."""
    previous_price: Floats
    stored_price: Floats
    """What the previous period handed on, which is `previous_price` unless the quote gives its own."""
    log_relative: Floats
    """NaN if there is nothing to compare with, or the unit does not count."""
    returned: Bools
    """It is compared with an imputed price."""
    unquoted: Ints
    """The places of the carried prices that have no quote."""


@dataclass(frozen=True)
class UnitLinks:
    """A value for each sampled unit."""

    link: Floats
    """NaN for a unit with no relative."""
    relatives: Ints
    returned: Floats
    """The share of its relatives that compare with an imputed price."""
    quoted: Bools


def make_quotes(
    unit: ArrayLike, product: ArrayLike, price: ArrayLike, *, previous_price: ArrayLike | None = None
) -> Quotes:
    """Quotes for units and products that are numbered alike in every period. A missing price is NaN."""
    units, products = unit_numbers(unit), unit_numbers(product, "products")
    prices = [np.asarray(each, dtype=np.float64) for each in (price, previous_price) if each is not None]
    if any(each.shape != units.shape for each in (products, *prices)):
        raise DesignError("the quotes' columns differ in length", "Give one value for each quote.")
    if any((each <= 0).any() or np.isinf(each).any() for each in prices):
        remedy = "Correct it, or give NaN if it is missing."
        raise DesignError("a price is zero, negative or infinite", remedy)
    key = quote_key(units, products)
    order = np.argsort(key, kind="stable")
    if (np.diff(key[order]) == 0).any():
        raise DesignError("a unit quotes a product twice", "Keep one price for each unit and product.")
    order = order[~np.isnan(prices[0][order])]
    return Quotes(key[order], *(each[order] for each in prices))  # type: ignore[arg-type]


def compare(quotes: Quotes, carried: Carried, units: Ints, in_scope: Bools) -> Compared:
    """Step 1: a product's relative is its price over its comparable previous price."""
    # One more place, after the last, stands for "not carried".
    place = np.searchsorted(carried.key, quotes.key)
    found = np.append(carried.key, -1)[place] == quotes.key
    place[~found] = len(carried.key)
    previous = stored = np.append(carried.price, np.nan)[place]
    returned = np.append(carried.imputed_for > 0, False)[place]
    if quotes.previous_price is not None:
        given = ~np.isnan(quotes.previous_price)
        previous, returned = np.where(given, quotes.previous_price, previous), returned & ~given
    row = np.append(np.flatnonzero(in_scope), -1)[locate(quotes.key >> _PRODUCT_BITS, units[in_scope])]
    log_relative = np.log(quotes.price / previous)
    log_relative[row < 0] = np.nan
    unquoted = np.ones(len(carried.key) + 1, dtype=np.bool_)
    unquoted[place] = False
    return Compared(row, previous, stored, log_relative, returned, np.flatnonzero(unquoted[:-1]))


def unit_links(compared: Compared, count: int) -> UnitLinks:
    """Step 2: a unit's link is the geometric mean of its products' relatives."""
    known = ~np.isnan(compared.log_relative)
    row = compared.row[known]
    relatives = group_count(row, count)
    link = np.exp(divide(group_sum(row, compared.log_relative[known], count), relatives, np.nan))
    returned = divide(group_count(compared.row[known & compared.returned], count), relatives)
    quoted = np.zeros(count + 1, dtype=np.bool_)
    quoted[compared.row] = True
    return UnitLinks(link, relatives, returned, quoted[:-1])


def missing_prices(
    quotes: Quotes, carried: Carried, compared: Compared, units: Ints, longest: int
) -> Carried:
    """The prices to impute: those of `units` that have no quote, for at most `longest` periods running."""
    places = compared.unquoted[carried.imputed_for[compared.unquoted] < longest]
    key = carried.key[places]
    places = places[(locate(key >> _PRODUCT_BITS, units) >= 0) & ~np.isin(key, quotes.ended)]
    return Carried(carried.key[places], carried.price[places], carried.imputed_for[places] + 1)


def carry(quotes: Quotes, compared: Compared, imputed: Carried) -> Carried:
    """The quoted and the imputed prices together."""
    counted = compared.row >= 0
    key = np.concatenate([quotes.key[counted], imputed.key])
    order = np.argsort(key, kind="stable")
    price = np.concatenate([quotes.price[counted], imputed.price])
    periods = np.pad(imputed.imputed_for, (len(key) - len(imputed.key), 0))
    return Carried(key[order], price[order], periods[order])
