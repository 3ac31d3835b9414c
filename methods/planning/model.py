"""A model of one variable on the frame, fitted to the answers of all past occasions.

A unit's variance is a power of its size, times a factor each for its band of size, its stratum and its
domain. A stratum's or domain's factor is shrunk towards 1, so that one with few answers, or none, has one.
"""

from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import (
    Bools,
    DesignError,
    Floats,
    Ints,
    divide,
    group_count,
    group_sum,
    remembered,
)
from occasio.methods.composite.working_covariance import MAXIMUM_CORRELATION, MINIMUM_PAIRS
from occasio.methods.fieldwork.patterns import estimate_persistence
from occasio.methods.planning.population import DomainCells, PastSamples, Units

_DELTA = 1.5
"""Within a band of size, the variance grows as this power of it. Guessed sizes have a band of their own."""
_SMALL = 1 / 3
"""Below this quantile of the sampled sizes it stops falling: a tiny size is often a wrong one."""
_MARGIN_PER_KURTOSIS, _MOST_MARGIN = 0.025, 0.4
_BANDS, _UNITS_IN_A_BAND = 10, 30
# The units that the usual value is worth beside a group's own: for its mean, and for its response rate.
_PRIOR_FOR_MEAN, _PRIOR_FOR_RESPONSE = 1, 5
_TAKE_ALL_SAY = 0.2
"""What a take-all unit counts for in a variance, beside an average take-some unit."""


@dataclass(frozen=True)
class PastValues:
    """One variable, for each row of the past samples."""

    values: Floats
    """NaN where there is no answer."""
    base: Floats
    """What the values are estimated against: the size, or an auxiliary variable."""
    denominator: Floats | None = None
    index_weights: Floats | None = None
    """For each of the frame's strata, if the whole is a mean of theirs."""


