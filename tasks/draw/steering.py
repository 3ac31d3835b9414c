"""What earlier answers tell a draw: the spread for Neyman allocation, and the values for a subsample."""

from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Floats
from occasio.methods.rotation.occasion import Occasion
from occasio.schemas.settings import Settings
from occasio.sql.responses import Answers
from occasio.tasks.draw.sizing import Evidence


@dataclass(frozen=True)
class Steering:
    """The latest occasion with answers on the key variable."""

    occasion: Occasion
    labels: list[str]
    answers: Answers

    def evidence(self, settings: Settings) -> Evidence:
        estimates, sample, design = settings.estimates, self.occasion.sample, self.occasion.design
        values = self.answers.values_of(estimates.key)
        # A unit that is out of scope is a zero in a total, but has no part in an index.
        left_out = self.answers.zero & (estimates.key in estimates.indexes)
        usable = ~np.isnan(values) & ~left_out & ~sample.take_all
        units, probability = sample.units[usable], sample.inclusion_probability[usable]
        return Evidence(self.labels, design.strata[units], design.size[units], probability, values[usable])

    def values(self, settings: Settings) -> Floats:
        """The key variable for each sampled unit. A relative counts by the unit's size."""
        values, occasion = self.answers.values_of(settings.estimates.key), self.occasion
        is_index = settings.estimates.key in settings.estimates.indexes
        return values * occasion.design.size[occasion.sample.units] if is_index else values
