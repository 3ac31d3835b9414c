"""Strata with one take-some respondent or none, which borrow their variance from the others."""

from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_count, group_sum
from occasio.methods.panel import Panel
from occasio.methods.totals import Remark

_BORROWED = "one take-some respondent or none in scope, so the variance is borrowed"
_IMPUTED = "no take-some respondent, so the values are imputed from other units"


@dataclass(frozen=True)
class ThinStrata:
    """Masks are units by occasions."""

    panel: Panel
    values: Floats
    weight: Floats
    """Calibrated to the strata's sizes, since a lone unit stands for all of its stratum."""
    by_chance: Bools
    """Not certain to be observed."""
    respondent: Bools
    """Take-some units with a value of their own."""
    zero: Bools
    """Dead or out of scope."""
    imputed: Bools
    """Take-some units of strata with no respondent."""
    is_ratio: bool
    """Then only the units in scope show a spread."""

    def remarks(self) -> tuple[Remark, ...]:
        return tuple(
            Remark(text, tuple(np.unique(self.panel.stratum[units, t]).tolist()), t)
            for t in ((-1, -2) if self.panel.has_previous else (-1,))
            for text, units in ((_BORROWED, self._lone(t)), (_IMPUTED, self.imputed[:, t]))
            if units.any()
        )

    def covariance(self, t: int, domains: Ints, count: int) -> Floats:
        """The borrowed covariance of one occasion's totals, by domain. NaN if nothing can be borrowed."""
        result = np.zeros((count, self.values.shape[2], self.values.shape[2]))
        listed = domains[:, t] >= 0
        lone, imputed = self._lone(t) & listed, self.imputed[:, t] & listed
        if not (lone.any() or imputed.any()):
            return result
        within, overall, usual = self._spread(t)
        weight = self.weight[:, t]
        load = weight * self.panel.size[:, t]
        lone_load = group_sum(domains[lone, t], load[lone] ** 2 * np.maximum(1 - 1 / weight[lone], 0), count)
        # All of an imputed stratum errs together, as if it were one unit.
        cell, index = np.unique(
            self.panel.stratum[imputed, t] * count + domains[imputed, t], return_inverse=True
        )
        # Values that are carried over may be far above the others', and their error with them.
        carried = divide(np.abs(self.values[imputed, t]), usual) * weight[imputed, None]
        loads = [group_sum(index, column, len(cell)) for column in (load[imputed], *carried.T)]
        imputed_load = group_sum(cell % count, np.max(loads, axis=0) ** 2, count)
        for squares, spread in ((lone_load, within), (imputed_load, overall)):
            result[squares > 0] += squares[squares > 0, None, None] * spread
        return result

    def _lone(self, t: int) -> Bools:
        """The respondents of strata that have one, or only zeros, and so no spread of their own."""
        stratum, respondent = self.panel.stratum[:, t], self.respondent[:, t]
        masks = (respondent, respondent & ~self.zero[:, t], self.imputed[:, t])
        count = self.panel.occasions[t].design.stratum_count
        answers, live, imputed = (group_count(stratum[mask], count) for mask in masks)
        lone: Bools = (live == 0)[stratum] | (answers == 1)[stratum]
        if self.is_ratio:
            lone |= (live == 1)[stratum] & ~self.zero[:, t]
        lone &= respondent & (imputed == 0)[stratum] & self.by_chance[:, t]
        return lone

    def _spread(self, t: int) -> tuple[Floats, Floats, Floats]:
        """Of value per unit of size: the covariance within strata and overall, and the mean magnitude."""
        panel, telling = self.panel, ~(self.zero[:, t] & self.is_ratio)
        respondent = self.respondent[:, t] & telling
        per_size = divide(self.values[:, t], panel.size[:, [t]])
        donors = per_size[respondent | (panel.take_all[:, t] & telling)]
        deviation = donors - divide(donors.sum(axis=0), len(donors))
        overall = divide(deviation.T @ deviation, max(len(donors) - 1, 0), np.nan)
        _, stratum = np.unique(panel.stratum[respondent, t], return_inverse=True)
        counts = group_count(stratum, 1)
        means = np.stack([divide(group_sum(stratum, v, len(counts)), counts) for v in per_size[respondent].T])
        deviation = per_size[respondent] - means.T[stratum]
        within = divide(deviation.T @ deviation, len(stratum) - len(counts))
        return (within if within.any() else overall), overall, divide(np.abs(donors).sum(axis=0), len(donors))
