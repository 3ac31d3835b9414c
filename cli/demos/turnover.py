"""A monthly turnover survey: seasonal, with one frame a year, one windfall, a back series and deflators."""

from contextlib import suppress

import numpy as np
import polars as pl

from occasio.cli.demos.register import generate
from occasio.cli.demos.scenario import PERIODS, SEED, Scenario, with_the_dead
from occasio.schemas.errors import InputError
from occasio.tasks.release.adjustment.x13 import X13

_UNITS = 10_000
# How far each industry's turnover swings with the season, and the month of its peak.
_SEASONS = {
    "construction": (0.18, 7),
    "food": (0.15, 7),
    "manufacturing": (0.04, 5),
    "retail": (0.08, 12),
    "transport": (0.05, 9),
}
_INFLATION = {"construction": 0.04, "food": 0.05, "manufacturing": 0.01, "retail": 0.02, "transport": 0.03}
"""A year's rise in each industry's prices."""
_TREE = [
    ("production", None, "Industry and construction"),
    ("construction", "production", None),
    ("manufacturing", "production", None),
    ("services", None, "Trade and services"),
    ("food", "services", "Restaurants and cafés"),
    ("retail", "services", None),
    ("transport", "services", None),
    ("consumer", None, "Sales to households"),
    ("food", "consumer", None),
    ("retail", "consumer", None),
]
_WINDFALL, _WINDFALL_PERIOD = 7, "2025-09"
_BACK_SERIES = [f"{year}-{month:02}" for year in range(2021, 2025) for month in range(1, 13)] + PERIODS[:3]
"""The last three months overlap with the survey."""


class Turnover(Scenario):
    description = f"the monthly turnover of about {_UNITS:,} businesses"
    remark = "The truth includes the businesses born since the year's frame, which linking allows for."
    settings = f"""\
name = "demo"
frequency = "monthly"

[frame]
frequency = "annual"   # frames/2026.csv serves every month of 2026
id = "unit_id"
strata = ["industry"]
size = "employees"

[prn]
seed = {SEED}

[design]
sample_size = 600
size_power = 0.75
take_all_size = 500

[rotation]
rate = 0.04
rest = true

[estimates]
totals = ["turnover"]
domains = ["industry", "region"]
outliers = "winsorise"

[estimates.classifications]
industry = "industries.csv"   # the codes above the frame's own

[release]
history = "history.csv"
deflators = "deflators.csv"
base = 2025

[schedule]
cron = "0 6 * * *"
"""

    def __init__(self) -> None:
        with suppress(InputError):
            X13.find()
            self.settings = self.settings.replace("[release]\n", '[release]\nseasonal = "x13"\n')
        self.frames, self.census = {}, {}
        self._truth: dict[str, float] = {}
        registers = generate(len(PERIODS), _UNITS, SEED, births=0.004, deaths=0.003, growth=1.001)
        for period, register in zip(PERIODS, registers, strict=True):
            frame = self.frames.setdefault(period[:4], register.drop("turnover"))
            answers = _in_season(register, period).select("unit_id", pl.col("turnover").round(1))
            self.census[period] = with_the_dead(frame, answers)
            self._truth[period] = float(answers["turnover"].sum())
            if period == PERIODS[0]:
                self.other_files = {
                    "history.csv": _back_series(register),
                    "industries.csv": pl.DataFrame(_TREE, ["code", "parent", "label"], orient="row"),
                    "deflators.csv": _deflators(),
                }

    def returns(self, period: str, sample: pl.DataFrame) -> pl.DataFrame:
        """In one month, a small business in the sample has a windfall, which is true."""
        if period == _WINDFALL_PERIOD:
            answers = super().returns(period, sample).drop_nulls("turnover").join(sample, on="unit_id")
            lucky = answers.sort("weight", "unit_id").row(-1, named=True)
            factor = pl.when(pl.col("unit_id") == lucky["unit_id"]).then(_WINDFALL).otherwise(1)
            self.census[period] = self.census[period].with_columns((pl.col("turnover") * factor).round(1))
            self._truth[period] += (_WINDFALL - 1) * lucky["turnover"]
        return super().returns(period, sample)

    def true_levels(self) -> dict[str, float]:
        return self._truth


def _back_series(register: pl.DataFrame) -> pl.DataFrame:
    """What an earlier survey gave, overall and by industry. It ran about 5% below this one."""
    rng, months = np.random.default_rng(SEED), []
    industries = register.group_by("industry").agg(pl.sum("turnover").round()).sort("industry")
    for age, period in enumerate(_BACK_SERIES, start=-_BACK_SERIES.index(PERIODS[0])):
        factors = 0.95 * 1.004**age * rng.lognormal(0, 0.01, len(industries))
        levels = (_in_season(industries, period)["turnover"] * factors).round()
        domains = ["all", *(f"industry={name}" for name in industries["industry"])]
        columns = {
            "period": period,
            "variable": "turnover",
            "domain": domains,
            "value": [levels.sum(), *levels],
        }
        months.append(pl.DataFrame(columns))
    return pl.concat(months)


def _deflators() -> pl.DataFrame:
    rows = [
        (period, "turnover", f"industry={name}", round(100 * (1 + rise) ** (month / 12), 1))
        for name, rise in _INFLATION.items()
        for month, period in enumerate(dict.fromkeys([*_BACK_SERIES, *PERIODS]))
    ]
    return pl.DataFrame(rows, ["period", "variable", "domain", "value"], orient="row")


def _in_season(table: pl.DataFrame, period: str) -> pl.DataFrame:
    return table.with_columns(
        pl.col("turnover") * pl.col("industry").replace_strict(_season(int(period[5:])))
    )


def _season(month: int) -> dict[str, float]:
    return {
        industry: 1 + swing * float(np.cos(2 * np.pi * (month - peak) / 12))
        for industry, (swing, peak) in _SEASONS.items()
    }
