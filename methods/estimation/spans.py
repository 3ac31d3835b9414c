"""Figures that span periods, such as a yearly change or a quarter's total.

Each is linear in the periods' levels, or nearly so. A unit's contribution to it is therefore the sum of its
contributions to those levels, and the variance comes from these sums, whatever the samples' overlap.
"""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_count, group_sum, locate, remembered
from occasio.methods.composite.terms import outside, ratios_at
from occasio.methods.estimation.level_terms import DomainTerms, Level, Loads
from occasio.methods.estimation.statistics import Statistic, effective_freedom, with_error
from occasio.methods.series import SeriesStatistic

# A correlation between two periods leans on its safe bound as if on this many units seen in both.
_PRIOR_UNITS = 2
# A table with no more entries than this for each one that is filled is quicker to multiply in full.
_DENSE_ENOUGH = 5


class Span:
    """Some periods' levels, in any order, ready to be combined."""

    def __init__(self, levels: Sequence[Level]) -> None:
        self._levels = levels
        terms = [level.terms for level in levels if level.terms]
        self._sampling = _SamplingError(terms) if terms else None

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
        own = slopes[[level.terms is not None for level in self._levels]]
        squares = self._sampling.squares(own) + added
        freedom = effective_freedom(*self._sampling.unit_terms(own), freedom)
        return with_error(estimate, squares - self._sampling.population_squares(own), squares, freedom)

    def statistic(self, statistic: SeriesStatistic, levels: Floats) -> Statistic:
        """`levels` are the estimates of this span's periods, the latest first."""
        return self.figure(*statistic.of(levels))

    def _added_variance(self, slopes: Floats) -> Floats:
        """In a sum, the errors of imputation add up so far as the same units were imputed."""
        variance = np.zeros(slopes.shape[1])
        for level, slope in zip(self._levels, slopes, strict=True):
            variance += np.where(slope == 0, 0.0, slope**2 * level.added_variance)
        for s, t in combinations(np.flatnonzero(slopes.any(axis=1)).tolist(), 2):
            product, (in_a_sum, in_a_change) = slopes[s] * slopes[t], self._added_covariances(s, t)
            variance += 2 * product * np.where(product > 0, in_a_sum, in_a_change)
        return np.maximum(variance, 0)

    def _added_covariances(self, s: int, t: int) -> tuple[Floats, Floats | float]:
        """Two periods' covariance as taken where their slopes agree in sign, and where they do not."""
        early, late = sorted((self._levels[s], self._levels[t]), key=lambda level: level.number)
        product = early.added_variance * late.added_variance
        most = np.sqrt(np.where(product > 0, product, 0))
        if late.number == early.number + 1:
            known = np.clip(np.nan_to_num(late.added_covariance), -most, most)
            return known, known
        return most * _shared(early.imputed, late.imputed), 0.0


def _shared(left: Ints, right: Ints) -> float:
    both = len(set(left.tolist()) & set(right.tolist()))
    return both / math.sqrt(len(left) * len(right)) if both else 0.0


class _Units:
    """The units of several periods' loads, each once. All breakdowns share this."""

    def __init__(self, loads: Sequence[Loads]) -> None:
        # The order of first appearance follows the ids, so no sum depends on how keys were handed out.
        listed = np.concatenate([each.key for each in loads])
        key = listed[np.sort(np.unique(listed, return_index=True)[1])]
        self.count, self.rows = len(key), [locate(each.key, key) for each in loads]
        # The first of the loads remembers this object, which must not hold on to it in turn.
        self._loads, row = [(each.weighted, each.cell) for each in loads], np.concatenate(self.rows)
        # A unit's k and its chance are their means over the periods in which it is left to chance.
        self.factor, self.chance = (
            group_sum(row, np.concatenate(parts), self.count) / group_count(row, self.count)
            for parts in ([each.factor for each in loads], [each.chance for each in loads])
        )

    @remembered
    def gram(self, cell_counts: tuple[int, ...]) -> sparse.csr_array:
        """`Σ k l l'` over the units, where l holds a unit's loads on every period's cells."""
        blocks = []
        for (weighted, cell), rows, count in zip(self._loads, self.rows, cell_counts, strict=True):
            load = weighted * np.sqrt(self.factor)[rows, None]
            unit, t = np.nonzero(load)
            blocks.append(sparse.csr_array((load[unit, t], (rows[unit], cell[unit, t])), (self.count, count)))
        stacked = sparse.hstack(blocks, format="csr")
        return sparse.csr_array(sparse.csr_array(stacked.T) @ stacked)


@remembered
def _units_of(first: Loads, *others: Loads) -> _Units:
    return _Units([first, *others])


