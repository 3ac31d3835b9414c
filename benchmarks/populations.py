"""The real populations as arrays, and the summary of a Monte Carlo study on them."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from occasio.methods.planning.monte_carlo import Errors
from occasio.methods.planning.simulation import Period
from occasio.methods.selection.design import make_design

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
    """Collects one statistic over replicates, and gives the figures of `Errors` for it."""

    def __init__(self, truth):
        self.truth, self.rows = truth, []

    def add(self, statistic):
        estimate = statistic.estimate[0]
        self.rows.append(
            (estimate - self.truth, statistic.standard_error[0], statistic.interval()[1][0] - estimate)
        )

    def __getattr__(self, name):
        rows = np.array(self.rows)
        assert not np.isnan(rows).any(), "every replicate has an estimate and an error"
        return getattr(Errors(*rows.T), name)
