"""What earlier answers tell a draw: the spread for Neyman allocation, and the values for a subsample."""

from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Floats, divide, group_sum
from occasio.methods.knottnerus import stratum_deviations
from occasio.methods.rotation.occasion import Occasion
from occasio.methods.selection.design import measure_of
from occasio.schemas.settings import Settings
from occasio.sql.responses import Answers


@dataclass(frozen=True)
class Steering:
    """The latest occasion with answers on the key variable."""

    occasion: Occasion
    labels: list[str]
    answers: Answers

    def deviations(self, settings: Settings) -> dict[str, float]:
        """The spread of the key variable in each stratum that has enough take-some answers."""
        estimates, sample, design = settings.estimates, self.occasion.sample, self.occasion.design
        values = self.values(settings)
        # A unit that is out of scope is a zero in a total, but has no part in an index.
        left_out = self.answers.zero & (estimates.key in estimates.indexes)
        usable = ~np.isnan(values) & ~left_out & ~sample.take_all
        units, probability = sample.units[usable], sample.inclusion_probability[usable]
        strata, size, values = design.strata[units], design.size[units], values[usable]
        if (measure := measure_of(size, settings.design.size_power)) is not size:
            # The estimator still takes out the ratio to the size itself.
            top, bottom = (group_sum(strata, 1 / probability * each, 1) for each in (values, size))
            values = values - divide(top, bottom)[strata] * size
        found = stratum_deviations(values, measure, probability, strata, len(self.labels))
        return {label: value for label, value in zip(self.labels, found, strict=True) if not np.isnan(value)}

    def values(self, settings: Settings) -> Floats:
        """The key variable for each sampled unit. A relative counts by the unit's size."""
        values, occasion = self.answers.values_of(settings.estimates.key), self.occasion
        is_index = settings.estimates.key in settings.estimates.indexes
        return values * occasion.design.size[occasion.sample.units] if is_index else values
