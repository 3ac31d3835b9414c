"""Figures that span periods, such as a yearly change or a quarter's total.

Each is linear in the periods' levels, or nearly so. A unit's contribution to it is therefore the sum of its
contributions to those levels, and the variance comes from these sums, whatever the samples' overlap.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_sum
from occasio.methods.composite.estimators import Composite
from occasio.methods.composite.terms import Contribution, Terms
from occasio.methods.estimation.estimator import Estimator
from occasio.methods.estimation.statistics import Statistic, effective_freedom, with_error
from occasio.methods.series import SeriesStatistic

# A correlation between two periods leans on its safe bound as if on this many units seen in both.
_PRIOR_UNITS = 2


@dataclass(frozen=True)
class Level:
    """What one period's level, by one estimator, brings to a variance. Vectors run over the domains."""

    number: int
    freedom: Floats
    added_variance: Floats
    """What the contributions leave out: imputation and borrowing, or all of it under a two-phase scheme."""
    added_covariance: Floats
    """Of that part, with the level of the occasion before."""
    imputed: Ints
    """The keys of the imputed units."""
    weighted: Sequence[Contribution] = ()
    """For each variable: a total has one, and a ratio two."""
    plain: Sequence[Contribution] = ()
    """The residual on the period itself, times the root of its weight."""
    gradient: Floats | None = None
    """Variables by domains."""
    factor: Floats | None = None


def level_of(estimator: Estimator, name: str, domains: Ints, count: int, *, asked: bool = False) -> Level:
    """The last occasion's level by the estimator of this `name`, taken apart."""
    panel, linear = estimator.panel, estimator.fit.linear
    number, imputed = panel.occasions[-1].number, panel.key[estimator.imputed[:, -1]]
    if linear is None:
        totals = estimator.totals(domains, count)[name]
        joint = totals.covariance if totals.joint_covariance is None else totals.joint_covariance
        return Level(
            number, totals.degrees_of_freedom, totals.covariance[:, 1, 1], joint[:, 0, 1], imputed[:0]
        )
    weighting, members = linear.estimators[name], linear.members(domains, count, asked)
    gradients = _gradients(linear.weighted_sums(name, members, linear.values))
    residuals, by_chance = linear.residuals(name, members[-1:])[0], _by_chance(linear)[:, None]
    own_period = np.arange(len(panel.occasions)) == len(panel.occasions) - 1
    added = estimator.imputer.error_covariance(estimator.imputed, domains, count)
    before, now = slice(len(residuals)), slice(len(residuals), None)
    variance = added[:, now, now] + linear.thin.covariance(-1, domains, count)
    return Level(
        number,
        linear.degrees_of_freedom(domains[:, -1], count),
        np.einsum("dv,dvw,dw->d", gradients[:, -1], variance, gradients[:, -1]),
        np.einsum("dv,dvw,dw->d", gradients[:, 0], added[:, before, now], gradients[:, -1]),
        imputed,
        [Contribution(each, weighting.weights[-1] * by_chance) for each in residuals],
        [Contribution(each, weighting.factors.single * own_period * by_chance) for each in residuals],
        gradients[:, -1].T,
        weighting.factors.factor,
    )


def _by_chance(linear: Composite) -> Bools:
    """A unit that is certain to be observed in a period adds nothing to that period's error."""
    chance = linear.cells.observation_probability[:, -1]
    return (chance > 0) & (chance < 1)


def _gradients(totals: Floats) -> Floats:
    """The slopes of a total, or of a ratio, on its variables: as domains by occasions by variables."""
    if totals.shape[2] == 1:
        return np.ones(totals.shape)
    top, bottom = totals[:, :, 0], totals[:, :, 1]
    return np.stack([divide(1, bottom), divide(-top, bottom**2)], axis=2)


class Span:
    """Some periods' levels, in any order, ready to be combined."""

    def __init__(self, levels: Sequence[Level]) -> None:
        self._levels = levels
        linear = [level for level in levels if level.weighted]
        self._sampling = _SamplingError(linear) if linear else None

    def figure(self, estimate: Floats, slopes: Floats) -> Statistic:
        """`slopes` are the figure's derivatives, as levels by domains."""
        slopes = np.nan_to_num(slopes)
        added = self._added_variance(slopes)
        freedom = np.max(
            [level.freedom * (slope != 0) for level, slope in zip(self._levels, slopes, strict=True)], 0
        )
        freedom = np.maximum(freedom, 1)
        if self._sampling is None:
            return with_error(estimate, added, added, freedom)
        own = slopes[[bool(level.weighted) for level in self._levels]]
        squares = self._sampling.squares(own) + added
        freedom = effective_freedom(*self._sampling.unit_terms(own), freedom)
        return with_error(estimate, squares - self._sampling.population_squares(own), squares, freedom)

    def statistic(self, statistic: SeriesStatistic, levels: Floats, used: list[int]) -> Statistic:
        """The statistic of the `used` rows of `levels`, the latest first."""
        slopes = np.zeros(levels.shape)
        value, slopes[used] = statistic.of(levels[used])
        return self.figure(value, slopes)

    def _added_variance(self, slopes: Floats) -> Floats:
        """In a sum, the errors of imputation add up so far as the same units were imputed."""
        used = [(level, slope) for level, slope in zip(self._levels, slopes, strict=True) if slope.any()]
        variance = np.zeros(slopes.shape[1])
        for level, slope in used:
            variance += np.where(slope == 0, 0.0, slope**2 * level.added_variance)
        for pair in combinations(used, 2):
            (early, early_slope), (late, late_slope) = sorted(pair, key=lambda each: each[0].number)
            product = early_slope * late_slope
            most = np.nan_to_num(np.sqrt(np.maximum(early.added_variance * late.added_variance, 0)))
            covariance = most * (product > 0) * _shared(early.imputed, late.imputed)
            if late.number == early.number + 1:
                covariance = np.clip(np.nan_to_num(late.added_covariance), -most, most)
            variance += 2 * product * covariance
        return np.maximum(variance, 0)


