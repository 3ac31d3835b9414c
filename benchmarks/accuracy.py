"""Monte Carlo accuracy of PRN rotation on real populations: `python -m benchmarks.accuracy`."""

import argparse

import numpy as np

from benchmarks.populations import Study, coal, counties, load
from occasio.methods.estimation.estimator import Estimator, Responses
from occasio.methods.planning.simulation import last_panel, play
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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=3000)
    parser.add_argument("--only", choices=["composite", "nonresponse"])
    options = parser.parse_args()
    print("| Level / change | MSE ÷ direct | Variance estimate ÷ MSE | Coverage | Bias ÷ SD |")
    if options.only != "nonresponse":
        for name, population in {
            "counties, 2 occasions": counties(2),
            "counties": counties(),
            "counties, 8 per stratum": load("us_counties.csv.gz", "person_deaths", "stratum", 8, 5),
            "coal, by mine type": coal(),
            "coal, by state": coal("stratum", 8),
            "GHGRP, methane": _ghgrp("ch4"),
            "GHGRP, CO2e": _ghgrp("co2e"),
        }.items():
            _row(name, study(population, options.replicates), "composite")
        print(f"Retention between π = {BANDS}:", retention(counties(), options.replicates // 10).round(3))
    if options.only != "composite":
        for name, persistent in (("independent", False), ("persistent", True)):
            studies = study(counties(), options.replicates, nonresponse=0.2, persistent=persistent)
            for estimator in ("direct", "composite"):
                _row(f"counties, 20% {name} nonresponse, {estimator}", studies, estimator)


if __name__ == "__main__":
    main()
