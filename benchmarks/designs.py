"""The designs side by side on two real populations: `python -m benchmarks.designs`."""

import argparse
from pathlib import Path

from benchmarks.populations import DATA
from occasio.methods.two_phase.schemes import PAIRED
from occasio.schemas.settings import Settings
from occasio.schemas.survey import Survey
from occasio.tasks.simulate.preparing import Request, prepare
from occasio.tasks.simulate.replicates import run_batch
from occasio.tasks.simulate.summary import summarise

POPULATIONS = {
    "Counties": ("us_counties.csv.gz", "person_deaths", {"strata": "stratum", "size": "size"}, 300),
    "Coal": ("coal_mines.csv", "production_tons", {"strata": "mine_type", "size": "size_filled"}, 180),
}
COMPARED = [
    "pareto:prn:0.25",
    "poisson:prn:0.25",
    "sps:prn:0.25:neyman",
    "sps:prn:0.5",
    *(f"{method}:independent" for method in ("conditional-poisson", "systematic", "rhc", "pps-wr")),
    *(f"{scheme.own_method}:{name}:0.5" for name, scheme in PAIRED.items()),
    "sps:chotai-kulldorff:0.5",
]


def measure(file, variable, frame, n, replicates):
    settings = Settings(
        name="designs",
        frequency="annual",
        frame=frame,
        design={"sample_size": n},
        estimates={"totals": variable},
    )
    prepared = prepare(Survey(Path("survey.toml"), settings), Request(DATA / file, COMPARED))
    return summarise(prepared, run_batch(prepared.experiment, 0, replicates))


def cells(summary, design):
    """The composite's root MSE of level and change in percent of the level, and its level's coverage."""
    rows = summary.accuracy.filter(design=design, estimator="composite")
    level, change = (rows.filter(statistic=each).row(0, named=True) for each in ("level", "change"))
    scale = 100 / level["truth"]
    errors = [f"{row['rmse'] * scale:.2f} ± {row['rmse_error'] * scale:.2f}" for row in (level, change)]
    return [*errors, f"{100 * level['coverage']:.0f} ± {100 * level['coverage_error']:.0f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=400)
    replicates = parser.parse_args().replicates
    found = {name: measure(*population, replicates) for name, population in POPULATIONS.items()}
    headings = [heading for name in found for heading in (f"{name}: level", "change", "coverage")]
    print(f"| Design | {' | '.join(headings)} |\n|{' --- |' * (len(headings) + 1)}")
    for design in found["Counties"].samples["design"]:
        print(
            f"| `{design}` | {' | '.join(cell for each in found.values() for cell in cells(each, design))} |"
        )
    for name, summary in found.items():
        rows = summary.accuracy.filter(estimator="composite", statistic="level")
        design, bias, error = max(
            rows["design", "bias_in_sd", "bias_in_sd_error"].rows(), key=lambda r: abs(r[1])
        )
        print(f"\n{name}: the largest bias of a level is {bias:.2f} ± {error:.2f} SD, for {design}.")


if __name__ == "__main__":
    main()
