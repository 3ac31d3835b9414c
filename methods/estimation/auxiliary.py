"""Estimating against a frame's column other than the size: the separate ratio estimator."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_count, group_sum
from occasio.methods.panel import Panel

_FAR_OUT = 50


@dataclass(frozen=True)
class Auxiliary:
    """One occasion's auxiliary variable."""

    values: Floats
    """Positive, for each of the occasion's units."""
    take_some_total: Floats
    """For each stratum."""
    stand_ins: int = 0
    """How many of the frame's units had no positive value."""
    far_out: Floats = field(default_factory=lambda: np.zeros(0))
    """For each stratum, the share of the frame's total in a take-some unit's value that its size belies."""

    def restricted_to(self, units: Ints) -> "Auxiliary":
        return replace(self, values=self.values[units])


def auxiliary_of(given: Floats, size: Floats, strata: Ints, take_all: Bools) -> Auxiliary:
    """From a whole frame. A value that is blank, zero or negative gives way to one in line with the size.

    That is the size times the ratio of auxiliary to size among the stratum's other units, or else the
    frame's. It rests on the frame alone, so it brings no bias.
    """
    usable, count = given > 0, int(strata.max()) + 1
    top, bottom = (group_sum(strata[usable], each[usable], count) for each in (given, size))
    ratio = np.where(bottom > 0, divide(top, bottom), divide(top.sum(), bottom.sum(), 1.0))
    values = np.where(usable, given, ratio[strata] * size)
    total = group_sum(strata, values * ~take_all, count)
    return Auxiliary(values, total, int((~usable).sum()), _far_out(values, size, strata, take_all))


def _far_out(values: Floats, size: Floats, strata: Ints, take_all: Bools) -> Floats:
    """Such a value scales up its whole stratum, even if its unit is never sampled."""
    count, logs = int(strata.max()) + 1, np.log(values / size)
    usual = divide(group_sum(strata, logs, count), group_count(strata, count))
    outlying = np.flatnonzero(~take_all & (logs - usual[strata] >= np.log(_FAR_OUT)))
    largest = np.zeros(count)
    np.maximum.at(largest, strata[outlying], values[outlying])
    return largest / float(values.sum())


def calibrated_to(panel: Panel, auxiliaries: Sequence[Auxiliary | None]) -> Panel:
    """The panel with the auxiliary in place of the size, on the occasions that have one."""
    filled = [
        each or Auxiliary(occasion.design.size, occasion.design.take_some_size)
        for each, occasion in zip(auxiliaries, panel.occasions, strict=True)
    ]
    size = panel.spread([each.values for each in filled], otherwise=0.0)
    return replace(panel, size=size, take_some_size=tuple(each.take_some_total for each in filled))
