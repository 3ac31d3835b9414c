"""The precision of the level, the change and the yearly change at each rotation rate, for a steady frame."""

from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Floats, divide, locate
from occasio.methods.composite.working_covariance import MINIMUM_PAIRS
from occasio.methods.estimation.estimator import Estimator
from occasio.methods.planning.pairs import PairTheory
from occasio.methods.planning.precision import Forecast, Precision
from occasio.methods.planning.prn import (
    Bands,
    bands_of,
    correlation_of,
    offsets_after,
    rotated_variances,
    stand_in_weights,
    step_patterns,
)
from occasio.methods.rotation.occasion import Rotation
from occasio.methods.two_phase.schemes import PAIRED


@dataclass(frozen=True)
class Year:
    periods: int
    correlation: float | None = None
    """Of a unit's residuals a year apart. Where it is not known, that of adjacent periods dies away."""


def yearly_correlation(now: Estimator, then: Estimator) -> float | None:
    """From the take-some units that answered in both periods; None if they are too few."""
    place = locate(now.panel.key, then.panel.key)
    usable = [each.seen[:, -1] & ~each.panel.take_all[:, -1] for each in (now, then)]
    rows = np.flatnonzero(usable[0] & (place >= 0) & usable[1][place])
    if len(rows) < MINIMUM_PAIRS:
        return None
    late, early = (
        divide(each.own_terms()["direct"].residuals, each.panel.size)[:, -1] for each in (now, then)
    )
    late, early = late[rows], early[place[rows]]
    return float(np.clip(divide(late @ early, np.sqrt((late @ late) * (early @ early))), 0, 1))


def level_correlations(bands: Bands, rate: float, every: int, window: int, rho: float, year: Year) -> Floats:
    """Between the errors of two levels a year apart under full response: direct, and composite."""
    occasions = window + year.periods
    covariance, moments = _covariance(occasions, rho, year), np.zeros((2, 2, 2))
    targets = np.ix_(*[[window - 1, occasions - 1]] * 2)
    for steps in step_patterns(rate, every, occasions):
        offset = offsets_after(steps, bands.probability)
        # One stand-in for each band and each piece of the circle between the ends of its windows.
        ends = np.sort(np.hstack([offset, (offset + bands.probability[:, None]) % 1]), axis=1)
        length = np.diff(ends, axis=1, append=ends[:, :1] + 1)
        band = np.repeat(np.arange(len(ends)), ends.shape[1])
        chance = np.tile(bands.probability[band, None], occasions)
        observed = ((ends + length / 2).reshape(-1, 1) - offset[band]) % 1 < chance
        weights = np.zeros((2, 2, len(band), occasions))
        for level, span in enumerate((slice(window), slice(-window, None))):
            own = chance[:, span]
            both = stand_in_weights(offset[band, span], observed[:, span], own, np.ones(own.shape), rho, 0.0)
            weights[:, level, :, span] = [each[-1] for each in both]
        mass = bands.mass[band] * length.ravel()
        moments += np.einsum("eais,ebis,i->eab", weights @ covariance, weights, mass)
        moments -= bands.mass.sum() * covariance[targets]
    return divide(moments[:, 0, 1], np.sqrt(moments[:, 0, 0] * moments[:, 1, 1]))


def _covariance(occasions: int, rho: float, year: Year) -> Floats:
    """A lasting part, a seasonal part and one that dies away, which together give the two correlations."""
    lag = np.abs(np.subtract.outer(np.arange(occasions), np.arange(occasions)))
    yearly = max(year.correlation or 0.0, rho**year.periods)
    if yearly >= rho:
        return np.where(lag == 0, 1.0, np.where(lag % year.periods == 0, yearly, rho))
    lasting = np.linspace(0, yearly, 201)
    decay = (rho - lasting) / (1 - lasting)
    best = np.abs(lasting + (1 - lasting) * decay**year.periods - yearly).argmin()
    covariance: Floats = lasting[best] + (1 - lasting[best]) * decay[best] ** lag
    return covariance


_TENTHS = tuple(tenth / 10 for tenth in range(11))
_SLOW = (1 / 36, 1 / 24, 1 / 12)


@dataclass(frozen=True)
class ByRate:
    correlation: float | None
    """ρ under PRN rotation, and Prasad and Graham's δ under a two-phase scheme."""
    errors: dict[float, Precision]
    """Standard errors as shares of the level."""
    yearly: dict[float, tuple[float, float]]
    """The same for the change on a year before, direct and composite. Only PRN rotation has them."""


def by_rate(
    forecast: Forecast,
    rotation: Rotation,
    window: int,
    steering: Floats,
    year: Year | None = None,
    every: int = 1,
) -> ByRate | None:
    """None where too few units have answered twice running. `steering` is as units by occasions.

    `year` is given for a survey with several periods in one. The rate applies once in `every` periods.
    """
    slow = _SLOW if year and rotation.scheme == "prn" else ()
    rates, level = sorted({*_TENTHS, *slow, rotation.rate}), forecast.sampling_variance
    persistence = forecast.respondents.estimator.fit.parameters.get("persistence", 0.0)
    if rotation.scheme in PAIRED:
        pair = PairTheory(forecast, rotation.scheme, steering)
        if (correlation := pair.correlation()) is None:
            return None
        variances = {rate: pair.variances(rate, correlation) for rate in rates if 0 < rate < 1}
    elif rotation.scheme == "prn":
        if (correlation := correlation_of(forecast.respondents)) is None:
            return None
        variances = {
            rate: rotated_variances(forecast, rate, window, correlation, persistence, every) for rate in rates
        }
    else:
        correlation, variances = None, {1.0: Precision(level, level, 2 * level, 2 * level)}
    # The errors of imputation cancel in a change so far as the same units refuse and their values carry over.
    in_change = 2 * (1 - persistence * (correlation or 0))
    added = forecast.take_all_variance * np.array([1, 1, in_change, in_change])
    errors = {rate: Precision(*map(forecast.relative, added + each)) for rate, each in variances.items()}
    if year is None or not slow or correlation is None:
        return ByRate(correlation, errors, {})
    bands, yearly = bands_of(forecast), {}
    # Of the units that answered a year before, only some do so again.
    again = persistence + (1 - persistence) * float(divide(bands.mass @ bands.response, bands.mass.sum()))
    for rate, each in variances.items():
        shared = level_correlations(bands, rate, every, window, correlation, year) if len(bands.mass) else 0.0
        direct, composite = 2 * (np.array(each[:2]) * (1 - again * shared) + forecast.take_all_variance)
        yearly[rate] = (forecast.relative(direct), forecast.relative(composite))
    return ByRate(correlation, errors, yearly)
