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

    def dropped_on_sale(self, quotes: pl.DataFrame) -> pl.Series:
        """The units that have just dropped a product on sale: the index never sees its price come back."""
        quoted = quotes.drop_nulls("price").with_columns(pl.col("unit").cast(pl.Int64))
        recent = self.earlier.filter(pl.col("periods_ago") <= _SALE_PERIODS).join(quoted, _QUOTE, "anti")
        dropped = recent.group_by(_QUOTE).agg(
            pl.min("periods_ago"),
            last=pl.col("price").sort_by("periods_ago").first(),
            regular=pl.max_horizontal("price", "previous_price").max(),
        )
        return dropped.filter(pl.col("last") <= _ON_SALE * pl.col("regular"), periods_ago=1)["unit"]
