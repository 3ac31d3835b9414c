"""Monte Carlo accuracy of PRN rotation on real populations: `python -m benchmarks.accuracy`."""

import argparse
from itertools import product

import numpy as np

from benchmarks.populations import Study, airlines, coal, counties, last_panel, load, refreshed_walk, steady
from occasio.methods.estimation.estimator import Estimator, Responses
from occasio.methods.planning.simulation import play
from occasio.methods.rotation.occasion import Rotation

ROTATION = Rotation(rate=0.25)
BANDS = (0, 0.05, 0.3, 0.8)


def study(population, replicates, *, seed=1, nonresponse=0.0, persistent=False):
    """A `Study` for each estimator and statistic."""
    rng, truth = np.random.default_rng(seed), population.truth()
    studies = {(e, s): Study(truth[s]) for e in ("direct", "composite") for s in truth}
    for _ in range(replicates):
        panel = last_panel(play(population.periods, ROTATION, rng))
        values = population.values[panel.key]
        refuses = rng.random((len(values), 1 if persistent else values.shape[1])) < nonresponse
        found = Estimator(panel, Responses(np.where(refuses, np.nan, values))).estimate()
        for (estimator, statistic), each in studies.items():
            each.add(found[estimator][statistic])
    return studies


def retention(population, replicates, *, seed=1):
    """The share of sampled units that are sampled again, in each band of π."""
    rng = np.random.default_rng(seed)
    kept, sampled = np.zeros(len(BANDS) - 1), np.zeros(len(BANDS) - 1)
    for _ in range(replicates):
        panel = last_panel(play(population.periods, ROTATION, rng))
        before = panel.sampled[:, :-1] & (panel.size[:, 1:] > 0)
        sampled += np.histogram(panel.probability[:, :-1][before], BANDS)[0]
        kept += np.histogram(panel.probability[:, :-1][before & panel.sampled[:, 1:]], BANDS)[0]
    return kept / sampled


def _row(name, studies, estimator):
    def pair(figure, digits=2):
        return " / ".join(f"{figure(statistic)[0]:.{digits}f}" for statistic in ("level", "change"))

    cells = [
        pair(lambda s: studies[estimator, s].mse_ratio(studies["direct", s])),
        pair(lambda s: studies[estimator, s].variance_ratio()),
        pair(lambda s: studies[estimator, s].coverage(), 3),
        pair(lambda s: studies[estimator, s].bias_in_sd()),
    ]
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def _ghgrp(variable):
    return load("ghgrp_facilities.csv.gz", variable, "stratum", 50, 5, size="size_filled", min_size=25_000)


POPULATIONS = {
    "walk": refreshed_walk,
    "airlines 2019-01": lambda: airlines("2018-09", "2019-01"),
    "airlines 2019-07": lambda: airlines("2019-03", "2019-07"),
    "airlines 2020-01": lambda: airlines("2019-09", "2020-01"),
    "counties 33": counties,
    "counties 8": lambda: counties(n=8),
    "steady": steady,
    "coal by type": coal,
    "coal by state": lambda: coal("stratum", 8),
    "methane": lambda: _ghgrp("ch4"),
    "all emissions": lambda: _ghgrp("co2e"),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=2000)
    parser.add_argument("--only", choices=["composite", "nonresponse"])
    options = parser.parse_args()
    print("| Level / change | MSE ÷ direct | Variance estimate ÷ MSE | Coverage | Bias ÷ SD |")
    if options.only != "nonresponse":
        for name, population in POPULATIONS.items():
            _row(name, study(population(), options.replicates), "composite")
        print(f"Retention between π = {BANDS}:", retention(counties(), options.replicates // 10).round(3))
    if options.only != "composite":
        for n, persistent in product((33, 8), (False, True)):
            studies = study(counties(n=n), options.replicates, nonresponse=0.2, persistent=persistent)
            refusal = "the same 20% always refuse" if persistent else "20% refuse afresh"
            for estimator in ("direct", "composite"):
                _row(f"counties {n}, {refusal}, {estimator}", studies, estimator)


if __name__ == "__main__":
    main()
