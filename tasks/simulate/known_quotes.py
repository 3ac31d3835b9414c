"""A long file of quotes for a whole population: the frame's columns on a row for each period and product."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from occasio.schemas.errors import InputError, Problem
from occasio.schemas.population import PERIOD, KnownPopulation, LongFile
from occasio.schemas.prices.faults import at_fault
from occasio.schemas.prices.quotes import validate_quotes
from occasio.schemas.reading import Kind, Table
from occasio.schemas.responses import ZEROS
from occasio.schemas.rules import LINE, unreadable
from occasio.schemas.settings import Settings
from occasio.schemas.settings.prices import prices_of


@dataclass(frozen=True)
class QuotedPopulation(KnownPopulation):
    quotes: list[pl.DataFrame]
    """For each period: `unit` and `product` as numbers, `price` and `previous_price`."""


class QuotesFile(LongFile):
    def __init__(self, path: Path, settings: Settings, columns: Sequence[str] = ()) -> None:
        # The file is the frame too, so it calls the id as the frame does.
        responses = settings.responses.model_copy(update={"id": None})
        super().__init__(path, settings.model_copy(update={"responses": responses}), [])

    def population(self, periods: Sequence[str]) -> QuotedPopulation:
        tables = [self._quotes_of(period) for period in periods]
        known = super().population(periods)
        units = pl.concat(
            pl.DataFrame({"id": f.ids, "unit": key}) for f, key in zip(known.frames, known.keys, strict=True)
        )
        products = pl.Enum(pl.concat(table["product"] for table in tables).unique().sort())
        quotes = [
            table.join(units.unique(), on="id")
            .select(
                "unit",
                pl.col("product").cast(products).to_physical().cast(pl.Int64),
                "price",
                "previous_price",
            )
            .sort("unit", "product")
            for table in tables
        ]
        return QuotedPopulation(**vars(known), quotes=quotes)

    def _roles(self) -> dict[str, Kind]:
        prices = prices_of(self._settings.prices)
        return {
            **super()._roles(),
            **dict.fromkeys(prices.columns.values(), "number"),
            prices.product: "code",
        }

    def _rows_of(self, period: str) -> Table:
        """The period's frame: each unit's first row."""
        table = super()._rows_of(period)
        first = table.data[self._settings.frame.id].is_first_distinct()
        return replace(table, data=table.data.filter(first), lines=table.lines.filter(first), unreadable={})

    def _quotes_of(self, period: str) -> pl.DataFrame:
        settings, prices, table = self._settings, prices_of(self._settings.prices), super()._rows_of(period)
        unit, rows = settings.frame.id, table.data.with_columns(table.lines.alias(LINE))
        problems = [
            problem
            for column in settings.frame_roles.keys() & set(rows.columns)
            for problem in at_fault(
                rows.filter(pl.col(column).n_unique().over(unit) > 1),
                unit,
                Problem(
                    self._file,
                    f"{column} differs between a unit's rows of one {PERIOD}",
                    "Repeat it on each.",
                ),
            )
        ]
        if settings.frame.size:
            problems += unreadable(table, self._file, settings.frame.size, "a number")
        if problems:
            raise InputError(*problems)
        rows = validate_quotes(table, settings, self._file)
        return (
            rows.filter(~pl.col(settings.responses.status).is_in(ZEROS).fill_null(False))
            .select(
                id=unit,
                product=prices.product,
                price=prices.price,
                previous_price=prices.previous_price or pl.lit(None, pl.Float64),
            )
            .drop_nulls("price")
        )
