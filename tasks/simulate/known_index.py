"""A price index whose every quote is known, from a long file. Its truth is the same formula on a census."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, DesignError
from occasio.methods.estimation.statistics import Statistic
from occasio.methods.prices import Basket, Figure, FrameSample, PriceIndex, make_basket, make_quotes
from occasio.methods.prices.unit_weights import census_of
from occasio.methods.rotation.occasion import Occasion
from occasio.methods.series import STATISTICS
from occasio.schemas.domains import EVERYONE
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Topic
from occasio.schemas.population import PERIOD, KnownPopulation, LongFile
from occasio.schemas.prices.classification import read_weights
from occasio.schemas.prices.quotes import validate_quotes
from occasio.schemas.reading.source import Kind
from occasio.schemas.reading.table import Table
from occasio.schemas.responses import ZEROS
from occasio.schemas.rules import LINE, at_fault, unreadable
from occasio.schemas.settings.prices import prices_of
from occasio.schemas.settings.whole import Settings
from occasio.schemas.survey import Survey, missing_file
from occasio.tasks.estimate.figures import ESTIMATORS
from occasio.tasks.estimate.prices.chain import weights_file
from occasio.tasks.estimate.prices.linking import rules_of
from occasio.tasks.simulate.variables import Estimated, KnownVariable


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
        product = pl.col("product").cast(products).to_physical().cast(pl.Int64)
        columns = "unit", product, "price", "previous_price"
        quotes = [each.join(units.unique(), "id").select(columns).sort("unit", "product") for each in tables]
        return QuotedPopulation(**vars(known), quotes=quotes)

    def _roles(self) -> dict[str, Kind]:
        prices = prices_of(self._settings.prices)
        numbers: dict[str, Kind] = dict.fromkeys(prices.columns.values(), "number")
        return {**super()._roles(), **numbers, prices.product: "code"}

    def _rows_of(self, period: str) -> Table:
        """The period's frame: each unit's first row."""
        table = super()._rows_of(period)
        first = table.data[self._settings.frame.id].is_first_distinct()
        return replace(table, data=table.data.filter(first), lines=table.lines.filter(first), unreadable={})

    def _quotes_of(self, period: str) -> pl.DataFrame:
        settings, prices, table = self._settings, prices_of(self._settings.prices), super()._rows_of(period)
        unit, rows = settings.frame.id, table.data.with_columns(table.lines.alias(LINE))
        problems = []
        for column in settings.frame_roles.keys() & set(rows.columns):
            cause = f"{column} differs between a unit's rows of one {PERIOD}"
            differing = rows.filter(pl.col(column).n_unique().over(unit) > 1)
            problems += at_fault(differing, unit, Problem(self._file, cause, "Repeat it on each."))
        if settings.frame.size:
            problems += unreadable(table, self._file, [settings.frame.size])
        if problems:
            raise InputError(*problems)
        rows = validate_quotes(table, settings, self._file)
        is_gone = pl.col(settings.responses.status).is_in(ZEROS).fill_null(False)
        rows = rows.filter(~is_gone).drop_nulls(prices.price)
        previous = prices.previous_price or pl.lit(None, pl.Float64)
        return rows.select(id=unit, product=prices.product, price=prices.price, previous_price=previous)


class KnownIndex(KnownVariable):
    """The chain starts at 100 in the first period that is played."""

    def __init__(self, survey: Survey, population: QuotedPopulation) -> None:
        prices, periods = prices_of(survey.settings.prices), population.periods
        self.variable = survey.settings.variables[prices.name]
        # No quote steers a draw, so the values only tell who answers.
        self.values, self._out_of_scope = np.ones(population.out_of_scope.shape), population.out_of_scope
        self._rules, self._first = rules_of(survey.settings), periods[0]
        self._place = survey.calendar.place_in_year(periods[0])
        self._asks_entrants = prices.previous_price is not None
        self._baskets = [
            _basket(survey, population, t) if t == 0 or period[:4] != periods[t - 1][:4] else None
            for t, period in enumerate(periods)
        ]
        self._quotes = list(_with_last_prices(population.quotes))
        census = self._figures([census_of(key) for key in population.keys], self.values > 0)
        judged = [name for name in census if name == "level" or STATISTICS[name].formula]
        self.truth = {(EVERYONE, name): float(census[name].estimate[0]) for name in judged}

    def findings(self) -> Iterator[Finding]:
        text = f"{self.name} is 100 in {self._first}, and its truth is the index of a census."
        yield Finding(Topic.REFERENCE, text, warning=False)

    def _estimated(self, occasions: Sequence[Occasion], refuses: Bools) -> Iterator[Estimated]:
        samples = [FrameSample(each.key, each.sample, each.design.strata) for each in occasions]
        with suppress(DesignError):
            for name, each in self._figures(samples, ~np.isnan(self.answers(refuses))).items():
                numbers = each.estimate[:1], each.standard_error[:1], each.degrees_of_freedom[:1]
                for estimator in ESTIMATORS[:2]:
                    yield [EVERYONE], name, estimator, Statistic(*numbers, np.zeros(1, np.bool_))

    def _figures(self, samples: Sequence[FrameSample], answers: Bools) -> dict[str, Figure]:
        index = PriceIndex(**vars(self._rules), first_period=self._place)
        was_sampled = np.ones(len(answers), dtype=np.bool_)
        for t, (drawn, basket, rows) in enumerate(zip(samples, self._baskets, self._quotes, strict=True)):
            sampled = np.isin(np.arange(len(answers)), np.asarray(drawn.frame)[drawn.sample.units])
            unit, product, price, given, last = (
                column[(sampled & answers[:, t])[rows[0]]] for column in rows
            )
            enters = ~was_sampled[unit] & np.isnan(given) & self._asks_entrants
            quotes = make_quotes(
                unit, product, price, previous_price=np.where(enters, last, given) if t else None
            )
            gone = np.flatnonzero(self._out_of_scope[:, t] & answers[:, t])
            index.add(quotes, basket=basket, sample=replace(drawn, out_of_scope=gone))
            was_sampled = sampled
        return index.figures()


def _basket(survey: Survey, population: QuotedPopulation, t: int) -> Basket:
    prices, frame, period = prices_of(survey.settings.prices), population.frames[t], population.periods[t]
    levels, weights = {level: frame.columns[level].to_numpy() for level in prices.levels}, None
    if prices.weights:
        if (path := weights_file(survey, prices, period)) is None:
            raise InputError(missing_file(prices.weights, period[:4]))
        values = set(levels[prices.levels[-1]])
        weights = read_weights(path, survey.settings, survey.shown(path), values, f"the frame for {period}")
    return make_basket(population.keys[t], frame.size, levels=levels, weights=weights)


def _with_last_prices(quotes: Sequence[pl.DataFrame]) -> Iterator[list[np.ndarray]]:
    """Each period's columns, then the price a period before, which a unit that rotates in is asked for."""
    for before, rows in zip([quotes[0].clear(), *quotes], quotes, strict=False):
        last = before.select("unit", "product", last="price")
        joined = rows.join(last, ["unit", "product"], "left", maintain_order="left")
        yield [column.to_numpy() for column in joined]
