"""What a survey's earlier quotes show: how far its prices ordinarily move, and which were on sale."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools

PERIODS_REMEMBERED = 12
WRONG_UNIT = 8
"""A price that is multiplied or divided by this much has probably changed its unit of measure."""
_MANY, _SHARE_OF_MOVES = 5, 0.001
_NEARLY_AS_FAR = 0.75
"""On a log scale."""
_SAME_PRICE = 0.05
_ON_SALE, _SALE_PERIODS = 0.85, 6
_QUOTE = ("unit", "product")


@dataclass(frozen=True)
class PriceHabits:
    earlier: pl.DataFrame
    """As `earlier_quotes` gives them."""

    def are_ordinary(self, jumps: pl.DataFrame) -> Bools:
        """Whether many prices have moved about as far before, or this one is back where it has been.

        `jumps` has `unit`, `product`, `value` and `previous_value`.
        """
        if jumps.is_empty():
            return np.zeros(0, dtype=np.bool_)
        previous = pl.coalesce("previous_price", pl.col("price").shift().over(_QUOTE))
        moves = self.earlier.select((pl.col("price") / previous).log().abs()).to_series().drop_nulls()
        known = np.sort(moves.filter(moves < np.log(WRONG_UNIT)).to_numpy())
        size = np.abs(np.log((jumps["value"] / jumps["previous_value"]).to_numpy()))
        as_far = len(known) - np.searchsorted(known, _NEARLY_AS_FAR * size)
        own = jumps.with_row_index().join(self.earlier, on=_QUOTE)
        is_back = own.filter((pl.col("value") / pl.col("price")).log().abs() < _SAME_PRICE)["index"]
        is_usual = as_far >= max(_MANY, _SHARE_OF_MOVES * len(known))
        return np.asarray((is_usual | np.isin(np.arange(len(jumps)), is_back)) & (size < np.log(WRONG_UNIT)))

    def after_clearance(self, quotes: pl.DataFrame) -> pl.DataFrame:
        """The new products with no previous price whose unit has just dropped one that was on sale.

        The index took the cut, and never sees the way back. `sale_price` is the dropped product's last.
        """
        quotes = quotes.drop_nulls("price").with_columns(pl.col("unit").cast(pl.Int64))
        new = quotes.filter(pl.col("previous_price").is_null()).join(self.earlier, on=_QUOTE, how="anti")
        recent = self.earlier.filter(pl.col("periods_ago") <= _SALE_PERIODS).join(new, on="unit", how="semi")
        dropped = (
            recent.join(quotes, on=_QUOTE, how="anti")
            .group_by(_QUOTE)
            .agg(
                pl.min("periods_ago"),
                sale_price=pl.col("price").sort_by("periods_ago").first(),
                regular=pl.max_horizontal("price", "previous_price").max(),
            )
            .filter(pl.col("periods_ago") == 1, pl.col("sale_price") <= _ON_SALE * pl.col("regular"))
        )
        pairs = new.join(dropped.select("unit", "sale_price", "regular"), on="unit")
        nearest = pairs.sort(*_QUOTE, (pl.col("price") / pl.col("regular")).log().abs(), "sale_price")
        return nearest.unique(_QUOTE, keep="first", maintain_order=True).select(
            *_QUOTE, "price", "sale_price"
        )
