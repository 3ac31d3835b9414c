"""The frame's totals that weights are calibrated to, and the groups of domains in which they are."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from occasio.methods.arrays import Floats, Ints, group_sum
from occasio.methods.selection.design import Design


@dataclass(frozen=True)
class Margin:
    """One total in the domains of one breakdown, on one occasion."""

    labels: Sequence[str]
    """For each domain. They link the domains of different occasions."""
    domain: Ints
    """For each of the occasion's units, as is `value`."""
    value: Floats
    group: Ints
    """For each domain. The last group pools those that are too small to be one, and may be empty."""
    total: Floats
    """For each group, over the whole frame's take-some units."""

    @property
    def pool(self) -> int:
        return len(self.total) - 1

    def restricted_to(self, units: Ints) -> "Margin":
        return replace(self, domain=self.domain[units], value=self.value[units])


def margin_of(
    labels: Sequence[str],
    domain: Ints,
    value: Floats,
    design: Design,
    minimum: float,
    parents: Sequence[Ints] = (),
) -> Margin:
    """From a whole frame. A domain is a group if it can expect `minimum` take-some units in the sample.

    That rests on the design and not on the sample, so it brings no bias, and holds for as long as the frame.
    `parents` give each domain's place in ever broader codes, or -1. The small domains under one of those
    are a group if together they can expect as many.
    """
    take_some = ~design.take_all
    expected = group_sum(domain, design.probability * take_some, len(labels))
    group, count = np.full(len(labels), -1), 0
    for parent in (np.arange(len(labels)), *parents):
        left = np.flatnonzero((group < 0) & (parent >= 0))
        together = group_sum(parent[left], expected[left], int(parent.max(initial=0)) + 1)
        # A stratum's probabilities add up to a whole number, but for rounding.
        is_group = (together >= minimum - 1e-9) & (together > 0)
        group[left] = np.where(is_group, count + np.cumsum(is_group) - 1, -1)[parent[left]]
        count += int(is_group.sum())
    group[group < 0] = count
    return Margin(labels, domain, value, group, group_sum(group[domain], value * take_some, count + 1))
