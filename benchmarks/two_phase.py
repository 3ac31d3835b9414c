"""Monte Carlo accuracy of the two-phase schemes: `python -m benchmarks.two_phase`."""

import argparse
from collections import defaultdict
from functools import partial

import numpy as np

from benchmarks.populations import Study, coal, counties, last_panel
from occasio.methods.estimation.estimator import Estimator, Responses
from occasio.methods.planning.monte_carlo import ratio_of_means
from occasio.methods.planning.simulation import Period, play
from occasio.methods.rotation.occasion import Rotation
from occasio.methods.scheme_table import SCHEMES
from occasio.methods.selection.design import make_design
from occasio.methods.two_phase.schemes import PAIRED
from occasio.methods.two_phase.theory import Population

POPULATIONS = {"counties": counties, "coal": coal}


def generated(count=48):
    """Sizes and two occasions' values, with no take-all unit in a sample of 12."""
    rng = np.random.default_rng(0)
    size = rng.uniform(1, 4, count)
    previous = size * rng.lognormal(0, 0.3, count)
    return size, previous, previous * rng.lognormal(0.1, 0.2, count)


def copies(scheme, method, count, *, n=12, rate=0.5, seed=1):
    """Statistics by estimator for `count` independent replicates, drawn as the strata of one survey."""
    size, *values = generated()
    strata = np.repeat(np.arange(count), len(size))
    design = make_design(np.tile(size, count), n, strata=strata)
    periods = [Period(np.arange(len(strata)), design, np.tile(each, count)) for each in values]
    panel = last_panel(play(periods, Rotation(method, scheme, rate), np.random.default_rng(seed)))
    responses = Responses(panel.spread([period.values for period in periods]))
    return Estimator(panel, responses).estimate(panel.stratum, count)


def against_formula(scheme, count):
    """The matched estimator's MSE, and its mean variance estimate, over the formula; each with its error."""
    level = copies(scheme, PAIRED[scheme].own_method, count)["matched"]["level"]
    size, previous, current = generated()
    formula = np.full(count, Population(size, previous, current).matched_variance(scheme, 12, 6))
    squares = (level.estimate - current.sum()) ** 2
    return ratio_of_means(squares, formula), ratio_of_means(level.standard_error**2, formula)


def study(population, scheme, method, replicates, *, seed=1, nonresponse=0.0, persistent=False):
    """A `Study` for each estimator and statistic, and the mean number of units in the last sample."""
    rng, truth = np.random.default_rng(seed), population.truth()
    studies, units = defaultdict(dict), 0
    for _ in range(replicates):
        shape = (len(population.values), 1 if persistent else len(population.periods))
        values = np.where(rng.random(shape) < nonresponse, np.nan, population.values)
        periods = [Period(p.key, p.design, values[p.key, t]) for t, p in enumerate(population.periods)]
        panel = last_panel(play(periods, Rotation(method, scheme, 0.25), rng))
        units += len(panel.occasions[-1].sample.units)
        for estimator, found in Estimator(panel, Responses(values[panel.key])).estimate().items():
            for statistic in truth:
                studies[estimator].setdefault(statistic, Study(truth[statistic])).add(found[statistic])
    return studies, units / replicates


def _row(name, occasions, scheme, method, replicates, **options):
    population = POPULATIONS[name](occasions=occasions)
    studies, units = study(population, scheme, method, replicates, **options)
    every = [each for by_statistic in studies.values() for each in by_statistic.values()]
    ratios = [each.variance_ratio()[0] for each in every]
    composite, total = studies["composite"].values(), population.truth()["level"]
    cells = [
        name,
        scheme,
        method,
        f"{units:.0f}",
        " / ".join(f"{100 * each.rmse().value / total:.2f}" for each in composite),
        " / ".join(f"{each.coverage()[0]:.2f}" for each in composite),
        f"{max(abs(each.bias_in_sd()[0]) for each in every):.2f}",
        f"{min(ratios):.2f} to {max(ratios):.2f}",
    ]
    print(f"| {' | '.join(cells)} |", flush=True)


def _formulas(replicates):
    for scheme in PAIRED:
        figures = against_formula(scheme, 25 * replicates)
        print(f"| {scheme} | {' | '.join(f'{ratio:.3f} ± {error:.3f}' for ratio, error in figures)} |")


def _pairs(name, replicates):
    for scheme, paired in PAIRED.items():
        for method in (paired.own_method, "sps"):
            _row(name, 2, scheme, method, replicates)


def _new_base(replicates):
    for name in POPULATIONS:
        _row(name, 3, "prasad-graham", "rhc", replicates)


def _independent(replicates):
    for method in SCHEMES["independent"].methods:
        _row("coal", 2, "independent", method, replicates)


def _nonresponse(replicates):
    for persistent in (False, True):
        print("the same 20% refuse each time" if persistent else "20% refuse, independently each time")
        for name, scheme, method in (("counties", "chotai", "sps"), ("coal", "prasad-graham", "rhc")):
            _row(name, 2, scheme, method, replicates, nonresponse=0.2, persistent=persistent)


TABLES = {
    "formulas": _formulas,
    "counties": partial(_pairs, "counties"),
    "coal": partial(_pairs, "coal"),
    "new-base": _new_base,
    "independent": _independent,
    "nonresponse": _nonresponse,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--replicates", type=int, default=1500)
    arguments = parser.parse_args()
    print("Formulas: scheme, MSE ÷ formula, variance estimate ÷ formula.")
    print("Others: population, scheme, method, units, the composite's RMSE in % of the total and coverage")
    print("(level / change), and over all estimators the largest bias ÷ SD and variance estimate ÷ MSE.")
    for name in arguments.tables:
        print(f"\n{name}")
        TABLES[name](arguments.replicates)


if __name__ == "__main__":
    main()
