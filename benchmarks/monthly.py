"""Every month of real monthly panels, and the figures that span months: `python -m benchmarks.monthly`."""

import argparse
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from benchmarks.populations import Population, Study, airlines, last_panel, seasonal, texas
from occasio.methods.arrays import remembered
from occasio.methods.estimation.estimator import Estimator, Responses
from occasio.methods.estimation.level_terms import level_of
from occasio.methods.estimation.spans import Span
from occasio.methods.planning.simulation import play
from occasio.methods.rotation.occasion import Rotation
from occasio.methods.series import PREVIOUS, from_levels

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
    longer = {month: _longer_figures(month) for month in spanning}
    needed = sorted({*months, *(t for each in longer.values() for used in each.values() for t in used)})
    periods, studies = population.periods[: needed[-1] + 1], {}
    rotates = [not turnover.yearly or month % 12 == 0 for month in range(len(periods))]

    def record(month, estimator, found, truth):
        for name, true_value in truth.items():
            studies.setdefault((month, estimator, name), Study(true_value)).add(found[name])

    for _ in range(replicates):
        occasions = play(periods, Rotation(rate=turnover.rate), rng, rotates=rotates)
        fitted = {month: _fit(population, occasions[: month + 1]) for month in needed}
        found = {month: each.estimate() for month, each in fitted.items()}
        for estimator in ESTIMATORS:
            for month in months:
                truth = {"level": levels[month], "change": levels[month] - levels[month - 1]}
                record(month, estimator, found[month][estimator], truth)
            for month, statistics in longer.items():
                for each, used in statistics.items():
                    span = Span([_level(fitted[t], estimator) for t in used])
                    figure = span.statistic(
                        each, np.array([found[t][estimator]["level"].estimate for t in used])
                    )
                    record(month, estimator, {each.name: figure}, {each.name: each.of(levels[used])[0]})
    return studies


def _longer_figures(month):
    """The months that each needs. The first month is a January."""
    of_a_flow = (each for each in from_levels() if each.only_for != "stocks" and each.reach != PREVIOUS)
    lags = {each: each.reach.lags(month % 12 + 1, 1) for each in of_a_flow}
    return {each: [month - lag for lag in own] for each, own in lags.items() if own and max(own) <= month}


@remembered
def _level(estimator, name):
    return level_of(estimator, name, np.zeros(estimator.seen.shape, dtype=np.int64), 1)


def _fit(population, occasions):
    panel = last_panel(occasions)
    return Estimator(panel, Responses(population.values[panel.key, : len(occasions)][:, -5:]))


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
    by_statistic = defaultdict(list)
    for (_, estimator, name), each in studies.items():
        by_statistic[name, estimator].append(each)
    for (name, estimator), each in sorted(by_statistic.items()):
        variance, coverage = _spread(s.variance_ratio() for s in each), _spread(s.coverage() for s in each)
        print(f"  {name}, {estimator}: variance ÷ MSE {variance}; coverage {coverage}", flush=True)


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
