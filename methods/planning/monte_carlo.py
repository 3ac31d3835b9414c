"""Summaries of a Monte Carlo study, each with the error that a finite number of replicates leaves in it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from occasio.methods.arrays import Bools, Floats


class Simulated(NamedTuple):
    value: float
    error: float
    """One Monte Carlo standard error."""


UNKNOWN = Simulated(np.nan, np.nan)


def mean(values: Floats) -> Simulated:
    """Over the replicates that have a value, as are all the figures here."""
    known = values[~np.isnan(values)]
    if len(known) < 2:
        return UNKNOWN
    return Simulated(float(known.mean()), float(known.std(ddof=1) / np.sqrt(len(known))))


def ratio_of_means(top: Floats, bottom: Floats) -> Simulated:
    """The replicates are paired, so whatever luck the two share cancels in the error."""
    both = ~np.isnan(top + bottom)
    top, bottom = top[both], bottom[both]
    if len(top) < 2 or not bottom.any():
        return UNKNOWN
    ratio = float(top.mean() / bottom.mean())
    return Simulated(ratio, mean(top - ratio * bottom).error / abs(float(bottom.mean())))


def proportion(successes: Bools) -> Simulated:
    """The error is Agresti and Coull's, which is not zero when every replicate succeeds."""
    if not len(successes):
        return UNKNOWN
    count = len(successes) + 4
    centre = (successes.sum() + 2) / count
    return Simulated(float(successes.mean()), float(np.sqrt(centre * (1 - centre) / count)))


@dataclass(frozen=True)
class Errors:
    """One estimator's record, with a value for each replicate: NaN where it gave none."""

    error: Floats
    """The estimate less the truth."""
    standard_error: Floats
    margin: Floats
    """Half the width of the confidence interval."""

    @property
    def count(self) -> int:
        return int((~np.isnan(self.error)).sum())

    def bias(self) -> Simulated:
        return mean(self.error)

    def bias_in_sd(self) -> Simulated:
        bias = self.bias()
        if not bias.error > 0:
            return UNKNOWN
        deviation = bias.error * self.count**0.5
        return Simulated(bias.value / deviation, bias.error / deviation)

    def mse(self) -> Simulated:
        return mean(self.error**2)

    def rmse(self) -> Simulated:
        mse = self.mse()
        return Simulated(mse.value**0.5, mse.error / (2 * mse.value**0.5)) if mse.value > 0 else mse

    def mse_ratio(self, other: "Errors") -> Simulated:
        return ratio_of_means(self.error**2, other.error**2)

    def variance_ratio(self) -> Simulated:
        """The mean variance estimate over the MSE."""
        return ratio_of_means(self.standard_error**2, self.error**2)

    def coverage(self) -> Simulated:
        """An estimate that came without an interval counts as a miss."""
        return proportion((np.abs(self.error) <= self.margin)[~np.isnan(self.error)])
