"""Prasad and Graham's (1994) variances, for one stratum whose units are the same on both occasions.

`size`, `previous` and `current` list the whole take-some population. Each scheme runs on its paper's
own method, and the random groups are taken to be of equal size.

>>> round(100 * re1(delta=0.6404, h=0.1868, sampling_fraction=0.05), 2)
130.09
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt

import numpy as np
from numpy.typing import ArrayLike

from occasio.methods.arrays import DesignError, Floats
from occasio.methods.selection import arguments

__all__ = ["Optimum", "Population", "re1", "re2"]


@dataclass(frozen=True)
class Optimum:
    """The best use of a second occasion's sample. A `matching_fraction` of 0 says to draw afresh."""

    matching_fraction: float
    """λ = m / n, which is 1 - `rate`."""
    q: float
    variance: float


class Population:
    """A population whose values are known on two occasions.

    >>> population = Population([1, 1, 1, 1], previous=[1, 2, 3, 4], current=[2, 4, 6, 8])
    >>> population.delta, population.beta, population.h
    (1.0, 2.0, 0.0)
    """

    def __init__(self, size: ArrayLike, previous: ArrayLike, current: ArrayLike) -> None:
        sizes = arguments.sizes(size)
        self._p, self._count = sizes / sizes.sum(), len(sizes)
        self._y1 = arguments.numbers(previous, "previous", self._count)
        self._y2 = arguments.numbers(current, "current", self._count)
        if self._count < 2 or not np.isfinite(self._y1 + self._y2).all():
            raise DesignError("the population is incomplete", "Give finite values for two or more units.")

    @property
    def previous_variance(self) -> float:
        """V1 of (1.5): the variance of one draw's estimate of the previous total."""
        return _covariance(self._y1, self._y1, self._p)

    @property
    def current_variance(self) -> float:
        """V2 of (1.5)."""
        return _covariance(self._y2, self._y2, self._p)

    @property
    def steered_variance(self) -> float:
        """σ3²: as V2, for a draw in proportion to the previous values."""
        if self._y1.min() <= 0:
            raise DesignError("a previous value is not positive", "Put a positive stand-in in its place.")
        return _covariance(self._y2, self._y2, self._y1 / self._y1.sum())

    @property
    def delta(self) -> float:
        """δ of (1.7): the correlation between the occasions of value over size."""
        spread = sqrt(self.previous_variance * self.current_variance)
        return _quotient(_covariance(self._y1, self._y2, self._p), spread)

    @property
    def beta(self) -> float:
        """Kulldorff's coefficient, δ sqrt(V2 / V1)."""
        return _quotient(_covariance(self._y1, self._y2, self._p), self.previous_variance)

    @property
    def h(self) -> float:
        """σ3² / V2. Below 1, the previous values predict the current ones better than the sizes do."""
        return _quotient(self.steered_variance, self.current_variance)

    def unmatched_variance(self, scheme: str, u: float) -> float:
        """The variance of the estimate from `u` fresh draws."""
        formula = _formula(scheme)
        self._check(formula, u)
        if formula.replaces:
            return self.current_variance / u
        return self.current_variance * (self._count - u) / (u * (self._count - 1))

    def matched_variance(self, scheme: str, n: int, m: float) -> float:
        """The variance of the matched estimate, from `m` of a base's `n` draws."""
        formula = _formula(scheme)
        if not 0 < m <= n:
            raise DesignError(f"m is {m} and n is {n}", "The matched part is some or all of the base.")
        added = (1 / m if formula.subsample_replaces else 1 / m - 1 / n) * formula.loss(self, n)
        return self.unmatched_variance(scheme, n) + self._scale(formula) * added

    def optimal_q(self, scheme: str, n: int, m: float) -> float:
        """The unmatched estimate's best weight, with u = n - m."""
        matched = self.matched_variance(scheme, n, m)
        return _quotient(matched, matched + self.unmatched_variance(scheme, n - m))

    def composite_variance(self, scheme: str, n: int, m: float) -> float:
        """The composite estimate's variance at the best Q."""
        return self.optimal_q(scheme, n, m) * self.unmatched_variance(scheme, n - m)

    def optimum(self, scheme: str, n: int) -> Optimum:
        """The matching fraction and Q of least variance: (1.6), (1.11), (1.15), (1.19) and (2.4)."""
        formula, afresh = _formula(scheme), self.unmatched_variance(scheme, n)
        root = sqrt(max(_quotient(formula.loss(self, n), self.current_variance), 0))
        if root >= (1 if formula.replaces else 1 - n / self._count):
            return Optimum(0.0, 1.0, afresh)
        if formula.subsample_replaces:
            variance = afresh / (1 + (1 - root) ** 2)
            fraction = root * (1 - root)
            return Optimum(fraction, variance * (1 - fraction) / afresh, variance)
        return Optimum(
            root / (1 + root), 0.5, (afresh + self._scale(formula) * self.current_variance * root / n) / 2
        )

    def _scale(self, formula: "_Formula") -> float:
        return 1.0 if formula.replaces else self._count / (self._count - 1)

    def _check(self, formula: "_Formula", draws: float) -> None:
        if not draws > 0 or (draws > self._count and not formula.replaces):
            raise DesignError(f"{draws} draws cannot be made from {self._count} units", "Check n and m.")


