"""What a demo consists of."""

from abc import ABC, abstractmethod

import numpy as np
import polars as pl

SEED = 2026
PERIODS = [f"{2025 + month // 12}-{month % 12 + 1:02}" for month in range(14)]
_SILENT = 0.07


class Scenario(ABC):
    """A population over `PERIODS`, and its answers to a survey with these `settings`."""

    description: str
    remark: str
    """What to know when reading the figures."""
    settings: str
    frames: dict[str, pl.DataFrame]
    """By year."""
    census: dict[str, pl.DataFrame]
    """By period, what every unit on the frame would answer."""

    @abstractmethod
    def true_levels(self) -> dict[str, float]: ...

    def returns(self, period: str, sample: pl.DataFrame) -> pl.DataFrame:
        """The sample's answers. A few units are silent, though no take-all one."""
        silent = np.random.default_rng([SEED, PERIODS.index(period)]).random(len(sample)) < _SILENT
        answering = sample.filter(pl.col("take_all") | pl.Series(~silent))
        return self.census[period].join(answering, on="unit_id", how="semi", maintain_order="left")


def with_the_dead(frame: pl.DataFrame, answers: pl.DataFrame) -> pl.DataFrame:
    """The answers of the frame's units, and the status `dead` for those that have closed."""
    closed = frame.join(answers, on="unit_id", how="anti").select("unit_id", status=pl.lit("dead"))
    living = answers.join(frame, on="unit_id", how="semi")
    return pl.concat([living, closed], how="diagonal").sort("unit_id", maintain_order=True)
