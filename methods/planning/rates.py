"""The precision of level and change at each rotation rate, for a frame that does not change."""

from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Floats, divide
from occasio.methods.planning.pairs import PairTheory
from occasio.methods.planning.precision import Forecast, Precision
from occasio.methods.planning.prn import bands_of, correlation_of, rotated_variances
from occasio.methods.planning.yearly import Year, level_correlations
from occasio.methods.rotation.occasion import Rotation
from occasio.methods.two_phase.schemes import PAIRED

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