def re1(delta: float, h: float, sampling_fraction: float) -> float:
    """The least variance of Chotai's scheme over that of Prasad and Graham's, where V1 = V2."""
    _check_parameters(delta, h, sampling_fraction)
    return (1 - sampling_fraction + sqrt(2 * (1 - delta))) / (1 - sampling_fraction + sqrt(h))


def re2(delta: float, h: float, sampling_fraction: float) -> float:
    """As `re1`, for Chotai's scheme with Kulldorff's estimator and a known β."""
    _check_parameters(delta, h, sampling_fraction)
    return (1 - sampling_fraction + sqrt(1 - delta**2)) / (1 - sampling_fraction + sqrt(h))


def _check_parameters(delta: float, h: float, sampling_fraction: float) -> None:
    if not (-1 <= delta <= 1 and h >= 0 and 0 <= sampling_fraction < 1):
        cause = f"delta is {delta}, h is {h} and the sampling fraction is {sampling_fraction}"
        raise DesignError(cause, "They lie in [-1, 1], from 0 up, and in [0, 1).")


def _covariance(one: Floats, other: Floats, p: Floats) -> float:
    return float(p @ ((one / p - one.sum()) * (other / p - other.sum())))


def _quotient(top: float, bottom: float) -> float:
    if bottom == 0:
        raise DesignError("the estimate has no variance to begin with", "No scheme can improve on it.")
    return top / bottom


@dataclass(frozen=True)
class _Formula:
    loss: Callable[[Population, int], float]
    """The variance per draw that subsampling adds, given n."""
    replaces: bool = False
    subsample_replaces: bool = False


def _difference(population: Population, n: int) -> float:
    change = population._y2 - population._y1
    return _covariance(change, change, population._p)


def _difference_by_equal_chances(population: Population, n: int) -> float:
    count, change = population._count, population._y2 - population._y1
    return (1 - n / count) * _difference(population, n) + n * count * float(change.var())


_FORMULAS = {
    "des-raj": _Formula(_difference, replaces=True),
    "des-raj-modified": _Formula(
        lambda population, n: (n - 1) / n * population.steered_variance,
        replaces=True,
        subsample_replaces=True,
    ),
    "ghangurde-rao": _Formula(_difference_by_equal_chances),
    "chotai": _Formula(_difference),
    "chotai-kulldorff": _Formula(
        lambda population, n: population.current_variance * (1 - population.delta**2)
    ),
    "prasad-graham": _Formula(lambda population, n: population.steered_variance),
}


def _formula(scheme: str) -> _Formula:
    if scheme not in _FORMULAS:
        raise DesignError(f"{scheme!r} is no two-phase scheme", f"Use one of {', '.join(_FORMULAS)}.")
    return _FORMULAS[scheme]
