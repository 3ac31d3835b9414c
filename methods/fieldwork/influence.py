"""How much each response moves an estimate, and which units could carry extreme weights."""

from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Floats, Ints, divide, group_count, group_sum
from occasio.methods.estimation.estimator import Estimator
from occasio.methods.selection.design import Design

EXTREME_WEIGHT = 100
"""A weight this many times its stratum's mean is extreme."""
_ENOUGH_PEERS = 3


@dataclass(frozen=True)
class Influence:
    """For the observed in-scope units of the last occasion."""

    rows: Ints
    """Their rows in the panel."""
    weight: Floats
    value: Floats
    typical: Floats
    """What the stratum's median would make of the unit: one slip cannot move a median."""
    effect: Floats
    """How far the estimate would fall if `value` were `typical`, in percent of the estimate."""


def influence(estimator: Estimator, domains: Ints, count: int) -> Influence:
    """Each response's influence on the direct estimate for its own domain."""
    panel, observed = estimator.panel, estimator.observed
    values = np.nan_to_num(observed.values[:, -1])
    weight = np.zeros(len(values))
    sample = panel.occasions[-1].sample
    sampled = np.flatnonzero(panel.sampled[:, -1])
    weight[sampled] = sample.weight[np.searchsorted(sample.units, panel.position[sampled, -1])]
    weight = divide(weight, observed.response_rate[:, -1])
    listed = domains[:, -1] >= 0
    total = group_sum(domains[listed, -1], (weight * np.abs(values[:, 0]))[listed], count)
    rows = np.flatnonzero(estimator.seen[:, -1] & ~observed.out_of_scope[:, -1] & listed)
    value, base = values[rows, 0], values[rows, 1] if values.shape[1] == 2 else panel.size[rows, -1]
    typical = base * _group_median(divide(value, base), panel.stratum[rows, -1])
    effect = 100 * divide(weight[rows] * (value - typical), total[domains[rows, -1]])
    per = base if values.shape[1] == 2 else 1.0
    return Influence(rows, weight[rows], divide(value, per, np.nan), divide(typical, per, np.nan), effect)


def extreme_weights(design: Design) -> Ints:
    """For each stratum, the units so small that one of them, if drawn, could swamp the estimate."""
    mean_size = divide(design.take_some_size, design.unit_count - design.take_all_count)
    tiny = np.flatnonzero(design.size < (mean_size / EXTREME_WEIGHT)[design.strata])
    return group_count(design.strata[tiny[~design.take_all[tiny]]], design.stratum_count)


def _group_median(values: Floats, groups: Ints) -> Floats:
    """The median of each value's group, or of all values where the group is very small."""
    if not len(values):
        return values
    ordered, counts = values[np.lexsort((values, groups))], group_count(groups, 1)
    start, length = (np.cumsum(counts) - counts)[groups], counts[groups]
    median = (ordered[start + (length - 1) // 2] + ordered[start + length // 2]) / 2
    return np.where(length >= _ENOUGH_PEERS, median, np.median(values))
