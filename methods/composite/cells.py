"""Who is observed in each cell, a stratum on an occasion, and with what probability."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_sum
from occasio.methods.panel import Observed, Panel


@dataclass(frozen=True)
class Cells:
    """Matrices are units by occasions."""

    panel: Panel
    code: Ints
    """Each unit's cell. It means nothing where the unit is off the frame."""
    occasion: Ints
    """The panel's column for each cell."""
    respondent: Bools
    """Take-some units with a value of their own."""
    predicted: Bools
    """The other take-some units of their cells, if they are imputed."""
    imputed: Bools
    """Take-some units of the cells that have no respondent."""
    seen: Bools
    probability: Floats
    response_rate: Floats

    @property
    def count(self) -> int:
        return len(self.occasion)

    def total(self, values: Floats | Bools) -> Floats:
        return group_sum(self.code.ravel(), values.ravel(), self.count)

    @cached_property
    def observation_probability(self) -> Floats:
        return self.probability * self.response_rate

    @cached_property
    def weight(self) -> Floats:
        return divide(self.seen, self.observation_probability)

    @cached_property
    def size(self) -> Floats:
        """0 where the unit was not observed."""
        return self.panel.size * self.seen

    @cached_property
    def take_some_size(self) -> Floats:
        """For each cell, on the whole frame."""
        return np.concatenate(self.panel.take_some_size)

    @cached_property
    def total_size(self) -> Floats:
        return self.take_some_size + self.total(self.panel.size * self.panel.take_all)

    @cached_property
    def informs_ratio(self) -> Bools:
        """The units that a cell's ratio is taken over: the take-some ones, or all in a census."""
        in_census: Bools = (self.take_some_size == 0)[self.code]
        return (self.panel.size > 0) & (~self.panel.take_all | in_census)

    @cached_property
    def share(self) -> Floats:
        """A cell's direct ratio is the sum of `share * y` over its units."""
        weight = self.weight * self.informs_ratio
        return divide(weight, self.total(weight * self.size)[self.code])

    @cached_property
    def g_weight(self) -> Floats:
        """The factor on each weight that makes a cell's take-some units add up to their known size."""
        covered = self.total(self.weight * self.informs_ratio * self.size)
        return np.where(self.panel.take_all, 1.0, divide(self.take_some_size, covered)[self.code])

    def direct_residuals(self, y: Floats) -> Floats:
        residuals: Floats = y - self.total(self.share * y)[self.code] * self.size
        return residuals


def form_cells(panel: Panel, observed: Observed) -> Cells:
    counts = [occasion.design.stratum_count for occasion in panel.occasions]
    code = np.maximum(panel.stratum, 0) + np.cumsum([0, *counts[:-1]])

    def in_cell_without(units: Bools) -> Bools:
        empty: Bools = (group_sum(code.ravel(), units.ravel(), sum(counts)) == 0)[code]
        return empty & take_some

    take_some = (panel.size > 0) & ~panel.take_all
    answered = ~np.isnan(observed.values[:, :, 0]) | observed.predicted
    respondent = answered & ~panel.take_all & ~observed.predicted
    no_answer = in_cell_without(respondent & ~observed.out_of_scope)
    not_sampled = in_cell_without(panel.sampled & take_some)
    imputed = (no_answer & panel.sampled & ~answered) | not_sampled
    return Cells(
        panel=panel,
        code=code,
        occasion=np.repeat(np.arange(len(counts)), counts),
        respondent=respondent,
        predicted=observed.predicted,
        imputed=imputed,
        seen=answered | imputed,
        probability=np.where(not_sampled, 1.0, panel.probability),
        response_rate=np.where(no_answer, 1.0, observed.response_rate),
    )
