"""Estimating against a frame's column other than the size: the separate ratio estimator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_sum
from occasio.methods.estimation.panel import Panel


@dataclass(frozen=True)
class Auxiliary:
    """One occasion's auxiliary variable."""

    values: Floats
    """Positive, for each of the occasion's units."""
    take_some_total: Floats
    """For each stratum."""
    stand_ins: int = 0
    """How many of the frame's units had no positive value."""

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
    return Auxiliary(values, group_sum(strata, values * ~take_all, count), int((~usable).sum()))


def against(panel: Panel, auxiliaries: Sequence[Auxiliary | None]) -> Panel:
    """The panel with the auxiliary in place of the size, on the occasions that have one."""
    filled = [
        each or Auxiliary(occasion.design.size, occasion.design.take_some_size)
        for each, occasion in zip(auxiliaries, panel.occasions, strict=True)
    ]
    size = panel.spread([each.values for each in filled], otherwise=0.0)
    return replace(panel, size=size, take_some_size=tuple(each.take_some_total for each in filled))
