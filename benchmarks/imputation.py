"""The error of imputing take-all nonrespondents: `python -m benchmarks.imputation`."""

import numpy as np

from benchmarks import populations
from occasio.methods.arrays import divide, group_sum
from occasio.methods.estimation.estimator import Responses, observe
from occasio.methods.fieldwork.imputation import Imputer
from occasio.methods.panel import line_up
from occasio.methods.planning.monte_carlo import ratio_of_means
from occasio.methods.planning.simulation import play
from occasio.methods.rotation.occasion import Rotation
from occasio.tasks.simulate.replicates import refusals

NONRESPONSE, PERSISTENCE, WINDOW = 0.15, 0.5, 5
STUDIES = {
    "counties": (lambda: populations.counties(9), 0.25, 100, None),
    "texas": (
        lambda: populations.monthly("texas_bars.csv.gz", "tax", "sector", 3000, "2015-01", "2017-05"),
        1 / 12,
        12,
        12,
    ),
}
"""The population, the rate of rotation, the replicates, and the periods in a year if there are seasons."""
METHOD_1 = {"counties": (2.287e7, 2.265e7), "texas": (6.756e9, 6.830e9)}
"""What `squared_errors` averages on these replicates with the `Imputer` of Occasio's first release."""


def by_rule(panel, observed, wanted):
    return Imputer(panel, observed).fill(wanted)[:, -1, 0]


def by_size(panel, observed, wanted):
    """The size times the stratum's weighted ratio."""
    values, size, stratum = observed.values[:, -1, 0], panel.size[:, -1], panel.stratum[:, -1] + 1
    weight = divide(~np.isnan(values), panel.probability[:, -1])
    sums = (group_sum(stratum, weight * each, 1) for each in (np.nan_to_num(values), size))
    return size * divide(*sums)[stratum]


def squared_errors(population, rate, year, rng, imputers):
    """One replicate. For each imputer, of the imputed total and of the units, averaged over the periods."""
    occasions = play(population.periods, Rotation(rate=rate), rng)
    answered = np.zeros(population.values.shape, dtype=bool)
    for t, occasion in enumerate(occasions):
        answered[occasion.key[occasion.sample.units], t] = True
    answered &= ~refusals(rng, *answered.shape, NONRESPONSE, PERSISTENCE)
    answers, rows = np.where(answered, population.values, np.nan), []
    year_before = np.pad(answers, ((0, 0), (year, 0)), constant_values=np.nan) if year else None
    for end in range(WINDOW, len(occasions) + 1):
        panel = line_up(occasions[end - WINDOW : end])
        cells = panel.key, slice(end - WINDOW, end)
        earlier = year_before[cells][:, :, None] if year else None
        observed = observe(panel, Responses(answers[cells], year_before=earlier))
        wanted = panel.take_all & ~answered[cells] & (np.arange(WINDOW) == WINDOW - 1)
        truth = population.values[panel.key, end - 1]
        errors = [(impute(panel, observed, wanted) - truth)[wanted[:, -1]] for impute in imputers]
        rows.append([(each.sum() ** 2, each @ each) for each in errors])
    return np.mean(rows, axis=0)


def lumpy(rng):
    """Generated: zero half the time, skewed otherwise, and unrelated to the month before."""
    size = np.tile(rng.lognormal(3, 1.5, (1000, 1)), WINDOW)
    values = size * rng.lognormal(0, 1.2, size.shape) * (rng.random(size.shape) < 0.5)
    return populations.generated(size, values, 4, 40)


def lumpy_study(replicates, seed=1):
    """MSE ÷ that of imputing by size, with its Monte Carlo error."""
    rng = np.random.default_rng(seed)
    rows = np.array(
        [squared_errors(lumpy(rng), 0.25, None, rng, (by_rule, by_size)) for _ in range(replicates)]
    )
    return {name: ratio_of_means(*rows[:, :, k].T) for k, name in enumerate(("total", "units"))}


def real_study(name, impute=by_rule):
    """MSE ÷ that of method 1 on the same samples and refusals."""
    load, rate, replicates, year = STUDIES[name]
    population, rng = load(), np.random.default_rng(1)
    found = np.mean(
        [squared_errors(population, rate, year, rng, [impute])[0] for _ in range(replicates)], axis=0
    )
    return dict(zip(("total", "units"), found / METHOD_1[name], strict=True))


def main():
    for kind, (ratio, error) in lumpy_study(2000).items():
        print(f"Lumpy, {kind}: MSE ÷ by size {ratio:.3f} ± {error:.3f}")
    for name in STUDIES:
        for kind, ratio in real_study(name).items():
            print(f"{name}, {kind}: MSE ÷ method 1 {ratio:.2f}")


if __name__ == "__main__":
    main()
