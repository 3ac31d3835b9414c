"""How the finite population correction fades between a unit's links.

The product of two of a unit's terms needs the correction 1 − π² / π₁₂, where π₁₂ is its chance of being
sampled for both links. That is 1 − π only if the sample stands still. With one sum for each unit, a sale and
its end would cancel too well, and the error of the units that come or go in mid-sale would be understated.

Two successive terms get the right correction if the sum restarts between them with the chance
(π / π₁₂ − 1) π / (1 − π). So each product is weighted by the chance that no restart fell between its terms.
"""

from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Floats, Ints, divide, group_count, locate
from occasio.methods.prices.link_errors import LinkErrors
from occasio.methods.prices.unit_weights import FrameSample, Sampled, strata_on_frame

LEAST_SURVIVAL = 1e-6
"""A sum that has restarted but for this chance is closed, since `Moments` divide by it."""


@dataclass(frozen=True)
class Moments:
    """The expected product of a sum of terms with any later value of it is `rest + early * later.late`.

    Let P be the chance of no restart so far. The terms of the periods s ≤ t have the weight P(t) / P(s),
    which splits into a factor for each. So three running sums do for all pairs of periods.
    """

    early: Floats
    """Σ term / P."""
    late: Floats
    """Σ term × P."""
    rest: Floats

    @staticmethod
    def without_restarts(total: Floats) -> "Moments":
        return Moments(total, total, np.zeros_like(total))

    def plus(self, term: Floats, survival: Floats) -> "Moments":
        early, late = term / survival, term * survival
        rest = self.rest + self.early * late - self.late * early
        return Moments(self.early + early, self.late + late, rest)


def chance_of_no_restart(
    before: Ints, drawn: FrameSample, sampled: Sampled, errors: LinkErrors, gap: Ints
) -> Floats:
    """For each of the `errors`' rows. `before` holds the keys of the last period's sample."""
    gone = before[locate(before, sampled.key) < 0]
    if not len(gone):
        return np.ones(len(errors.rows))
    strata, stayed = len(sampled.stratum_size), sampled.take_some & (locate(sampled.key, before) >= 0)
    left = strata_on_frame(drawn, gone)
    # This estimates π / π₁₂ − 1.
    turnover = divide(group_count(left, strata), group_count(sampled.stratum[stayed], strata))
    # A unit that returns has stayed through all the rotations of its gap.
    risk = (turnover[sampled.stratum] * stayed * (1 + gap))[errors.rows]
    return np.clip(1 - risk * (1 - errors.unobserved) / errors.unobserved, 0, 1)
