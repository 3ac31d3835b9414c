"""The table of sampling methods: how each draws a sample, and estimates its variance.

With `e` a draw's weighted residual from its stratum's ratio to size, a method's variance estimate is
the sum of `factor * e²`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_count, group_sum, uniforms
from occasio.methods.selection.conditional_poisson import select_conditional_poisson, yates_grundy_sen_matrix
from occasio.methods.selection.design import Design, Sample, sample_of
from occasio.methods.selection.order_sampling import PRN_METHODS
from occasio.methods.selection.random_groups import draw_random_groups, variance_multiplier
from occasio.methods.selection.systematic import select_systematic
from occasio.methods.selection.with_replacement import draw_with_replacement

Drawer = Callable[[Design, np.random.Generator], Sample]


@dataclass(frozen=True)
class Draws:
    """The take-some draws of a sample, by stratum. A unit that was hit twice is listed twice."""

    unit: Ints
    """Its position on the frame or, once it is lined up for estimation, its row in the panel."""
    stratum: Ints
    measure: Floats
    weight: Floats
    factor: Floats
    stratum_count: int

    def total(self, values: Floats | Bools) -> Floats:
        """Each stratum's sum."""
        return group_sum(self.stratum, values, self.stratum_count)

    def count(self, which: Bools) -> Ints:
        return group_count(self.stratum[which], self.stratum_count)

    def distinct(self, which: Bools) -> Ints:
        """Each stratum's count of different units."""
        first = np.unique(self.unit[which], return_index=True)[1]
        return group_count(self.stratum[which][first], self.stratum_count)


@dataclass(frozen=True)
class Method:
    """A way to draw one sample."""

    draw: Drawer
    factor: Callable[[Design, Ints, Floats], Floats]
    """From the design, and the draws' units and weights, to their variance factors."""
    fixed_size: bool = True
    replaces: bool = False
    pair_factors: Callable[[Floats, Ints], Floats] | None = None
    """Yates-Grundy-Sen's matrix for one stratum, which is preferred to `factor` where it can be used."""

    def draws(self, design: Design, sample: Sample) -> Draws:
        """The draws behind a sample. Where it missed a stratum, all of that stratum's units stand in."""
        units, weight = sample.units[~sample.take_all], sample.weight[~sample.take_all]
        if self.replaces:
            hits = np.rint(weight * design.probability_of(units)).astype(np.int64)
            units, weight = np.repeat(units, hits), np.repeat(weight / hits, hits)
        missed = (design.take_some_n > 0) & (group_count(design.strata[units], design.stratum_count) == 0)
        if missed.any():
            unsampled = np.flatnonzero(missed[design.strata] & ~design.take_all)
            units, weight = np.append(units, unsampled), np.append(weight, np.ones(len(unsampled)))
        order = np.argsort(design.strata[units], kind="stable")
        units, weight = units[order], calibrated(design, units[order], weight[order])
        factor = self.factor(design, units, weight)
        return Draws(units, design.strata[units], design.size[units], weight, factor, design.stratum_count)


def calibrated(design: Design, units: Ints, weight: Floats) -> Floats:
    """Weights that reproduce each stratum's take-some size: Ohlsson's (2.6). Fixed-size methods' do."""
    strata = design.strata[units]
    found = group_sum(strata, weight * design.size[units], design.stratum_count)
    return weight * divide(design.take_some_size, found)[strata]


def bessel(count: Ints) -> Floats:
    """n / (n - 1), and 1 where there is no such thing."""
    return np.where(count > 1, count / np.maximum(count - 1, 1), 1.0)


def _selecting(select: Callable[[Design, np.random.Generator], Ints]) -> Drawer:
    return lambda design, rng: sample_of(design, select(design, rng))


def ordered_sample(method: str, design: Design, u: Floats) -> Sample:
    """The sample of a PRN method for the random numbers `u`."""
    sample = sample_of(design, PRN_METHODS[method](design, u))
    if METHODS[method].fixed_size:
        return sample
    weight, some = sample.weight.copy(), ~sample.take_all
    weight[some] = calibrated(design, sample.units[some], weight[some])
    return replace(sample, weight=weight)


def _ordering(method: str) -> Drawer:
    return lambda design, rng: ordered_sample(method, design, uniforms(rng, len(design.size)))


def _draw_count(design: Design, units: Ints) -> Ints:
    strata = design.strata[units]
    return group_count(strata, design.stratum_count)[strata]


def _hansen_hurwitz(design: Design, units: Ints, weight: Floats) -> Floats:
    return bessel(_draw_count(design, units))


def _ohlsson(design: Design, units: Ints, weight: Floats) -> Floats:
    """(2.13)."""
    return bessel(_draw_count(design, units)) * (1 - design.probability_of(units))


def _ohlsson_poisson(design: Design, units: Ints, weight: Floats) -> Floats:
    """(2.12)."""
    planned = design.take_some_n[design.strata[units]]
    return _ohlsson(design, units, weight) * _draw_count(design, units) / planned


def _knottnerus(design: Design, units: Ints, weight: Floats) -> Floats:
    """(3), with the sample variance and the estimate of ρ from (9) put in."""
    n = _draw_count(design, units)
    return bessel(n) * (1 - (n - 1) / n * design.probability_of(units))


def _rao_hartley_cochran(design: Design, units: Ints, weight: Floats) -> Floats:
    strata = design.strata[units]
    multiplier = variance_multiplier(design.take_some_count, design.take_some_n)
    return multiplier[strata] * design.take_some_size[strata] / (weight * design.size[units])


METHODS = {
    "sps": Method(_ordering("sps"), _ohlsson),
    "pareto": Method(_ordering("pareto"), _ohlsson),
    "poisson": Method(_ordering("poisson"), _ohlsson_poisson, fixed_size=False),
    "conditional-poisson": Method(
        _selecting(select_conditional_poisson), _ohlsson, pair_factors=yates_grundy_sen_matrix
    ),
    "systematic": Method(_selecting(select_systematic), _knottnerus),
    "rhc": Method(draw_random_groups, _rao_hartley_cochran),
    "pps-wr": Method(draw_with_replacement, _hansen_hurwitz, replaces=True),
}
