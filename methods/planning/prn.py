"""The variances of level and change under PRN rotation, by the weights that the composite would use."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Bools, Floats, divide, group_sum
from occasio.methods.composite.weights import composite_weights
from occasio.methods.composite.working_covariance import MINIMUM_PAIRS, WorkingCovariance, typical_correlation
from occasio.methods.fieldwork.patterns import pattern_probabilities
from occasio.methods.panel import Panel, line_up
from occasio.methods.planning.precision import Forecast, Precision
from occasio.methods.planning.respondents import Respondents
from occasio.methods.rotation.occasion import Occasion, Rotation
from occasio.methods.rotation.windows import on_circle
from occasio.methods.selection.design import make_design, sample_of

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


@dataclass(frozen=True)
class Bands:
    """The take-some units in bands of probability, each with its part of the direct level's variance."""

    mass: Floats
    probability: Floats
    response: Floats


def bands_of(forecast: Forecast) -> Bands:
    probability = forecast.design.slope[forecast.strata] * forecast.measure
    mass, band = forecast.weight * forecast.residual**2, (probability * _BANDS).astype(np.int64)
    masses = group_sum(band, mass, 1)
    used = masses > 0
    typical = masses[used] / group_sum(band, mass / probability, 1)[used]
    response = group_sum(band, mass * forecast.respondents.response_rate[forecast.strata], 1)[used]
    return Bands(masses[used], typical, response / masses[used])


def step_patterns(rate: float, every: int, occasions: int) -> list[tuple[float, ...]]:
    """The rates between some consecutive occasions, for each place in a cycle of one rotation in `every`."""
    return [tuple(rate * ((t + place) % every == 0) for t in range(1, occasions)) for place in range(every)]


def rotated_variances(
    forecast: Forecast, rate: float, window: int, rho: float, persistence: float, every: int = 1
) -> Precision:
    """The direct level's variance, scaled by what the weights do for units of each probability.

    Where the rate applies only once in `every` occasions, it is the mean over those.
    """
    bands = bands_of(forecast)
    if not len(bands.mass):
        return Precision(0, 0, 0, 0)
    factors = np.sum(
        [
            times * bands.mass @ unit_variances(bands.probability, bands.response, steps, rho, persistence)
            for steps, times in Counter(step_patterns(rate, every, window)).items()
        ],
        axis=0,
    )
    return Precision(*(forecast.sampling_variance * divide(factors, factors[0])))


def offsets_after(steps: Sequence[float], probability: Floats) -> Floats:
    """Units by occasions, from 0 on the first."""
    return on_circle(np.outer(probability, np.cumsum([0, *steps])))


def stand_in_weights(
    offset: Floats, observed: Bools, chance: Floats, answers: Floats, rho: float, persistence: float
) -> tuple[Floats, Floats]:
    """The direct and the composite weights of units of size 1, as target occasions by units by occasions."""
    panel, window = _stand_ins(offset), offset.shape[1]
    direct, composite = (
        composite_weights(panel, observed, chance, answers, persistence, working).weights
        for working in (WorkingCovariance.steady(0.0, window), WorkingCovariance.steady(rho, window))
    )
    return direct, composite


def unit_variances(
    probability: Floats, response: Floats, steps: Sequence[float], rho: float, persistence: float
) -> Floats:
    """A row like `Precision` for each unit, whose residuals have variance 1 and correlation ρ ** lag."""
    window = len(steps) + 1
    sets = (np.arange(1 << window)[:, None] >> np.arange(window)) & 1 == 1
    offset, chance, answers = offsets_after(steps, probability), probability[:, None], response[:, None]
    chance, answers = np.tile(chance, window), np.tile(answers, window)
    likelihood = pattern_probabilities(offset, chance, answers, persistence)
    # One stand-in for each unit and each set of occasions that it could be observed on.
    offset, chance, answers = (np.repeat(each, len(sets), axis=0) for each in (offset, chance, answers))
    observed = np.tile(sets, (len(probability), 1))
    covariance = rho ** np.abs(np.subtract.outer(np.arange(window), np.arange(window)))
    direct, composite = stand_in_weights(offset, observed, chance, answers, rho, persistence)
    weights = np.stack(
        [direct[-1], composite[-1], direct[-1] - direct[-2], composite[-1] - composite[-2]], axis=1
    )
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
