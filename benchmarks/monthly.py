"""Every month of real monthly panels, and the figures that span months: `python -m benchmarks.monthly`."""

import argparse
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from benchmarks.populations import Population, Study, airlines, seasonal, texas
from occasio.methods.estimation.estimator import Estimator, Responses
from occasio.methods.planning.simulation import last_panel, play
from occasio.methods.planning.spanning import Fitted, Lags, spanning_statistics
from occasio.methods.rotation.occasion import Rotation
from occasio.tasks.estimate.findings import WELL_ABOVE

ESTIMATORS = ("direct", "composite")
# Each panel starts in a January, a year before the first month that is judged.
PANELS = {
    "airlines": lambda: airlines("2018-01", "2020-12"),
    "texas": lambda: texas("2015-01", "2016-12"),
    "seasonal": seasonal,
}


@dataclass(frozen=True)
class Turnover:
    rate: float
    yearly: bool = False


TURNOVERS = {"0.25": Turnover(0.25), "1/24": Turnover(1 / 24), "yearly": Turnover(0.25, yearly=True)}


def study(population: Population, turnover, replicates, *, months, spanning=(), seed=1):
    """A `Study` by month, estimator and statistic. The `spanning` months get the longer figures too."""
    rng, levels = np.random.default_rng(seed), np.nansum(population.values, axis=0)
    lags = {month: Lags.of(month % 12 + 1, 12, month + 1, "total") for month in spanning}
    needed = sorted({*months, *(month - lag for month, each in lags.items() for lag in each.needed)})
    periods, studies = population.periods[: needed[-1] + 1], {}
    rotates = [not turnover.yearly or month % 12 == 0 for month in range(len(periods))]

    def record(month, estimator, found, truth):
        for name, true_value in truth.items():
            studies.setdefault((month, estimator, name), Study(true_value)).add(found[name])

    for _ in range(replicates):
        occasions = play(periods, Rotation(rate=turnover.rate), rng, rotates=rotates)
        fitted = {month: _fit(population, occasions[: month + 1]) for month in needed}
        for estimator in ESTIMATORS:
            for month in months:
                truth = {"level": levels[month], "change": levels[month] - levels[month - 1]}
                record(month, estimator, fitted[month].found[estimator], truth)
            for month, each in lags.items():
                found = spanning_statistics(
                    {lag: fitted[month - lag] for lag in each.needed}, each, estimator
                )
                record(month, estimator, found, each.truth(levels[: month + 1]))
    return studies


def _fit(population, occasions):
    panel = last_panel(occasions)
    estimator = Estimator(panel, Responses(population.values[panel.key, : len(occasions)][:, -5:]))
    return Fitted(estimator, estimator.estimate())


def mse_ratios(studies, statistic):
    """The composite's MSE over the direct estimator's, by month."""
    return {
        month: each.mse_ratio(studies[month, "direct", statistic])
        for (month, estimator, name), each in studies.items()
        if (estimator, name) == ("composite", statistic)
    }


def _report(studies):
    for statistic in ("level", "change"):
        ratios = mse_ratios(studies, statistic)
        worst, mean = max(ratios, key=ratios.get), np.mean([each.value for each in ratios.values()])
        print(
            f"  {statistic}: MSE ÷ direct is {mean:.2f} on average, and at worst "
            f"{ratios[worst].value:.2f} ± {ratios[worst].error:.2f} in month {worst - 11}"
        )
    print(f"  the warning on the composite's standard error is given in {_warned(studies):.1%} of months")
    by_statistic = defaultdict(list)
    for (_, estimator, name), each in studies.items():
        by_statistic[name, estimator].append(each)
    for (name, estimator), each in sorted(by_statistic.items()):
        variance, coverage = _spread(s.variance_ratio() for s in each), _spread(s.coverage() for s in each)
        print(f"  {name}, {estimator}: variance ÷ MSE {variance}; coverage {coverage}", flush=True)


def _warned(studies):
    by_month = defaultdict(list)
    for (month, estimator, name), each in studies.items():
        if estimator == "composite":
            direct = studies[month, "direct", name]
            by_month[month].append(each.standard_error > WELL_ABOVE * direct.standard_error)
    return np.mean([np.any(each, axis=0) for each in by_month.values()])


def _spread(figures):
    values, errors = np.array(list(figures)).T
    return f"{values.mean():.3f} ({values.min():.3f} to {values.max():.3f}, each ± {errors.mean():.3f})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--panels", nargs="+", choices=PANELS, default=list(PANELS))
    parser.add_argument("--rates", nargs="+", choices=TURNOVERS, default=list(TURNOVERS))
    options = parser.parse_args()
    for name in options.panels:
        population = PANELS[name]()
        for rate in options.rates:
            print(f"{name}, rate {rate}")
            months = range(12, 24 if rate == "yearly" else len(population.periods))
            spanning = () if name == "texas" else range(12, 24)
            _report(study(population, TURNOVERS[rate], options.replicates, months=months, spanning=spanning))


if __name__ == "__main__":
    main()
