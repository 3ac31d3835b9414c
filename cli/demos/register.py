"""A generated business register, with births, deaths, growth and skewed sizes."""

from collections.abc import Iterator

import numpy as np
import polars as pl

# Turnover per employee, in thousands.
_INDUSTRIES = {"construction": 14.0, "food": 7.0, "manufacturing": 22.0, "retail": 18.0, "transport": 12.0}
_REGIONS = ("east", "north", "south", "west")


def generate(
    months: int, units: int, seed: int, *, births: float = 0.015, deaths: float = 0.01, growth: float = 1.01
) -> Iterator[pl.DataFrame]:
    """Each month's businesses, with the turnover that a census would find. The rates are monthly."""
    rng = np.random.default_rng(seed)
    born_per_month = int(units * births)
    total = units + born_per_month * months
    first_month = np.maximum((np.arange(total) - units) // born_per_month + 1, 0)
    industry = rng.choice(len(_INDUSTRIES), total, p=[0.2, 0.2, 0.15, 0.3, 0.15])
    region = rng.integers(len(_REGIONS), size=total)
    staff = rng.lognormal(np.where(first_month > 0, 1.0, 1.6), 1.45)
    # A business's productivity lasts from month to month, which is what the composite gains from.
    productivity = rng.normal(0, 0.45, total)
    alive = np.ones(total, dtype=np.bool_)
    for month in range(months):
        employees = np.ceil(staff)
        per_head = np.array(list(_INDUSTRIES.values()))[industry] * growth**month
        turnover = employees * per_head * np.exp(productivity + rng.normal(0, 0.08, total))
        yield pl.DataFrame(
            {
                "unit_id": [f"{number:07}" for number in range(1, total + 1)],
                "industry": np.array(list(_INDUSTRIES))[industry],
                "region": np.array(_REGIONS)[region],
                "employees": employees.astype(np.int64),
                "turnover": turnover.round(1),
            }
        ).filter(alive & (first_month <= month))
        alive &= rng.random(total) > deaths * np.minimum(1, 8 / staff)
        staff *= rng.lognormal(0.002, 0.03, total)
        productivity = 0.98 * productivity + rng.normal(0, 0.09, total)
