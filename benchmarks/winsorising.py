"""Winsorised against untreated totals, over a year: `python -m benchmarks.winsorising [REPLICATES]`."""

import sys
from itertools import product

import numpy as np

from benchmarks import populations
from occasio.methods.estimation.estimator import Estimator, Responses
from occasio.methods.estimation.winsorising import winsorised
from occasio.methods.panel import line_up
from occasio.methods.planning.monte_carlo import ratio_of_means
from occasio.methods.planning.simulation import play
from occasio.methods.rotation.occasion import Rotation

WINDOW = 5
CASES = tuple(product(("direct", "composite"), ("level", "change")))
STUDIES = {
    "Texas tax": (lambda: populations.texas("2015-09", "2016-12"), 1 / 12),
    "Weather delay": (lambda: populations.airlines("2018-09", "2019-12", "weather_minutes"), 1 / 12),
    "County deaths": (lambda: populations.counties(9), 0.25),
}


def study(population, rate, replicates, seed=1):
    """By case, replicate and period: the untreated error, the treated one, and the interval's margin."""
    rng, totals = np.random.default_rng(seed), np.nansum(population.values, axis=0)
    found = {case: np.empty((replicates, len(totals) - WINDOW + 1, 3)) for case in CASES}
    for replicate in range(replicates):
        occasions = play(population.periods, Rotation(rate=rate), rng)
        for start in range(len(totals) - WINDOW + 1):
            window = slice(start, start + WINDOW)
            panel, (previous, current) = line_up(occasions[window]), totals[window][-2:]
            estimator = Estimator(panel, Responses(population.values[panel.key, window]), winsorised)
            statistics = estimator.estimate()
            for name, statistic in CASES:
                before, now = (estimator.fit.linear.estimators[name].weights * estimator.taken_off).sum(
                    axis=(1, 2)
                )
                truth, taken_off = (
                    (current, now) if statistic == "level" else (current - previous, now - before)
                )
                each = statistics[name][statistic]
                error, margin = each.estimate[0] - truth, each.margin_towards(truth)[0]
                found[name, statistic][replicate, start] = error + taken_off, error, margin
    return found


def mse_ratio(errors):
    """Treated over untreated. A replicate's periods share units, so they count as one observation."""
    untreated, treated, _ = (errors**2).mean(axis=1).T
    return ratio_of_means(treated, untreated)


def main(replicates=300):
    for name, (load, rate) in STUDIES.items():
        population = load()
        total = np.nansum(population.values, axis=0)[WINDOW - 1 :].mean()
        for case, errors in study(population, rate, int(replicates)).items():
            untreated, treated, margin = errors.reshape(-1, 3).T
            (ratio, noise), bias = mse_ratio(errors), treated.mean()
            covered, before = ((abs(each) <= margin).mean() for each in (treated, untreated))
            print(
                f"{name}, {' '.join(case)}: MSE ÷ untreated {ratio:.2f} ± {noise:.2f}, "
                f"bias {bias / total:.2%} of the level and {bias / treated.std():.2f} SD, "
                f"coverage {covered:.3f} ({before:.3f} untreated)",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
