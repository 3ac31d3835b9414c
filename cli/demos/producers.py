"""Generated producers and their prices: sticky list prices, replaced products and a few closures."""

from dataclasses import dataclass

import numpy as np
import polars as pl

# Each item's group, its share of the producers, and its monthly inflation in percent.
_ITEMS = {
    "bread": ("food", 0.25, 0.35),
    "dairy": ("food", 0.15, 0.55),
    "steel": ("metals", 0.12, -0.30),
    "tools": ("metals", 0.18, 0.20),
    "boards": ("wood", 0.12, 0.60),
    "furniture": ("wood", 0.18, 0.15),
}
_MOST_PRODUCTS = 4
_REPRICED, _REPLACED, _CLOSED = 0.3, 0.01, 0.002
"""The monthly chances that a price is reviewed, that a product is replaced, and that a producer closes."""


@dataclass(frozen=True)
class Producers:
    frames: dict[str, pl.DataFrame]
    """By year: `unit_id`, `group`, `item` and last year's `turnover`."""
    quotes: dict[str, pl.DataFrame]
    """By month, for those that trade: `unit_id`, `product`, `price`, the comparable `previous_price`, and
    the product that it `replaces`, if any."""


def generate(months: list[str], count: int, seed: int) -> Producers:
    rng = np.random.default_rng(seed)
    groups, shares, inflation = (np.array(column) for column in zip(*_ITEMS.values(), strict=True))
    item = np.searchsorted(np.cumsum(shares), rng.permutation(count) / count, side="right")
    ids = pl.Series("unit_id", [f"P{number:04}" for number in range(1, count + 1)])
    producers = pl.DataFrame(ids).with_columns(group=groups[item], item=np.array(list(_ITEMS))[item])
    turnover, trading = rng.lognormal(7, 1.0, count), np.ones(count, dtype=np.bool_)

    maker = np.repeat(np.arange(count), rng.integers(2, _MOST_PRODUCTS + 1, count))
    line, model = np.arange(len(maker)) - np.searchsorted(maker, maker), np.ones(len(maker), dtype=np.int64)
    # What a product would cost if its price were reviewed this month.
    wanted = rng.lognormal(4, 0.7, len(maker))
    price = wanted.round(2)
    frames: dict[str, pl.DataFrame] = {}
    quotes: dict[str, pl.DataFrame] = {}
    for month in months:
        if month[:4] not in frames:
            turnover = turnover * rng.lognormal(0.03, 0.12, count)
            frames[month[:4]] = producers.with_columns(turnover=turnover.round().astype(np.int64)).filter(
                trading
            )
        trading &= rng.random(count) > _CLOSED
        drift = inflation / 100 + rng.normal(0, 0.003, len(_ITEMS))
        wanted = wanted * np.exp(
            (drift[item] + rng.normal(0, 0.008, count))[maker] + rng.normal(0, 0.008, len(maker))
        )
        # A new model is better and dearer. Its comparable previous price leaves that out of the index.
        replaced = rng.random(len(maker)) < _REPLACED
        quality = np.where(replaced, rng.lognormal(0.1, 0.05, len(maker)), 1.0)
        wanted, previous, model = wanted * quality, (price * quality).round(2), model + replaced
        price = np.where(rng.random(len(maker)) < _REPRICED, wanted.round(2), previous)
        columns = {
            "unit_id": ids.gather(maker),
            "product": _codes(line, model),
            "price": price,
            "previous_price": previous,
            "replaces": _codes(line, model - 1).set(pl.Series(~replaced), None),
        }
        quotes[month] = pl.DataFrame(columns).filter(trading[maker])
    return Producers(frames, quotes)


def _codes(line: np.ndarray, model: np.ndarray) -> pl.Series:
    return pl.Series([f"{'ABCD'[letter]}{number}" for letter, number in zip(line, model, strict=True)])
