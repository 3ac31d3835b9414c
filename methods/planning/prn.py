"""The variances of level and change under PRN rotation, by the weights that the composite would use."""

import numpy as np

from occasio.methods.arrays import Floats, divide, group_sum
from occasio.methods.estimation.composite_weights import composite_weights
from occasio.methods.estimation.panel import Panel, line_up
from occasio.methods.estimation.patterns import pattern_probabilities
from occasio.methods.estimation.working_covariance import (
    MINIMUM_PAIRS,
    WorkingCovariance,
    typical_correlation,
)
from occasio.methods.planning.precision import Forecast, Precision
from occasio.methods.planning.respondents import Respondents
from occasio.methods.rotation.occasion import Occasion, Rotation
from occasio.methods.rotation.prn_windows import advance
from occasio.methods.selection.design import make_design
from occasio.methods.selection.sample import sample_of

_BANDS = 10


def correlation_of(respondents: Respondents) -> float | None:
    """The mean of the ρ that the composite fits to the window's pairs of occasions."""
    panel, usable = respondents.estimator.panel, respondents.by_chance
    consecutive = np.diff([occasion.number for occasion in panel.occasions]) == 1
    if (usable[:, 1:] & usable[:, :-1] & consecutive).sum() < MINIMUM_PAIRS:
        return None
    residual = np.zeros(usable.shape)
    for t, units in enumerate(usable.T):
        strata, weight = panel.stratum[units, t], respondents.design_weights(t)[units]
        values, size = respondents.history[units, t], panel.size[units, t]
        ratio = divide(group_sum(strata, weight * values, 1), group_sum(strata, weight * size, 1))
        residual[units, t] = values - ratio[strata] * size
    return typical_correlation(panel, residual, usable)


def rotated_variances(
    forecast: Forecast, rate: float, window: int, rho: float, persistence: float
) -> Precision:
    """The direct level's variance, scaled by what the weights do for units of each probability."""
    probability = forecast.design.slope[forecast.strata] * forecast.size
    mass, band = forecast.weight * forecast.residual**2, (probability * _BANDS).astype(np.int64)
    if not mass.any():
        return Precision(0, 0, 0, 0)
    masses = group_sum(band, mass, 1)
    used = masses > 0
    typical = masses[used] / group_sum(band, mass / probability, 1)[used]
    response = group_sum(band, mass * forecast.respondents.response_rate[forecast.strata], 1)[used]
    factors = masses[used] @ unit_variances(typical, response / masses[used], rate, window, rho, persistence)
    return Precision(*(forecast.sampling_variance * divide(factors, factors[0])))


def unit_variances(
    probability: Floats, response: Floats, rate: float, window: int, rho: float, persistence: float
) -> Floats:
    """A row like `Precision` for each unit, whose residuals have variance 1 and correlation ρ ** lag."""
    sets = (np.arange(1 << window)[:, None] >> np.arange(window)) & 1 == 1
    offsets = [np.zeros(len(probability))]
    for _ in range(window - 1):
        offsets.append(advance(offsets[-1], probability, rate))
    offset, chance, answers = np.stack(offsets, axis=1), probability[:, None], response[:, None]
    chance, answers = np.tile(chance, window), np.tile(answers, window)
    likelihood = pattern_probabilities(offset, chance, answers, persistence)
    # One stand-in for each unit and each set of occasions that it could be observed on.
    offset, chance, answers = (np.repeat(each, len(sets), axis=0) for each in (offset, chance, answers))
    panel, observed = _stand_ins(offset), np.tile(sets, (len(probability), 1))
    covariance = rho ** np.abs(np.subtract.outer(np.arange(window), np.arange(window)))
    direct, composite = (
        composite_weights(panel, observed, chance, answers, persistence, working).weights[-2:]
        for working in (WorkingCovariance.steady(0.0, window), WorkingCovariance.steady(rho, window))
    )
    weights = np.stack([direct[1], composite[1], direct[1] - direct[0], composite[1] - composite[0]], axis=1)
    squares = ((weights @ covariance) * weights).sum(axis=2).reshape(len(probability), len(sets), -1)
    variances: Floats = np.einsum("is,isk->ik", likelihood, squares) - [1, 1, 2 - 2 * rho, 2 - 2 * rho]
    return variances


def _stand_ins(offset: Floats) -> Panel:
    count = len(offset)
    design, key = make_design(np.ones(count), count), np.arange(count)
    sample = sample_of(design, key[:0])
    return line_up(
        [
            Occasion(t, Rotation(), key, design, sample, sample.take_all, offset=at)
            for t, at in enumerate(offset.T)
        ]
    )
