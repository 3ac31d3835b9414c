"""The factors in the variance `Σ k (c² - J (l'e)² / p)`, for each of a panel's units."""

from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Floats, divide
from occasio.methods.composite.cells import Cells

# A fixed-size draw can select a unit twice running where a Poisson draw hardly could. This floor on
# that chance, as a share of the smaller single chance, errs towards a larger variance.
_LEAST_OVERLAP = 0.1
# Less than 1, since the ridge leaves some of the direct R's error in the residuals.
_UNMATCHED_DISCOUNT = 0.75


@dataclass(frozen=True)
class VarianceFactors:
    factor: Floats
    """k, which makes up for fitting R to the same units. It is 0 for a unit that is certain to be seen."""
    single: Floats
    """Units by occasions: the root of J / p for a level, times the calibration that a final weight has."""
    joint: Floats
    """The same for a change."""

    def times(self, g: Floats) -> "VarianceFactors":
        """For weights that are calibrated further, by these factors."""
        return VarianceFactors(self.factor, self.single * g, self.joint * g)


def variance_factors(cells: Cells, joint_chance: Floats, correlation: float) -> VarianceFactors:
    """For the direct estimator, whose `correlation` is 0, they give Ohlsson's (2.12) and (2.13)."""
    panel, targets = cells.panel, cells.panel.targets
    respondents, listed = cells.total(cells.respondent), panel.size[:, targets] > 0
    twice = np.pad(cells.respondent[:, 1:] & cells.respondent[:, :-1], ((0, 0), (1, 0)))
    # Where ρ is high, a composite R rests on the matched units, so the others count for little.
    unmatched = (respondents - cells.total(twice)) * (cells.occasion > 0)
    carrying = np.maximum(respondents - _UNMATCHED_DISCOUNT * correlation**2 * unmatched, 2)
    per_cell = np.where(respondents > 1, _share_of_expected(cells) * carrying / (carrying - 1), 1.0)
    certain = ((cells.observation_probability[:, targets] == 1) | ~listed).all(axis=1)
    last_seen = cells.seen.shape[1] - 1 - cells.seen[:, ::-1].argmax(axis=1)
    factor = np.where(certain, 0.0, per_cell[cells.code[np.arange(len(last_seen)), last_seen]])
    least = _LEAST_OVERLAP * np.where(listed, cells.observation_probability[:, targets], 1.0).min(axis=1)
    joint_weight = divide((cells.seen[:, targets] == listed).all(axis=1), np.maximum(joint_chance, least))
    single, joint = (cells.g_weight * np.sqrt(each) for each in (cells.weight, joint_weight[:, None]))
    return VarianceFactors(factor, single, joint)


def _share_of_expected(cells: Cells) -> Floats:
    """m / n: each cell's respondents, as a share of the number that the design expects."""
    panel = cells.panel
    planned = np.concatenate([occasion.design.take_some_measure for occasion in panel.occasions])
    measure = panel.spread([occasion.design.measure for occasion in panel.occasions], otherwise=0.0)
    return divide(cells.total(cells.weight * ~panel.take_all * measure), planned)
