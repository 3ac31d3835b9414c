"""How an office usually runs a monthly business survey, written apart from Occasio's own estimators.

Each stratum has a take-all top band, and under it simple random samples by PRN in up to four size bands. A
nonrespondent's last value is carried on by its stratum's growth, or else it gets its size times the stratum's
unweighted ratio. Each band has a ratio estimator, after one-sided winsorising.
"""

from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import divide, group_count, group_sum
from occasio.methods.estimation.winsorising import kokic_bell_threshold
from occasio.methods.selection.design import make_design

_MOST_BANDS, _LEAST_IN_BAND = 4, 4
_POOLED_MONTHS, _CAUTION = 5, 1.25


@dataclass(frozen=True)
class Practice:
    """Matrices are units by periods. The bands' limits and sample sizes are those of the first frame."""

    size: np.ndarray
    """0 off the frame."""
    stratum: np.ndarray
    band: np.ndarray
    """Numbered on from stratum to stratum; -1 off the frame."""
    wanted: np.ndarray
    """The sample size of each band."""
    rate: float

    @staticmethod
    def planned(size, stratum, sample_sizes, rate):
        """The top band has the units that a sample in proportion to size would be sure to take."""
        first, band, wanted = np.flatnonzero(size[:, 0] > 0), np.full(size.shape, -1), []
        top = make_design(size[first, 0], sample_sizes, strata=stratum[first, 0]).take_all
        for code, n in enumerate(sample_sizes):
            own = stratum[first, 0] == code
            rest, left = np.sort(size[first[own & ~top], 0]), n - (own & top).sum()
            limits = np.r_[_limits(rest, left), size[first[own & top], 0].min(initial=np.inf)]
            inside = (stratum == code) & (size > 0)
            band[inside] = len(wanted) + np.searchsorted(limits, size[inside], side="right")
            roots = group_sum(np.searchsorted(limits[:-1], rest, side="right"), np.sqrt(rest), len(limits))
            wanted += [*np.diff(np.r_[0, np.rint(divide(left * roots.cumsum(), roots.sum()))]), len(size)]
        return Practice(size, stratum, band, np.array(wanted, dtype=np.int64), rate)

    def terms(self, values, prn, refuses):
        """Each unit's weight times its value, so that any domain's level is a sum over its units."""
        terms, errors, last = np.zeros(values.shape), [], np.full(len(values), np.nan)
        for t in range(values.shape[1]):
            units, weight = self.sample(prn, t)
            size, band = self.size[units, t], self.band[units, t]
            y = self._completed(t, units, np.where(refuses[units, t], np.nan, values[units, t]), last[units])
            last = np.full(len(values), np.nan)
            last[units] = y
            ratio = divide(group_sum(band, y, 1), group_sum(band, size, 1))[band]
            errors.append((weight - 1) * (y - ratio * size))
            pooled = errors[-_POOLED_MONTHS:]
            threshold = _CAUTION * kokic_bell_threshold(np.concatenate(pooled), len(pooled))
            terms[units, t] = weight * y - np.maximum(errors[-1] - threshold, 0)
        return terms

    def sample(self, prn, t):
        """The units and their weights. Each band's starting point moves on by `rate` of its sample."""
        listed, count = np.flatnonzero(self.band[:, t] >= 0), len(self.wanted)
        band, size = self.band[listed, t], self.size[listed, t]
        fraction = divide(self.wanted, group_count(self.band[self.band[:, 0] >= 0, 0], count))
        order = np.argsort(band + (prn[listed] - t * self.rate * fraction[band]) % 1)
        rank = np.arange(len(order)) - np.searchsorted(band[order], band[order])
        taken = order[rank < self.wanted[band[order]]]
        weight = divide(group_sum(band, size, count), group_sum(band[taken], size[taken], count))
        return listed[taken], weight[band[taken]]

    def _completed(self, t, units, y, last):
        stratum, size, answered = self.stratum[units, t], self.size[units, t], ~np.isnan(y)

        def ratio(top, bottom, among):
            sums = (group_sum(stratum[among], each[among], stratum.max() + 1) for each in (top, bottom))
            return divide(*sums, top[among].sum() / bottom[among].sum() if among.any() else 1.0)[stratum]

        carried = last * ratio(y, last, answered & ~np.isnan(last))
        return np.where(answered, y, np.where(np.isnan(last), size * ratio(y, size, answered), carried))


def _limits(sizes, n):
    """Between bands with equal sums of the root of the size. `sizes` are sorted."""
    if not len(sizes):
        return sizes
    bands, roots = int(np.clip(n // _LEAST_IN_BAND, 1, _MOST_BANDS)), np.sqrt(sizes).cumsum()
    limits = np.unique(sizes[np.searchsorted(roots, roots[-1] * np.arange(1, bands) / bands)])
    return limits[limits > sizes[0]]
