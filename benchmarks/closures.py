"""Units that close during a frame's year and are left out of later files: `python -m benchmarks.closures`."""

from collections import defaultdict

import numpy as np

from benchmarks.populations import Study, last_panel
from occasio.methods.estimation.estimator import Estimator, Responses
from occasio.methods.planning.simulation import Period, play
from occasio.methods.rotation.occasion import Rotation
from occasio.methods.selection.design import make_design
from occasio.tasks.simulate.replicates import refusals

UNITS, MONTHS, PER_POPULATION = 4000, 10, 10


def population(rng):
    size = rng.lognormal(0, 1.2, UNITS)
    dead = np.logical_or.accumulate(rng.random((UNITS, MONTHS)) < 0.012, axis=1)
    values = size[:, None] * rng.lognormal(0, 0.3, (UNITS, 1)) * rng.lognormal(0, 0.1, dead.shape) * ~dead
    design = make_design(size, 100, strata=np.arange(UNITS) % 4)
    periods = [Period(np.arange(UNITS), design, each) for each in values.T]
    return dead, values, periods


def closure_study(rate, persistence, replicates, *, imputes_all=True, seed=1):
    """The tenth month's level, when 1.2% of generated units close each month and 20% do not respond."""
    rng = np.random.default_rng(seed)
    studies = defaultdict(lambda: Study(None))
    for replicate in range(replicates):
        # In any one population, the few take-all units are imputed a little too high or too low.
        if replicate % PER_POPULATION == 0:
            dead, values, periods = population(rng)
        occasions = play(periods, Rotation(rate=rate), rng)
        sampled = np.stack([np.isin(np.arange(UNITS), each.sample.units) for each in occasions], axis=1)
        answers = sampled & ~refusals(rng, UNITS, MONTHS, 0.2, persistence)
        was_closed = np.pad(np.logical_or.accumulate(answers & dead, axis=1)[:, :-1], ((0, 0), (1, 0)))
        panel = last_panel(occasions)
        window = (panel.key, slice(-len(panel.occasions), None))
        ways = {
            "carried": (answers | was_closed, was_closed[window]),
            "taken for nonrespondents": (answers & ~was_closed, None),
        }
        for way, (seen, carried) in ways.items():
            given, zero = np.where(seen, values, np.nan)[window], (seen & dead)[window]
            responses = Responses(given, out_of_scope=zero, was_closed=carried, imputes_all=imputes_all)
            found = Estimator(panel, responses).estimate()
            for estimator, statistics in found.items():
                studies[way, estimator].truth = values[:, -1].sum()
                studies[way, estimator].add(statistics["level"])
    return studies


def main():
    for rate in (1 / 24, 0.25):
        for persistence in (0, 0.5, 1):
            for (way, estimator), each in closure_study(rate, persistence, 1000).items():
                bias = 100 * np.mean([error for error, *_ in each.rows]) / each.truth
                print(
                    f"rate {rate:.3f}, persistence {persistence}, {way}, {estimator}: bias {bias:+.2f}%, "
                    f"{each.bias_in_sd()[0]:+.2f} SD, coverage {each.coverage()[0]:.3f}"
                )


if __name__ == "__main__":
    main()
