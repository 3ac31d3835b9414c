"""The CV of each domain's direct estimate under a planned design."""

import numpy as np

from occasio.methods.arrays import Floats, Ints, divide, group_count, group_sum
from occasio.methods.planning.precision import Forecast


def domain_cvs(forecast: Forecast, domains: Ints, count: int, calibrate_min: float | None = None) -> Floats:
    """NaN with under two respondents. `domains` has a code for each of the panel's units, or -1.

    With `calibrate_min`, the domains that expect so many take-some units are calibrated to their sizes.
    """
    respondents, by_chance = forecast.respondents, forecast.take_some
    domain = np.where(domains < 0, count, domains)[respondents.known]
    top, *denominator = respondents.estimator.observed.values[respondents.known, -1].T

    def totals(values: Floats) -> Floats:
        return group_sum(domain, respondents.weight * values, count + 1)

    # A ratio's CV is that of the total of its linearised values, as a share of its numerator.
    values = (
        top - divide(totals(top), totals(denominator[0]))[domain] * denominator[0] if denominator else top
    )
    own = domain[by_chance]
    variance = _by_strata(forecast, values[by_chance], own, count + 1)
    if calibrate_min is not None:
        weight, size = forecast.weight, forecast.size
        expected = group_sum(
            own, weight * forecast.design.slope[forecast.strata] * forecast.measure, count + 1
        )
        amount, covered = (group_sum(own, weight * each, count + 1) for each in (values[by_chance], size))
        ratio = divide(amount, covered)
        squares = forecast.inflation * (values[by_chance] - ratio[own] * size) ** 2
        variance = np.where(expected >= calibrate_min, group_sum(own, squares, count + 1), variance)
    cv = divide(np.sqrt(np.maximum(variance, 0)), np.abs(totals(top)), np.nan)
    return np.where(group_count(domain, count + 1) > 1, cv, np.nan)[:count]


def _by_strata(forecast: Forecast, values: Floats, domain: Ints, count: int) -> Floats:
    """The variance when a domain's values, zero outside it, are taken as a ratio to each stratum's size."""
    strata, size, inflation = forecast.strata, forecast.size, forecast.inflation
    shape = (forecast.design.stratum_count, count)

    def by_cell(amounts: Floats) -> Floats:
        return group_sum(strata * count + domain, amounts, shape[0] * count).reshape(shape)

    ratio = divide(by_cell(forecast.weight * values), forecast.design.take_some_size[:, None])
    of_sizes = group_sum(strata, inflation * size**2, shape[0])[:, None]
    squares = by_cell(inflation * values**2) - 2 * ratio * by_cell(inflation * values * size)
    return np.asarray((squares + ratio**2 * of_sizes).sum(axis=0))
