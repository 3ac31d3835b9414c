"""A monthly turnover survey: seasonal, with one frame a year and one windfall."""

import numpy as np
import polars as pl

from occasio.cli.demos.register import generate
from occasio.cli.demos.scenario import PERIODS, SEED, Scenario, with_the_dead

_UNITS = 10_000
# How far each industry's turnover swings with the season, and the month of its peak.
_SEASONS = {
    "construction": (0.18, 7),
    "food": (0.15, 7),
    "manufacturing": (0.04, 5),
    "retail": (0.08, 12),
    "transport": (0.05, 9),
}
_WINDFALL = 7


class Turnover(Scenario):
    description = f"the monthly turnover of about {_UNITS:,} businesses"
    remark = (
        "In the last month one small business had a windfall. Winsorising keeps most of it out of the "
        "estimate, and the wider margin allows for it."
    )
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
take_all_size = 500

[rotation]
rate = 0.04
rest = true

[estimates]
totals = ["turnover"]
domains = ["industry", "region"]
outliers = "winsorise"

[disclosure]
min_count = 3
p = 10

[schedule]
cron = "0 6 * * *"
"""

    def __init__(self) -> None:
        self.frames, self.census = {}, {}
        registers = generate(len(PERIODS), _UNITS, SEED, births=0.004, deaths=0.003, growth=1.001)
        for period, register in zip(PERIODS, registers, strict=True):
            frame = self.frames.setdefault(period[:4], register.drop("turnover"))
            season = pl.col("industry").replace_strict(_season(int(period[5:])))
            answers = register.select("unit_id", (pl.col("turnover") * season).round(1))
            self.census[period] = with_the_dead(frame, answers)

    def returns(self, period: str, sample: pl.DataFrame) -> pl.DataFrame:
        """In the last month, one small business in the sample has a windfall, which is true."""
        if period == PERIODS[-1]:
            answers = super().returns(period, sample).drop_nulls("turnover").join(sample, on="unit_id")
            lucky = answers.sort("weight", "unit_id")["unit_id"][-1]
            factor = pl.when(pl.col("unit_id") == lucky).then(_WINDFALL).otherwise(1)
            self.census[period] = self.census[period].with_columns((pl.col("turnover") * factor).round(1))
        return super().returns(period, sample)

    def true_levels(self) -> dict[str, float]:
        return {period: float(answers["turnover"].sum()) for period, answers in self.census.items()}


def _season(month: int) -> dict[str, float]:
    return {
        industry: 1 + swing * float(np.cos(2 * np.pi * (month - peak) / 12))
        for industry, (swing, peak) in _SEASONS.items()
    }
