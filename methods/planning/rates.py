"""The precision of the whole's level and changes at each rotation rate, for a steady frame."""

from dataclasses import replace

import numpy as np

from occasio.methods.arrays import Floats
from occasio.methods.planning.forecast import Forecast
from occasio.methods.planning.pairs import PairTheory
from occasio.methods.selection.design import Design
from occasio.methods.two_phase.schemes import PAIRED

_TENTHS = tuple(tenth / 10 for tenth in range(11))
_SLOW = (1 / 36, 1 / 24, 1 / 12)


def by_rate(
    forecast: Forecast, design: Design, steering: Floats, periods: int = 1
) -> dict[float, list[float]]:
    """Standard errors as shares of the level, direct and composite: of it, its change and any yearly change.

    Empty without rotation, or where too few units have answered twice running. `steering` has a value for
    each row of the past samples, and a year has `periods` occasions.
    """
    model, how = forecast.model, forecast.estimation
    rates = sorted({*_TENTHS, *_SLOW * (periods > 1), how.rotation.rate})

    def error(rate: float, lag: int, composite: bool) -> float:
        changed = replace(how, rotation=replace(how.rotation, rate=rate), composite=composite)
        return float(replace(forecast, estimation=changed, lag=lag).cvs(design)[0])

    if how.rotation.scheme in PAIRED:
        variances = model.margin * model.unit_variance * model.cell_factor[design.strata]
        replacing = (variances / (design.probability * model.response))[~design.take_all].sum()
        pair = PairTheory(model, design, how.rotation, steering, error(1, 0, False) ** 2, replacing)
        if (delta := pair.correlation()) is None:
            return {}
        return {rate: list(np.sqrt(pair.variances(rate, delta))) for rate in rates if 0.1 <= rate < 1}
    if how.rotation.scheme != "prn" or model.correlation(1) is None:
        return {}
    lags = sorted({0, 1, periods})
    return {
        rate: [error(rate, lag, composite) for lag in lags for composite in (False, True)] for rate in rates
    }
