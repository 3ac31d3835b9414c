"""An index of price relatives, whose change is measured at one set of weights."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide
from occasio.methods.estimation.estimator import Estimator
from occasio.methods.estimation.statistics import Statistic
from occasio.methods.series import PREVIOUS, from_levels

Found = dict[str, dict[str, Statistic]]


class IndexEstimator(Estimator):
    """The level weights each relative by the unit's present size. So do both sides of the change.

    The change leaves out the units that are off the frame or out of scope on either occasion, and the
    previous level is worked back from it. Neither new sizes nor births and deaths are then a change.
    """

    def estimate(
        self, domains: Ints | None = None, count: int = 1, *, asked: bool = False, absent: Bools | None = None
    ) -> Found:
        return self._merged(lambda of: Estimator.estimate(of, domains, count, asked=asked, absent=absent))

    def estimate_with_weights(self, strata: Ints, weights: Floats) -> Found:
        return self._merged(lambda of: Estimator.estimate_with_weights(of, strata, weights))

    def _merged(self, estimate: Callable[[Estimator], Found]) -> Found:
        found = estimate(self)
        if self._at_present_weights is None:
            return found
        steady = estimate(self._at_present_weights)
        return {name: _with_change_of(steady[name], own) for name, own in found.items()}

    @cached_property
    def _at_present_weights(self) -> Estimator | None:
        """None where the two occasions' weights are the same already."""
        if not self.panel.has_previous:
            return None
        size, observed = self.panel.size, self.observed
        stays = ((size[:, -2:] > 0) & ~observed.out_of_scope[:, -2:]).all(axis=1, keepdims=True)
        values = observed.values * divide(size[:, -1:] * stays, size)[:, :, None]
        if np.array_equal(values[:, -2:], observed.values[:, -2:], equal_nan=True):
            return None
        reweighted = copy(self)
        reweighted.observed = replace(observed, values=values)
        reweighted.fit = self._fitted(reweighted.observed)
        if self.partitions:
            reweighted.fall_back(self.partitions)
        return reweighted


def _with_change_of(steady: dict[str, Statistic], own: dict[str, Statistic]) -> dict[str, Statistic]:
    if "change" not in own:
        return own
    level = own["level"].estimate
    previous = level - steady["change"].estimate
    estimates = {
        **{each.name: each.of(np.stack([level, previous]))[0] for each in from_levels(PREVIOUS)},
        # A domain that has no level now keeps the previous one that it had.
        "previous_level": np.where(np.isnan(previous), own["previous_level"].estimate, previous),
    }
    errors = {name: (own if name == "previous_level" else steady)[name] for name in estimates}
    return own | {
        name: replace(errors[name], estimate=estimate, omits_strata=own[name].omits_strata)
        for name, estimate in estimates.items()
    }