class _SamplingError:
    """The variance `Σ k c² - Σ (l'e)²`, whose second sum runs over the population and has to be estimated.

    Matrices are periods by pairs of a unit and a domain that it has values in, in any of the periods.
    """

    def __init__(self, periods: Sequence[DomainTerms]) -> None:
        self._periods, self._count = periods, periods[0].ratios.shape[1]
        self._units = units = _units_of(*(each.loads for each in periods))
        own = [
            rows[each.unit] * self._count + each.domain
            for each, rows in zip(periods, units.rows, strict=True)
        ]
        pairs, places = np.unique(np.concatenate(own), return_inverse=True)
        self._unit, self._domain = np.divmod(pairs, self._count)
        self._factor = units.factor[self._unit]
        self._is_whole = self._count == 1 and len(pairs) == units.count
        self._terms, self._fitted, self._plain, plain_fitted = np.zeros((4, len(periods), len(pairs)))
        for t, place in enumerate(np.split(places, np.cumsum([len(each) for each in own])[:-1])):
            loads, row = periods[t].loads, locate(self._unit, units.rows[t])
            row = row[known := np.flatnonzero(row >= 0)]
            ratio = ratios_at(periods[t].ratios, loads.cell[row], self._domain[known])
            self._fitted[t, known] = np.einsum("it,it->i", loads.weighted[row], ratio)
            plain_fitted[t, known] = loads.plain[row] * ratio[:, -1]
            self._terms[t, place], self._plain[t, place] = periods[t].weighted, periods[t].plain
        self._terms -= self._fitted
        self._plain = (self._plain - plain_fitted) * np.sqrt(self._factor)
        self._plain_squares = [self._squares_of_plain(t, each) for t, each in enumerate(plain_fitted)]

    def squares(self, slopes: Floats) -> Floats:
        sums = self._total(self._factor * self._combined(slopes, self._terms) ** 2)
        if self._is_whole:
            return sums
        scaled = [each.ratios * slope for each, slope in zip(self._periods, slopes, strict=True)]
        ratios = sparse.vstack(scaled, format="csr")
        gram = self._units.gram(tuple(each.shape[0] for each in scaled))
        in_full: Any = (
            ratios.toarray() if ratios.shape[0] * self._count <= _DENSE_ENOUGH * ratios.nnz else ratios
        )
        everywhere = np.asarray((in_full * (gram @ in_full)).sum(axis=0))
        return sums + outside(
            everywhere, self._total(self._factor * self._combined(slopes, self._fitted) ** 2)
        )

    def unit_terms(self, slopes: Floats) -> tuple[Ints, Floats]:
        squares = self._combined(slopes, self._terms) ** 2
        return self._domain, squares * self._factor * (1 - self._units.chance[self._unit])

    def population_squares(self, slopes: Floats) -> Floats:
        used, squares = np.flatnonzero(slopes.any(axis=1)).tolist(), self._plain_squares
        result = np.zeros(self._count)
        for t in used:
            result += slopes[t] ** 2 * squares[t]
        for s, t in combinations(used, 2):
            product, (known, unknown, count, seen) = slopes[s] * slopes[t], self._correlation(s, t)
            # Where no unit was seen in both periods, the safe correlation is 1 in a change, and 0 in a sum.
            assumed = (count * seen + _PRIOR_UNITS * (product < 0)) / (count + _PRIOR_UNITS)
            result += 2 * product * (known + assumed * unknown) * np.sqrt(squares[s] * squares[t])
        return result

    @remembered
    def _correlation(self, s: int, t: int) -> tuple[Floats, Floats, Floats, Floats]:
        """The ingredients of two periods' correlation in the population.

        They are the part that the units seen in both show, the most that the others could add, the number
        of the former, and the correlation among them.
        """
        (left, left_squares, left_seen), (right, right_squares, right_seen) = self._seen(s), self._seen(t)
        both = left_seen & right_seen
        # Each domain's sums over the units seen in one period alone, and then over those seen in both.
        group = self._domain + self._count * both
        (left_only, left_both), (right_only, right_both) = (
            group_sum(group, each, 2 * self._count).reshape(2, -1) for each in (left_squares, right_squares)
        )
        products, scale = (
            self._total(left * right),
            np.sqrt((left_only + left_both) * (right_only + right_both)),
        )
        seen = divide(products, np.sqrt(left_both * right_both))
        return (
            divide(products, scale),
            divide(np.sqrt(left_only * right_only), scale),
            self._total(both),
            seen,
        )

    @remembered
    def _seen(self, t: int) -> tuple[Floats, Floats, Bools]:
        return self._plain[t], self._plain[t] ** 2, self._plain[t] != 0

    def _squares_of_plain(self, t: int, fitted: Floats) -> Floats:
        """Each domain's sum of squares of one period's own weighted residuals."""
        sums, ratios, loads = (
            self._total(self._plain[t] ** 2),
            self._periods[t].ratios,
            self._periods[t].loads,
        )
        if self._is_whole:
            return sums
        load = self._units.factor[self._units.rows[t]] * loads.plain**2
        everywhere = group_sum(loads.cell[:, -1], load, ratios.shape[0]) @ ratios.power(2)
        return np.maximum(sums + outside(everywhere, self._total(self._factor * fitted**2)), 0)

    def _combined(self, slopes: Floats, by_period: Floats) -> Floats:
        combined: Floats = np.einsum("ti,ti->i", slopes.take(self._domain, axis=1), by_period)
        return combined

    def _total(self, per_pair: Floats | Bools) -> Floats:
        return group_sum(self._domain, per_pair, self._count)
