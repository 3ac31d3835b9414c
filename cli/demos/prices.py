"""A producer price index, with new weights in January and products that are replaced."""

import numpy as np
import polars as pl

from occasio.cli.demos.producers import generate
from occasio.cli.demos.scenario import PERIODS, SEED, Scenario, with_the_dead
from occasio.methods.prices import PriceIndex, make_basket, make_quotes

_PRODUCERS = 1200


class Prices(Scenario):
    description = f"the monthly prices of {_PRODUCERS:,} producers"
    remark = "The index is 100 in 2024-12, and got new weights in 2026-01."
    settings = f"""\
name = "demo-prices"
frequency = "monthly"

[frame]
frequency = "annual"   # frames/2026.csv gives the sample and the weights for all of 2026
id = "unit_id"
strata = ["item"]
size = "turnover"

[prn]
seed = {SEED}

[design]
sample_size = 180

[rotation]
rate = 0.04

[prices]
name = "ppi"
product = "product"
price = "price"
previous_price = "previous_price"
levels = ["group", "item"]

[schedule]
cron = "0 6 * * *"
"""

    def __init__(self) -> None:
        self._producers = generate(PERIODS, _PRODUCERS, SEED)
        self.frames, self.census = self._producers.frames, {}
        for period, quotes in self._producers.quotes.items():
            ended = quotes.drop_nulls("replaces").select("unit_id", product="replaces", status=pl.lit("dead"))
            rows = pl.concat([quotes.drop("replaces"), ended], how="diagonal")
            self.census[period] = with_the_dead(self.frames[period[:4]], rows)

    def true_levels(self) -> dict[str, float]:
        """The same index, from every producer's quotes."""
        index, levels = PriceIndex(missing="omit"), {}
        number = pl.col("unit_id").str.slice(1).cast(pl.Int64)
        for period, quotes in self._producers.quotes.items():
            frame, basket = self.frames[period[:4]], None
            if period.endswith("-01"):
                classes = {level: frame[level] for level in ("group", "item")}
                basket = make_basket(frame.select(number).to_series(), frame["turnover"], levels=classes)
            # Each quote has its previous price, so the products need no lasting numbers.
            units, products = quotes.select(number).to_series(), np.arange(len(quotes))
            known = make_quotes(units, products, quotes["price"], previous_price=quotes["previous_price"])
            index.add(known, basket=basket)
            levels[period] = float(index.figures()["level"].estimate[0])
        return levels
