"""The real populations as arrays, and the summary of a Monte Carlo study on them."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from occasio.methods.panel import line_up
from occasio.methods.planning.monte_carlo import Errors
from occasio.methods.planning.simulation import Period
from occasio.methods.scheme_table import SCHEMES
from occasio.methods.selection.allocation import Allocation, allocate
from occasio.methods.selection.design import Planner, make_design

DATA = Path(os.environ.get("OCCASIO_DATA", Path(__file__).parents[2] / "shared" / "data"))


@dataclass(frozen=True)
class Population:
    periods: list[Period]
    values: np.ndarray
    """Keys by periods; NaN off the frame."""

    def truth(self):
        previous, current = np.nansum(self.values[:, -2:], axis=0)
        return {"level": current, "change": current - previous}


def load(file, variable, strata, n, occasions, *, size="size", min_size=0):
    """The last `occasions` periods of a long file, planned with `n` units per stratum."""
    table = pl.read_csv(DATA / file, infer_schema=False)
    names = table["period"].unique().sort()[-occasions:].to_list()
    table = table.filter(pl.col("period").is_in(names)).sort("period", "unit_id")
    table = table.with_columns(key=pl.col("unit_id").rank("dense").cast(pl.Int64) - 1)
    values, periods = np.full((table["key"].max() + 1, occasions), np.nan), []
    for t, rows in enumerate(table.partition_by("period")):
        key, y = rows["key"].to_numpy(), rows[variable].cast(float).fill_null(0).to_numpy()
        codes = np.unique(rows[strata].to_numpy(), return_inverse=True)[1]
        sizes = np.maximum(rows[size].cast(float).to_numpy(), min_size)
        values[key, t] = y
        periods.append(Period(key, make_design(sizes, n, strata=codes), y))
    return Population(periods, values)


def monthly(file, variable, strata, total, first, last):
    """The periods from `first` to `last`, with a sample of `total` shared in proportion to size."""
    table = pl.read_csv(DATA / file, infer_schema=False).filter(
        pl.col("period").is_between(pl.lit(first), pl.lit(last))
    )
    table = table.sort("period", "unit_id").with_columns(
        key=pl.col("unit_id").rank("dense").cast(pl.Int64) - 1
    )
    values, periods = np.full((table["key"].max() + 1, table["period"].n_unique()), np.nan), []
    for t, rows in enumerate(table.partition_by("period")):
        key, y = rows["key"].to_numpy(), rows[variable].cast(float).fill_null(0).to_numpy()
        codes = np.unique(rows[strata].fill_null("").to_numpy(), return_inverse=True)[1]
        planner = Planner(rows["size_filled"].cast(float).to_numpy(), codes)
        values[key, t] = y
        periods.append(Period(key, planner.design(allocate(planner, Allocation(total))), y))
    return Population(periods, values)


def airlines(first, last, variable="flights"):
    return monthly("airline_stations.csv.gz", variable, "region", 240, first, last)


def texas(first, last):
    return monthly("texas_bars.csv.gz", "tax", "sector", 1000, first, last)


def generated(size, values, strata, n):
    """A fixed frame. `size` and `values` are units by periods."""
    key = np.arange(len(values))
    codes = key % strata
    return Population(
        [Period(key, make_design(x, n, strata=codes), y) for x, y in zip(size.T, values.T, strict=True)],
        values,
    )


def refreshed_walk(seed=1):
    """Generated: values that drift by 3% a month, from sizes a year old. The last month's sizes are fresh."""
    rng = np.random.default_rng(seed)
    start = rng.lognormal(3, 1, (2000, 1))
    values = (start * np.exp(rng.normal(0, 0.03, (2000, 13)).cumsum(axis=1)))[:, -5:]
    return generated(np.c_[np.tile(start, 4), values[:, -2]], values, 4, 50)


def steady(correlation=0.995, seed=1):
    """Generated: residuals with this correlation from one period to the next, in strata sampled at 20."""
    rng = np.random.default_rng(seed)
    size, noise = np.tile(rng.lognormal(3, 1, (3000, 1)), 5), rng.normal(size=(3000, 5))
    for t in range(1, 5):
        noise[:, t] = correlation * noise[:, t - 1] + np.sqrt(1 - correlation**2) * noise[:, t]
    return generated(size, size * (1 + 0.25 * noise), 8, 20)


def seasonal(seed=1):
    """Generated: two years of skewed values with a season for each unit. Sizes are refreshed in January."""
    rng, month = np.random.default_rng(seed), np.arange(24)
    start = rng.lognormal(3, 1.2, (2000, 1))
    season = rng.uniform(0, 0.5, (2000, 1)) * np.cos(np.pi * (month - rng.normal(6, 2, (2000, 1))) / 6)
    drift = rng.normal(0.003, 0.03, (2000, 24)).cumsum(axis=1)
    values = start * np.exp(season + drift + rng.normal(0, 0.1, (2000, 24)) + rng.normal(0, 0.2, (2000, 1)))
    return generated(
        np.c_[np.tile(start, 12), np.tile(values[:, :12].mean(axis=1)[:, None], 12)], values, 4, 50
    )


def counties(occasions=5, n=33):
    return load("us_counties.csv.gz", "person_deaths", "stratum", n, occasions)


def coal(strata="mine_type", n=60, occasions=5):
    return load("coal_mines.csv", "production_tons", strata, n, occasions, size="size_filled")


class Study:
    """Collects one statistic over replicates, and gives the figures of `Errors` for it."""

    def __init__(self, truth):
        self.truth, self.rows = truth, []

    def add(self, statistic):
        estimate, (low, high) = statistic.estimate[0], statistic.interval()
        margin = estimate - low[0] if self.truth < estimate else high[0] - estimate
        self.rows.append((estimate - self.truth, statistic.standard_error[0], margin))

    def __getattr__(self, name):
        rows = np.array(self.rows)
        assert not np.isnan(rows).any(), "every replicate has an estimate and an error"
        return getattr(Errors(*rows.T), name)


def last_panel(occasions, window=5):
    """The panel from which the last occasion is estimated."""
    return line_up(occasions[-SCHEMES[occasions[-1].rotation.scheme].window(window) :])
