"""The real populations as arrays, and the summary of a Monte Carlo study on them."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from occasio.methods.design import make_design
from occasio.methods.simulation import Period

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


def counties(occasions=5):
    return load("us_counties.csv.gz", "person_deaths", "stratum", 33, occasions)


def coal(strata="mine_type", n=60, occasions=5):
    return load("coal_mines.csv", "production_tons", strata, n, occasions, size="size_filled")


class Study:
    """Collects one statistic over replicates. Each figure comes with its Monte Carlo standard error."""

    def __init__(self, truth):
        self.truth, self.rows = truth, []

    def add(self, statistic):
        low, high = statistic.interval()
        self.rows.append((statistic.estimate[0] - self.truth, statistic.standard_error[0], low[0], high[0]))

    @property
    def errors(self):
        return np.array(self.rows)[:, 0]

    def bias_in_sd(self):
        return self.errors.mean() / self.errors.std(), len(self.rows) ** -0.5

    def variance_ratio(self):
        return ratio_of_means(np.array(self.rows)[:, 1] ** 2, self.errors**2)

    def mse_ratio(self, other):
        return ratio_of_means(self.errors**2, other.errors**2)

    def coverage(self):
        _, _, low, high = np.array(self.rows).T
        return ((low <= self.truth) & (self.truth <= high)).mean(), (0.95 * 0.05 / len(low)) ** 0.5


def ratio_of_means(top, bottom):
    ratio = top.mean() / bottom.mean()
    return ratio, (top - ratio * bottom).std() / bottom.mean() / len(top) ** 0.5
