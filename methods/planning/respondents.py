"""The last respondents, as a picture of the frame that the next sample will come from."""

from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Bools, DesignError, Floats, Ints, divide, group_count, group_sum, locate
from occasio.methods.estimation.estimator import Estimator
from occasio.methods.knottnerus.estimators import estimate_moments

# A stratum's response rate leans on the whole sample's as if on this many units of its own.
_PRIOR_UNITS = 5


@dataclass(frozen=True)
class Outlook:
    """What the coming frame means for the units of a panel."""

    strata: Ints
    """Units by occasions: the code that the unit's stratum has on that frame, or -1."""
    forced: Bools
    """For each unit, whether it is taken whatever its size."""
    total_size: Floats
    """For each of the frame's strata."""
    index_weights: Floats | None = None


class Respondents:
    """An index or ratio is linearised, so that the error in the total of `values` is its error."""

    def __init__(self, estimator: Estimator, outlook: Outlook) -> None:
        self.estimator, self.outlook, self._count = estimator, outlook, len(outlook.total_size)
        panel, strata = estimator.panel, outlook.strata[:, -1]
        known = estimator.seen[:, -1] & (strata >= 0)
        self.known = known
        """Which of the panel's units they are."""
        weight = self.design_weights(-1) / np.where(known, estimator.observed.response_rate[:, -1], 1)
        self._weight = np.where(known | (estimator.imputed[:, -1] & (strata >= 0)), weight, 0)
        if not known.any():
            raise DesignError("no respondent is in a stratum of the frame")
        self.level, gradient = self._linearised()
        self.history: Floats = (estimator.observed.values * gradient[outlook.strata]).sum(axis=2)
        """The linearised values of all the panel's units, on all its occasions."""
        self.strata, self.size, self.values = strata[known], panel.size[known, -1], self.history[known, -1]
        self.forced, was_take_all = outlook.forced[known], panel.take_all[known, -1]
        take_all_rate = float(divide(was_take_all.sum(), (panel.take_all[:, -1] & (strata >= 0)).sum(), 1.0))
        self.weight = np.where(was_take_all, divide(1, take_all_rate), weight[known])
        self.response_rate = self._response_rates()
        moments = estimate_moments(self.values, self.size, self.weight, self.strata, self._count)
        self.borrows = np.isnan(moments.spread)
        """The strata with too few respondents for a spread of their own."""
        self.spread = self._with_borrowed(moments.spread, gradient[:, 0])
        residual = self.values - moments.ratio[self.strata] * self.size
        self.take_all_variance = self.weight * np.where(
            was_take_all,
            (1 - take_all_rate) * self._imputation_variance(gradient)[known],
            (1 / self.response_rate[self.strata] - 1) * residual**2,
        )
        """What nonresponse adds to the variance if the units that a respondent stands for are take-all."""

    @property
    def by_chance(self) -> Bools:
        """Units by occasions: observed as a take-some unit, in a stratum that the frame has."""
        return self.estimator.seen & ~self.estimator.panel.take_all & (self.outlook.strata >= 0)

    def design_weights(self, t: int) -> Floats:
        """For each of the panel's units, 0 outside the sample. Not always 1 / π, in a two-phase scheme."""
        panel = self.estimator.panel
        occasion, weight = panel.occasions[t], np.zeros(len(panel.key))
        weight[locate(occasion.key[occasion.sample.units], panel.key)] = occasion.sample.weight
        return weight

    def _per_size(self, values: Floats) -> Floats:
        """Each stratum's ratio to size on the last occasion, and the overall one where it has no unit."""
        used = self._weight > 0
        weight, strata = self._weight[used], self.outlook.strata[used, -1]
        top = group_sum(strata, weight * values[used], self._count)
        bottom = group_sum(strata, weight * self.estimator.panel.size[used, -1], self._count)
        return np.where(bottom > 0, divide(top, bottom), top.sum() / bottom.sum())

    def _linearised(self) -> tuple[float, Floats]:
        """The level on the frame, and its slopes, as strata by variables."""
        outlook, values = self.outlook, self.estimator.observed.values[:, -1]
        top, *rest = (outlook.total_size * self._per_size(column) for column in values.T)
        if not rest:
            return float(top.sum()), np.ones((self._count, 1))
        if outlook.index_weights is None:
            top, bottom = np.full(self._count, top.sum()), np.full(self._count, rest[0].sum())
            share = np.ones(self._count)
        else:
            bottom = rest[0]
            share = divide(outlook.index_weights * (bottom != 0), outlook.index_weights @ (bottom != 0))
        ratio, slope = divide(top, bottom), divide(share, bottom)
        return float(divide(share @ ratio, share.sum())), np.c_[slope, -ratio * slope]

    def _response_rates(self) -> Floats:
        panel, strata = self.estimator.panel, self.outlook.strata[:, -1]
        asked = panel.sampled[:, -1] & ~panel.take_all[:, -1] & (strata >= 0)
        sampled = group_count(strata[asked], self._count)
        seen = group_sum(strata[asked], self.estimator.seen[asked, -1], self._count)
        overall = float(divide(seen.sum(), sampled.sum())) or 1.0
        return (seen + _PRIOR_UNITS * overall) / (sampled + _PRIOR_UNITS)

    def _with_borrowed(self, spread: Floats, slope: Floats) -> Floats:
        """The median of the other strata, as Neyman allocation takes."""
        lends = ~self.borrows & (slope != 0)
        if not lends.any():
            raise DesignError("no stratum has two respondents")
        return np.where(self.borrows, np.median(spread[lends] / slope[lends] ** 2) * slope**2, spread)

    def _imputation_variance(self, gradient: Floats) -> Floats:
        """For each of the panel's units: the imputer's own error, shared out by squared expected value."""
        estimator, strata, variables = self.estimator, self.outlook.strata, gradient.shape[1]
        covariance = estimator.imputer.error_covariance(estimator.imputed, strata, self._count)
        current = np.nan_to_num(covariance[:, variables:, variables:])
        variance = np.einsum("hv,hvw,hw->", gradient, current, gradient)
        typical = self._per_size(np.abs(estimator.observed.values[:, -1, 0])) * gradient[:, 0]
        square = (typical[strata[:, -1]] * estimator.panel.size[:, -1]) ** 2
        return square * divide(variance, square[estimator.imputed[:, -1] & (strata[:, -1] >= 0)].sum())
