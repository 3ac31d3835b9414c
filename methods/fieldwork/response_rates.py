"""How likely a sampled unit is to be observed: response is taken as random within a stratum."""

import numpy as np

from occasio.methods.arrays import Bools, Floats, divide, group_sum
from occasio.methods.estimation.panel import Panel, nearest_occasion


def response_rates(panel: Panel, observed: Bools, responded: Bools, zero: Bools, certain: Bools) -> Floats:
    """Each unit's chance of having this variable observed if it is sampled, as units by occasions.

    `zero` marks units found dead or out of scope, and `certain` those of them that could not have been
    missed. The other zeros stand for their share of the nonrespondents, but not of the units that
    `responded` and left this variable blank.
    """
    rate = np.ones(observed.shape)
    # A unit's chances must not depend on when it happened to be sampled, so its scope is carried over.
    unit, nearest = np.arange(len(rate))[:, None], nearest_occasion(responded & panel.sampled | zero)
    likely_zero, likely_certain = zero[unit, nearest], certain[unit, nearest]
    for t, occasion in enumerate(panel.occasions):
        stratum = panel.stratum[:, t]
        asked = panel.sampled[:, t] & ~panel.take_all[:, t] & ~certain[:, t]
        masks = (asked, responded[:, t] | zero[:, t], zero[:, t], observed[:, t] & ~zero[:, t])
        sampled, resolved, zeros, answers = (
            group_sum(stratum[asked], mask[asked], occasion.design.stratum_count) for mask in masks
        )
        unit_rate = divide(resolved, sampled, 1.0)
        answer_rate = np.minimum(divide(answers, sampled - divide(zeros, unit_rate), 1.0), 1.0)
        at_risk = (stratum >= 0) & ~panel.take_all[:, t] & ~likely_certain[:, t]
        rate[at_risk, t] = np.where(likely_zero[:, t], unit_rate[stratum], answer_rate[stratum])[at_risk]
        if occasion.stretch is not None:
            rate[:, t] *= _stopping_factor(panel, t, zero[:, t], occasion.stretch > 1)
    return rate


def _stopping_factor(panel: Panel, t: int, zero: Bools, topped_up: Bools) -> Floats:
    """A top-up ends on an in-scope unit, which leaves the zeros short by (m - 1) / m (Murthy's estimator)."""
    stratum = panel.stratum[:, t]
    by_chance = panel.sampled[:, t] & (panel.probability[:, t] < 1) & topped_up[stratum]
    in_scope = group_sum(stratum[by_chance], ~zero[by_chance], len(topped_up))
    return np.where(by_chance & zero & (in_scope[stratum] > 1), divide(in_scope - 1, in_scope)[stratum], 1.0)