class VarianceModel:
    """Means and variances are relative to each domain's level, and NaN where that is zero.

    `base` is for the frame's units what `answers.base` is for the past ones.
    """

    def __init__(self, cells: DomainCells, base: Floats, past: PastSamples, answers: PastValues) -> None:
        self.cells, self.base, self.past, self.answers = cells, base, past, answers
        # Each occasion is put on one scale, which takes out the trend and the common season.
        weight = past.weight * ~np.isnan(answers.values)
        scale = _ratios(past.occasion, weight * np.abs(np.nan_to_num(answers.values)), weight * answers.base)
        self.values = divide(answers.values, scale, np.nan)
        self.usable = ~np.isnan(self.values)
        if not self.usable.any():
            raise DesignError("it has no stored answers, or only zeros")
        self.response, self.persistence = _response(cells, past, ~np.isnan(answers.values))
        # From here on an array has an entry for each usable row in each of its domains, the whole's first.
        self._domain, self._row = np.array((past.domains * self.usable).nonzero(), dtype=np.int64)
        self._stratum, self._whole = past.strata[self._row], self._domain == 0
        self._unit = _codes(self._domain, past.key[self._row])
        self.respondents = _distinct(self._domain, self._unit, cells.domain_count)
        """For each domain, how many units have ever answered."""
        self._fit_variances(*self._fit_means())

    @property
    def linearised(self) -> Floats:
        """For each past row, the value whose total has the whole's error."""
        if (bottom := self.answers.denominator) is None:
            return self.values
        top, total = (np.where(self.usable, self.past.weight * each, 0) for each in (self.values, bottom))
        return self.values - bottom * _ratios(self.past.occasion, top, total)

    @remembered
    def correlation(self, lag: int) -> float | None:
        """Of a unit's residuals so many occasions apart. None if too few units answered on both."""
        before = self.past.rows_before(lag)
        both = (before >= 0) & (self._scores != 0) & (self._scores[before] != 0)
        if both.sum() < MINIMUM_PAIRS:
            return None
        say = self._say[both]
        late, early = self._scores[both], self._scores[before[both]]
        return float(np.clip(2 * say @ (late * early) / (say @ (late**2 + early**2)), 0, MAXIMUM_CORRELATION))

    def _fit_means(self) -> tuple[Floats, Floats]:
        """The mean magnitude per unit of base: for each entry, and for each cell over its domain's level."""
        cells, row, weight = self.cells, self._row, self.past.weight[self._row]
        amount, base = weight * np.abs(self.values[row]), weight * self.answers.base[row]
        of_stratum, of_domain = self._factors(amount, base, _PRIOR_FOR_MEAN)
        signed, absolute = (self._by_domain(each) for each in (weight * self.values[row], amount))
        sign = np.where(self.respondents > 0, divide(signed, absolute), signed[0] / absolute[0])
        mean = of_stratum[cells.stratum] * of_domain[cells.domain]
        if (given := self.answers.index_weights) is not None:
            mean[: len(given)] *= given / cells.sums(self.base)[: len(given)]
        level = np.abs(sign) * cells.by_domain(mean * cells.sums(self.base))
        relative = divide(mean, level[cells.domain], np.nan)
        return of_stratum[self._stratum] * of_domain[self._domain], relative

    def _fit_variances(self, mean: Floats, relative_mean: Floats) -> None:
        cells, past, row, whole = self.cells, self.past, self._row, self._whole
        residual, leverage, slope = self._residuals()
        of_ratio = np.sqrt(divide(self._by_domain((slope / mean) ** 2), self._by_domain(np.ones(len(row)))))
        self.cell_mean = relative_mean * (1 if self.answers.denominator is None else of_ratio[cells.domain])
        """Per unit of base, which calibration takes out. For a ratio it is that of the linearised values."""
        if not (freedom := np.where(leverage < 0.99, 1 - leverage, 0))[whole].any():
            raise DesignError("no stratum has two respondents")
        count = int(np.clip(self.respondents[0] // _UNITS_IN_A_BAND, 1, _BANDS))
        small, *edges = np.quantile(past.size[self.usable], [_SMALL, *np.arange(1, count) / count])

        def curve(units: Units, base: Floats) -> tuple[Floats, Ints]:
            band = np.where(units.guessed, count, np.searchsorted(edges, units.size))
            return (base / units.size) ** 2 * np.maximum(units.size, small) ** _DELTA, band

        shape, band = (each[row] for each in curve(past, self.answers.base))
        shape, weight = shape * mean**2, past.weight[row]
        scores = residual * (freedom > 0) / np.sqrt(shape)

        def say_of(variance: Floats) -> Floats:
            """An answer counts for as much as it did in the variance of its own estimate."""
            say = weight * np.maximum(weight - 1, 0) * variance
            return np.asarray(say + _TAKE_ALL_SAY * (say[whole].mean() or 1.0))

        say = say_of(shape)
        top, bottom = (group_sum(band[whole], (say * e)[whole], count + 1) for e in (scores**2, freedom))
        of_band = divide(top, bottom, top.sum() / bottom.sum())
        say, scores = say_of(shape * of_band[band]), divide(scores, np.sqrt(of_band[band]))
        squares = say * scores**2
        of_units = group_sum(self._unit, squares * (whole & (band < count)), 1)
        kurtosis = np.count_nonzero(of_units) * float(divide(of_units @ of_units, of_units.sum() ** 2))
        # The heavier the tails, the more units it takes to show that a group differs from the rest.
        of_stratum, of_domain = self._factors(squares, say * freedom, max(kurtosis / 2, 2))

        shape, band = curve(cells.frame, self.base)
        self.unit_variance = shape * of_band[band]
        self.cell_factor = relative_mean**2 * of_stratum[cells.stratum] * of_domain[cells.domain]
        """A unit's variance in a domain is its `unit_variance` times this."""
        self.margin = 1 + min(_MARGIN_PER_KURTOSIS * kurtosis, _MOST_MARGIN)
        """A factor on the variances, since most samples miss the most extreme units."""
        self._scores, self._say = (group_sum(row[whole], e[whole], len(past.key)) for e in (scores, say))

    def _residuals(self) -> tuple[Floats, Floats, Floats]:
        """Each entry's residual and leverage on its occasion, and its domain's ratio to the base then.

        Calibrating a stratum takes out a domain's own ratio there only so far as the domain fills it.
        """
        cells, row, past = self.cells, self._row, self.past
        base, denominator = self.answers.base[row], self.answers.denominator
        # Take-all units have no part in an estimator's ratios, unless they are alone.
        weight = np.where(past.take_all, 1e-9, past.weight)[row]
        in_domain, values = _codes(self._domain, past.occasion[row]), self.values[row]
        in_cell = _codes(in_domain, self._stratum)
        if denominator is not None:
            own, bottom = past.weight[row], denominator[row]
            values = values - bottom * _ratios(in_domain, own * values, own * bottom)
        slope = _ratios(in_domain, weight * values, weight * base)
        residual = values - slope * base
        sums, shares = cells.sums(self.base), np.zeros((cells.domain_count, cells.stratum_count + 1))
        shares[cells.domain, cells.stratum] = sums / sums[cells.stratum]
        share = shares[self._domain, self._stratum]
        residual -= share * base * _ratios(in_cell, weight * residual, weight * base)
        of_cell, of_domain = (weight * base / group_sum(e, weight * base, 1)[e] for e in (in_cell, in_domain))
        return residual, share * of_cell + (1 - share) * of_domain, slope

    def _factors(self, found: Floats, expected: Floats, prior: float) -> tuple[Floats, Floats]:
        """What was `found` over what was `expected`: in each stratum, and beyond that in each domain."""

        def shrunk(groups: Ints, units: Ints, found: Floats, expected: Floats, count: int) -> Floats:
            known = _distinct(groups, units, count)
            ratio = divide(group_sum(groups, found, count), group_sum(groups, expected, count), 1.0)
            return (known * ratio + prior) / (known + prior)

        strata, whole = self._stratum[self._whole], self._whole
        units = _codes(strata, self._unit[whole])
        of_stratum = shrunk(strata, units, found[whole], expected[whole], self.cells.stratum_count + 1)
        expected = expected * of_stratum[self._stratum]
        return of_stratum, shrunk(self._domain, self._unit, found, expected, self.cells.domain_count)

    def _by_domain(self, amounts: Floats) -> Floats:
        return group_sum(self._domain, amounts, self.cells.domain_count)


def _response(cells: DomainCells, past: PastSamples, answered: Bools) -> tuple[Floats, float]:
    """Each frame unit's chance of answering, and the share of response that is lasting.

    The chance is its stratum's, or that of the take-all units if it was one of them last time.
    """
    asked = np.isin(past.occasion, past.occasion[answered])
    count = cells.stratum_count + 2
    group = np.where(past.take_all, count - 1, past.strata)
    by_chance = asked & ~past.take_all
    overall = answered[by_chance].mean() if answered[by_chance].any() else answered[asked].mean()
    prior = _PRIOR_FOR_RESPONSE * len(np.unique(past.occasion[asked]))
    # Take-all units are often chased until all have answered, so their rate is their own.
    priors = np.append(np.full(count - 1, prior), 1e-9)
    rates = (group_sum(group, answered, count) + priors * overall) / (group_sum(group, asked, count) + priors)
    rates = np.maximum(rates, 0.01)
    before = past.rows_before(1)
    pairs = np.c_[before, np.arange(len(before))][before >= 0]
    was_take_all = np.isin(cells.frame.key, past.key[past.take_all & (past.occasion == past.occasion.max())])
    persistence = estimate_persistence(asked[pairs], answered[pairs], rates[group][pairs])
    return rates[np.where(was_take_all, count - 1, cells.frame.strata)], persistence


def _distinct(groups: Ints, units: Ints, count: int) -> Ints:
    """How many units each group has. A unit is in one group alone."""
    return group_count(groups[np.unique(units, return_index=True)[1]], count)


def _codes(first: Ints, second: Ints) -> Ints:
    """Number the distinct pairs from 0."""
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


def _ratios(groups: Ints, top: Floats, bottom: Floats) -> Floats:
    """For each entry, the ratio of its group's sums."""
    return divide(group_sum(groups, top, 1), group_sum(groups, bottom, 1))[groups]