def _shared(left: Ints, right: Ints) -> float:
    return float(divide(len(np.intersect1d(left, right)), np.sqrt(len(left) * len(right))))


class _SamplingError:
    """The variance `Σ k c² - Σ (l'e)²`, whose second sum runs over the population and has to be estimated."""

    def __init__(self, levels: Sequence[Level]) -> None:
        self._levels = levels
        self._terms = Terms(
            [each for part in ("weighted", "plain") for level in levels for each in getattr(level, part)]
        )
        self._factor, self._chance = self._per_unit()
        self._plain = cache(self._plain_residuals)

    def squares(self, slopes: Floats) -> Floats:
        return self._terms.squares(self._on_contributions(slopes, plain=False), self._factor)

    def unit_terms(self, slopes: Floats) -> tuple[Ints, Floats]:
        terms = self._terms
        squares = terms.combined(self._on_contributions(slopes, plain=False)) ** 2
        return terms.domain, squares * (self._factor * (1 - self._chance))[terms.unit]

    def population_squares(self, slopes: Floats) -> Floats:
        used = np.flatnonzero(slopes.any(axis=1)).tolist()
        result = np.zeros(slopes.shape[1])
        for t in used:
            result += slopes[t] ** 2 * self._plain(t)[1]
        for s, t in combinations(used, 2):
            product = slopes[s] * slopes[t]
            # Where no unit was seen in both periods, the safe correlation is 1 in a change, and 0 in a sum.
            correlation = self._correlation(self._plain(s)[0], self._plain(t)[0], bound=product < 0)
            result += 2 * product * correlation * np.sqrt(self._plain(s)[1] * self._plain(t)[1])
        return result

    def _correlation(self, left: Floats, right: Floats, bound: Bools) -> Floats:
        """Of two periods' residuals in the population. The units seen in both speak for the others too."""
        total, both = self._terms.by_domain, (left != 0) & (right != 0)
        products, count = total(left * right), total(both * 1.0)
        seen = divide(products, np.sqrt(total(left**2 * both) * total(right**2 * both)))
        assumed = (count * seen + _PRIOR_UNITS * bound) / (count + _PRIOR_UNITS)
        unseen = np.sqrt(total(left**2 * ~both) * total(right**2 * ~both))
        return divide(products + assumed * unseen, np.sqrt(total(left**2) * total(right**2)))

    def _plain_residuals(self, t: int) -> tuple[Floats, Floats]:
        """One period's weighted residuals for each unit and domain, and each domain's sum of squares."""
        alone = np.zeros((len(self._levels), self._terms.count))
        alone[t] = 1
        slopes = self._on_contributions(alone, plain=True)
        residuals = self._terms.combined(slopes) * np.sqrt(self._factor)[self._terms.unit]
        return residuals, np.maximum(self._terms.squares(slopes, self._factor), 0)

    def _on_contributions(self, slopes: Floats, *, plain: bool) -> Floats:
        own = np.concatenate(
            [level.gradient * slope for level, slope in zip(self._levels, slopes, strict=True)]
        )
        return np.concatenate([0 * own, own] if plain else [own, 0 * own])

    def _per_unit(self) -> tuple[Floats, Floats]:
        """Each unit's mean k and mean chance, over the periods in which it is left to chance."""
        rows, factors, chances = [], [], []
        for level in self._levels:
            contribution = level.weighted[0]
            counts = contribution.weights.any(axis=1)
            rows.append(self._terms.rows_of(contribution)[counts])
            factors.append(np.asarray(level.factor)[counts])
            chances.append(contribution.residuals.cells.observation_probability[counts, -1])
        row, count = np.concatenate(rows), len(self._terms.key)
        times = group_sum(row, np.ones(len(row)), count)
        factor, chance = (
            divide(group_sum(row, np.concatenate(each), count), times) for each in (factors, chances)
        )
        return factor, chance
