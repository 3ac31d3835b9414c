"""Populations of quotes as arrays, and a price survey played on them."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from benchmarks.populations import Study
from occasio.methods.planning.simulation import Period, play
from occasio.methods.prices import Basket, FrameSample, PriceIndex, make_basket, make_quotes
from occasio.methods.rotation.occasion import Rotation
from occasio.methods.selection.design import make_design

STATISTICS = ("percent_change", "year_percent_change", "level")


@dataclass(frozen=True)
class Month:
    basket: Basket | None
    """None unless the weights are renewed."""
    period: Period
    unit: np.ndarray
    product: np.ndarray
    price: np.ndarray
    previous_price: np.ndarray


def months_of(quotes, frames, levels, strata, n):
    """`quotes` has period, unit, product and price, and `frames` a table of unit and size for each year."""
    months, year, before = [], None, quotes.clear()
    for (period,), rows in sorted(quotes.partition_by("period", as_dict=True).items()):
        basket = None
        if period[:4] != year:
            year = period[:4]
            frame = frames[year].sort("unit")
            key, size = frame["unit"].to_numpy(), frame["size"].to_numpy()
            basket = make_basket(key, size, levels={level: frame[level] for level in levels})
            design = make_design(size, n, strata=np.unique(frame[strata], return_inverse=True)[1])
        previous = before.select("unit", "product", previous_price="price")
        joined = rows.join(previous, ["unit", "product"], "left").sort("unit", "product")
        columns = (joined[name].to_numpy() for name in ("unit", "product", "price", "previous_price"))
        months.append(Month(basket, Period(key, design, np.ones(len(key))), *columns))
        before = rows
    return months


def scanner(folder, unit, n, strata="group", first="2017-12", last="2019-12", *, steady=False):
    """The coffee and sugar quotes. The columns `unit` make up a sampling unit.

    With `steady`, only the products that an outlet sold in every month are quoted.
    """
    rows = pl.read_csv(folder / "scanner_coffee_sugar.csv.gz").with_columns(
        unit=pl.struct(unit).rank("dense").cast(pl.Int64) - 1,
        product="product_id",
        year=pl.col("period").str.head(4),
    )
    if steady:
        within = pl.col("period").is_between(pl.lit(first), pl.lit(last))
        months = rows.filter(within)["period"].n_unique()
        rows = rows.filter(within.sum().over("outlet_id", "product_id") == months)
    spent = rows.group_by("year", "unit", "group", "item").agg(size=pl.sum("expenditure"))
    # A year's sizes are the year before's expenditure. The data start with one month of 2017.
    frames = {str(year): spent.filter(year=str(max(year - 1, 2017))) for year in range(2017, 2021)}
    wanted = rows.filter(pl.col("period").is_between(pl.lit(first), pl.lit(last)))
    return months_of(wanted, frames, ("group", "item"), strata, n)


def census(months, **rules):
    index = PriceIndex(first_period=12, **rules)
    for month in months:
        index.add(make_quotes(month.unit, month.product, month.price), basket=month.basket)
    return index


def survey(months, rng, *, rate, nonresponse=0.0, lasting=False, asks_entrants=True, **rules):
    """With `asks_entrants`, a unit that rotates in gives its previous prices too."""
    index, count = PriceIndex(first_period=12, **rules), max(month.unit.max() for month in months) + 1
    refuses, was_sampled = rng.random(count) < nonresponse, np.zeros(count, dtype=bool)
    occasions = play([month.period for month in months], Rotation(rate=rate), rng)
    for month, occasion in zip(months, occasions, strict=True):
        sampled = np.isin(np.arange(count), occasion.key[occasion.sample.units])
        refuses = refuses if lasting else rng.random(count) < nonresponse
        rows = np.flatnonzero((sampled & ~refuses)[month.unit])
        unit = month.unit[rows]
        previous = np.where(was_sampled[unit] | (not asks_entrants), np.nan, month.previous_price[rows])
        index.add(
            make_quotes(unit, month.product[rows], month.price[rows], previous_price=previous),
            basket=month.basket,
            sample=FrameSample(occasion.key, occasion.sample, occasion.design.strata),
        )
        was_sampled = sampled
    return index


def study(months, replicates, *, periods=(-1,), formula="laspeyres", missing="impute", seed=1, **fieldwork):
    """A `Study` of the whole index for each of the `periods` and each statistic that it has."""
    rng, rules = np.random.default_rng(seed), {"formula": formula, "missing": missing}
    truth = census(months, **rules)
    studies = {
        (period, name): Study(figure.estimate[0])
        for period in periods
        for name, figure in truth.figures(period).items()
        if name in STATISTICS
    }
    for _ in range(replicates):
        index = survey(months, rng, **rules, **fieldwork)
        figures = {period: index.figures(period) for period in periods}
        for (period, name), each in studies.items():
            each.add(figures[period][name])
    return studies
