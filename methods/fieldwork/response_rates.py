"""How likely a sampled unit is to be observed: response is taken as random within a stratum."""

import numpy as np

from occasio.methods.arrays import Bools, Floats, divide, group_count, group_sum
from occasio.methods.fieldwork.patterns import estimate_persistence
from occasio.methods.panel import Panel, nearest_occasion


def response_rates(
    panel: Panel, observed: Bools, responded: Bools, zero: Bools, certain: Bools, carried: Bools
) -> Floats:
    """Each unit's chance of having this variable observed if it is sampled, as units by occasions.

    `zero` marks units found dead or out of scope, and `certain` those of them that could not have been
    missed. The other zeros stand for their share of the nonrespondents, but not of the units that
    `responded` and left this variable blank. A zero that is `carried` from an earlier closure needs no
    answer now, but did need one then. So it stands for the lasting refusers alone.
    """
    resolved = responded | zero
    if not carried.any():
        return _rates(panel, observed, resolved, zero, certain, carried, 0.0)
    among_the_rest = _rates(panel, resolved, resolved, zero, certain, carried, 0.0)
    persistence = estimate_persistence(panel.sampled & (among_the_rest < 1), resolved, among_the_rest)
    return _rates(panel, observed, resolved, zero, certain, carried, persistence)


def _rates(
    panel: Panel,
    observed: Bools,
    resolved: Bools,
    zero: Bools,
    certain: Bools,
    carried: Bools,
    lasting: float,
) -> Floats:
    rate = np.ones(observed.shape)
    # A unit's chances must not depend on when it happened to be sampled, so its scope is carried over.
    unit, nearest = np.arange(len(rate))[:, None], nearest_occasion(resolved & panel.sampled | zero)
    likely_zero, likely_certain, likely_carried = (each[unit, nearest] for each in (zero, certain, carried))
    for t, occasion in enumerate(panel.occasions):
        stratum, count = panel.stratum[:, t], occasion.design.stratum_count
        by_chance = panel.sampled[:, t] & ~panel.take_all[:, t] & ~certain[:, t]
        asked, closed = by_chance & ~carried[:, t], group_count(stratum[by_chance & carried[:, t]], count)
        masks = (asked, resolved[:, t], zero[:, t], observed[:, t] & ~zero[:, t])
        sampled, heard, zeros, answers = (group_sum(stratum[asked], mask[asked], count) for mask in masks)
        carried_rate = 1 - lasting * divide(sampled - heard, sampled + closed)
        # The refusers that the carried zeros stand for are not for the respondents to make up for.
        sampled -= divide(closed, carried_rate) - closed
        unit_rate = divide(heard, sampled, 1.0)
        answer_rate = np.minimum(divide(answers, sampled - divide(zeros, unit_rate), 1.0), 1.0)
        at_risk = (stratum >= 0) & ~panel.take_all[:, t] & ~likely_certain[:, t]
        zero_rate = np.where(likely_carried[:, t], carried_rate[stratum], unit_rate[stratum])
        rate[at_risk, t] = np.where(likely_zero[:, t], zero_rate, answer_rate[stratum])[at_risk]
    return rate


def stopping_factors(panel: Panel, zero: Bools) -> Floats:
    """Murthy's (m - 1) / m on the zeros' chances: a top-up ends on an in-scope unit, so they are too few."""
    factors = np.ones(zero.shape)
    for t, occasion in enumerate(panel.occasions):
        if occasion.stretch is not None:
            stratum, topped_up = panel.stratum[:, t], occasion.stretch > 1
            by_chance = panel.sampled[:, t] & (panel.probability[:, t] < 1) & topped_up[stratum]
            in_scope = group_sum(stratum[by_chance], ~zero[by_chance, t], len(topped_up))[stratum]
            short = by_chance & zero[:, t] & (in_scope > 1)
            factors[short, t] = 1 - 1 / in_scope[short]
    return factors


def in_answering_strata(panel: Panel, answered: Bools) -> Bools:
    """The sampled take-some units of the strata in which one of them `answered`, as units by occasions."""
    found = panel.sampled & ~panel.take_all
    for t, stratum in enumerate(panel.stratum.T):
        answers = group_count(stratum[found[:, t] & answered[:, t]], panel.occasions[t].design.stratum_count)
        found[:, t] &= answers[stratum] > 0
    return found
