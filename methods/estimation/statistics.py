"""From estimated totals to levels and changes with standard errors, by linearisation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_sum
from occasio.methods.series import PREVIOUS, from_levels
from occasio.methods.totals import Totals, UnitTerms

_BY_DOMAIN = ("estimate", "standard_error", "degrees_of_freedom", "conservative", "skewness")


@dataclass(frozen=True)
class Statistic:
    """A value for each domain; NaN where there is no estimate."""

    estimate: Floats
    standard_error: Floats
    degrees_of_freedom: Floats
    conservative: Bools
    """The proper variance estimate was negative, and a larger one stands in for it."""
    omits_strata: bool = False
    """A mean with fixed weights had to do without some stratum."""
    skewness: Floats | float = 0.0
    """Of a level's error. That of any other figure is taken as 0."""
    never_negative: bool = False

    def interval(self, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """On each side the wider of Student's t interval and Hall's (1992) for a skewed error.

        Hall's limit leaps to about 4t where one unit carries the variance. Reaching past 2t adds almost no
        coverage, so it stops there.
        """
        t = np.asarray(stdtrit(self.degrees_of_freedom, (1 + confidence) / 2), dtype=np.float64)
        low = self.estimate - self.standard_error * np.clip(_unskewed(t, self.skewness), t, 2 * t)
        high = self.estimate + self.standard_error * np.clip(-_unskewed(-t, self.skewness), t, 2 * t)
        return (np.maximum(low, np.minimum(self.estimate, 0)) if self.never_negative else low), high

    def margin_towards(self, truth: Floats | float, confidence: float = 0.95) -> Floats:
        """How far the interval reaches from the estimate, on the side on which the `truth` lies."""
        low, high = self.interval(confidence)
        return np.where(truth < self.estimate, self.estimate - low, high - self.estimate)

    def scaled(self, factor: Floats | float) -> "Statistic":
        return replace(self, estimate=factor * self.estimate, standard_error=factor * self.standard_error)

    def replaced_by(self, other: "Statistic", where: Bools) -> "Statistic":
        chosen: dict[str, Any] = {n: np.where(where, getattr(other, n), getattr(self, n)) for n in _BY_DOMAIN}
        return replace(self, **chosen)

    def at(self, domains: Ints) -> "Statistic":
        shape = self.estimate.shape
        chosen: dict[str, Any] = {n: np.broadcast_to(getattr(self, n), shape)[domains] for n in _BY_DOMAIN}
        return replace(self, **chosen)

    def without_error(self, where: Bools | np.bool_) -> "Statistic":
        return replace(self, standard_error=np.where(where, np.nan, self.standard_error))


def _unskewed(quantile: Floats, skewness: Floats | float) -> Floats:
    """Hall's h(z) = 3 (∛(1 + γ (z − γ/6)) − 1) / γ, in a form that holds at γ = 0 too."""
    shifted = quantile - skewness / 6
    root = np.cbrt(1 + skewness * shifted)
    return np.asarray(3 * shifted / (root**2 + root + 1))


def as_ratio(totals: Totals) -> Totals:
    """The first variable's total over the second's, on each occasion."""
    top, bottom = totals.estimate[:, :, 0], totals.estimate[:, :, 1]
    ratio = divide(top, bottom, np.nan)
    gradient = np.zeros((len(ratio), 2, 4))
    for t in range(2):
        gradient[:, t, 2 * t] = divide(1, bottom[:, t])
        gradient[:, t, 2 * t + 1] = divide(-ratio[:, t], bottom[:, t])
    gradient = np.nan_to_num(gradient)
    transformed = with_covariances(totals, lambda matrix: _sandwich(gradient, matrix))
    return replace(transformed, estimate=ratio[:, :, None], terms=_transformed(totals.terms, gradient))


def weighted_mean(totals: Totals, weights: Floats) -> Totals:
    """One variable's mean over strata, taken as independent, with (strata by 2) fixed weights.

    A stratum with no estimate, as when all of it is out of scope, leaves its weight to the others. The
    previous mean is the current one less the change in the strata that have both estimates, so that
    a stratum's coming or going is no change.
    """
    values = totals.estimate[:, :, 0]
    known = ~np.isnan(values)
    both = known[:, :1] & known[:, 1:]
    own, common = (divide(weights * mask, (weights * mask).sum(axis=0)) for mask in (known, both))
    gradient = np.zeros((len(values), 2, 2))
    gradient[:, 1, 1] = own[:, 1]
    gradient[:, 0] = np.c_[common[:, 0], own[:, 1] - common[:, 1]]
    mean = np.einsum("hst,ht->s", gradient, np.nan_to_num(values))
    mean[[not common.any(), not own[:, 1].any()]] = np.nan
    summed = with_covariances(totals, lambda matrix: _sandwich(gradient, matrix).sum(axis=0, keepdims=True))
    # Satterthwaite's approximation, since a few strata may hold most of the weight.
    parts = np.nan_to_num(np.maximum(_sandwich(gradient, totals.covariance)[:, 1, 1], 0))
    freedom = divide(parts.sum() ** 2, (parts**2 / totals.degrees_of_freedom).sum(), 1.0)
    terms = _transformed(totals.terms, gradient)
    pooled = terms and replace(terms, domain=np.zeros_like(terms.domain))
    return replace(
        summed, estimate=mean[None, :, None], degrees_of_freedom=np.atleast_1d(freedom), terms=pooled
    )


def with_covariances(totals: Totals, change: Callable[[Floats], Floats]) -> Totals:
    """The totals with `change` applied to each of their covariance matrices."""
    joint, fallback = totals.joint_covariance, totals.fallback_covariance
    return replace(
        totals,
        covariance=change(totals.covariance),
        joint_covariance=None if joint is None else change(joint),
        fallback_covariance=None if fallback is None else change(fallback),
    )


def with_empty_domains(totals: Totals, absent: Bools) -> Totals:
    """One variable's totals, exactly zero where a domain is `absent` on (previous, current)."""
    gradient = np.eye(2) * ~absent[:, None, :]
    exact = with_covariances(totals, lambda matrix: _sandwich(gradient, matrix))
    estimate = np.where(absent[:, :, None], 0.0, totals.estimate)
    return replace(exact, estimate=estimate, terms=_transformed(totals.terms, gradient))


def statistics_of(totals: Totals, *, has_previous: bool) -> dict[str, Statistic]:
    """The level of one variable and, where there is a previous occasion, the change from it."""
    previous, current = totals.estimate[:, 0, 0], totals.estimate[:, 1, 0]
    one, zero = np.ones(len(current)), np.zeros(len(current))
    result = {"level": _linearised(totals, current, (zero, one))}
    if has_previous:
        for statistic in from_levels(PREVIOUS):
            value, (on_current, on_previous) = statistic.of(np.stack([current, previous]))
            result[statistic.name] = _linearised(totals, value, (on_previous, on_current), joint=True)
        result["previous_level"] = _linearised(totals, previous, (one, zero))
    return result


def effective_freedom(domain: Ints, terms: Floats, at_most: Floats) -> Floats:
    """Degrees of freedom 2 (Σv)² / Σv², which are few where a few units' terms v carry the variance."""
    largest = np.abs(terms).max(initial=0)
    sums, squares = (group_sum(domain, divide(terms, largest) ** power, len(at_most)) for power in (1, 2))
    return np.minimum(at_most, np.maximum(divide(2 * sums**2, squares, np.inf), 2))


def with_error(estimate: Floats, variance: Floats, upper: Floats, freedom: Floats) -> Statistic:
    """`upper` is never negative, and stands in for a variance that is."""
    negative = (variance < -1e-9 * upper) & (upper > 0)
    error = np.sqrt(np.maximum(np.where(negative, upper, variance), 0))
    return Statistic(estimate, np.where(np.isnan(estimate), np.nan, error), freedom, negative)


def _linearised(
    totals: Totals, estimate: Floats, slopes: tuple[Floats, Floats], *, joint: bool = False
) -> Statistic:
    gradient = np.stack(slopes, axis=1)[:, None, :]
    covariance = (
        totals.joint_covariance if joint and totals.joint_covariance is not None else totals.covariance
    )
    fallback = covariance if totals.fallback_covariance is None else totals.fallback_covariance
    variance, upper = (_sandwich(gradient, matrix)[:, 0, 0] for matrix in (covariance, fallback))
    found = with_error(estimate, variance, upper, totals.degrees_of_freedom)
    if (terms := _transformed(totals.terms, np.nan_to_num(gradient))) is None:
        return found
    own = terms.values[:, :, 0]
    parts = own[0] ** 2 - own[2 if joint else 1] ** 2
    freedom = effective_freedom(terms.domain, parts, found.degrees_of_freedom)
    if joint:
        return replace(found, degrees_of_freedom=freedom)
    standardised = divide(np.sign(own[0]) * np.sqrt(np.maximum(parts, 0)), found.standard_error[terms.domain])
    skewness = np.clip(group_sum(terms.domain, np.nan_to_num(standardised) ** 3, len(estimate)), -1, 1)
    return replace(found, degrees_of_freedom=freedom, skewness=skewness)


def _transformed(terms: UnitTerms | None, gradient: Floats) -> UnitTerms | None:
    return terms and replace(terms, values=np.einsum("lia,iba->lib", terms.values, gradient[terms.domain]))


def _sandwich(gradient: Floats, matrix: Floats) -> Floats:
    """`G C G'` for each domain, where an unknown entry of C spoils only what depends on it."""
    pairs = gradient[:, :, None, :, None] * gradient[:, None, :, None, :]
    result: Floats = np.where(pairs == 0, 0.0, pairs * matrix[:, None, None]).sum(axis=(3, 4))
    return result
