"""A month of an office's survey: `python -m benchmarks.office FOLDER [--beside OTHER_OCCASIO]`.

The survey is generated. Each month is timed as `occasio run`, with its outputs and a Prefect server up.
"""

import argparse
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.timed import best_of, timed_command
from occasio.flows.server.session import prefect_session
from occasio.schemas.compared_designs import with_changes
from occasio.tasks.estimate.inputs import current_inputs
from occasio.tasks.vintage.next_vintage import estimate_from
from testkit.price_surveys import periods
from testkit.surveys import SurveyFolder

MONTHS = periods("2024-07", 18)
_FRAME_PER_SAMPLED, _NONRESPONSE = 6, 0.15


class Office:
    """200 strata, and 600 domains: 100 industries, 20 regions, and 24 divisions by region."""

    def __init__(self, folder, sampled=10_000, variables=10, months=MONTHS):
        self._months = months
        self.names = [f"y{number}" for number in range(1, variables + 1)]
        self.survey = SurveyFolder(
            folder,
            frame={"strata": ["industry", "owner"], "frequency": "annual"},
            design={"sample_size": sampled},
            rotation={"rate": 0.04},
            disclosure={"enterprise": "unit_id"},
            estimates={"totals": self.names, "domains": ["industry", "region", ["division", "region"]]},
        )
        rng, count = np.random.default_rng(1), _FRAME_PER_SAMPLED * sampled
        industry = rng.integers(100, size=count)
        self._frame = pl.DataFrame(
            {
                "unit_id": np.arange(count),
                "industry": industry,
                "division": industry % 24,
                "owner": rng.integers(2, size=count),
                "region": rng.integers(20, size=count),
                "employees": np.ceil(rng.lognormal(2, 1.3, count)),
            }
        )
        self._usual = self._frame["employees"].to_numpy() * rng.lognormal(4, 0.5, (variables, count))
        for year in {period[:4] for period in months}:
            self.survey.put("frames", year, self._frame)

    def answer(self, period, sample):
        """The returns of the `sample`'s ids."""
        rng = np.random.default_rng([2, self._months.index(period)])
        season = 1 + 0.1 * np.cos(int(period[5:]) * np.pi / 6)
        values = (self._usual * season * rng.lognormal(0, 0.15, self._usual.shape)).round()
        answers = rng.random(len(self._frame)) > _NONRESPONSE
        table = self._frame.select("unit_id", **dict(zip(self.names, values, strict=True)))
        self.survey.put(
            "responses", period, table.filter(pl.col("unit_id").is_in(sample.cast(int).implode()), answers)
        )

    def play_until(self, last, months=MONTHS):
        """Store every month before `last`, and leave the answers of the rest in `waiting/`."""
        (waiting := self.survey.path / "waiting").mkdir()
        for period in months:
            self.survey.store(period=period)
            self.answer(period, self.survey.read(period)["unit_id"])
            if period >= last:
                shutil.move(self.survey.path / f"responses/{period}.csv", waiting)
        self.survey.work()


def timed_month(program, folder, period):
    """The best of two runs on copies of the survey, which then moves on."""
    shutil.copy(folder / f"waiting/{period}.csv", folder / "responses")
    spare = folder.with_name("spare")
    first = timed_command(program, "run", shutil.copytree(folder, spare))
    shutil.rmtree(spare)
    return min(first, timed_command(program, "run", folder))


def growth_by_late_returns(program, folder, period, vintages):
    """The megabytes that further vintages add to the store, each with a hundred corrected returns."""
    store, file = folder / "history.duckdb", folder / f"responses/{period}.csv"
    before = store.stat().st_size
    for number in range(vintages):
        corrected = pl.int_range(pl.len()) // 100 == number
        pl.read_csv(file).with_columns(pl.exclude("unit_id") + corrected).write_csv(file)
        timed_command(program, "run", folder)
    return (store.stat().st_size - before) / 1e6


def play(folder, sampled, variables, months):
    Office(folder, sampled, variables).play_until(months[-2], months)


def calibration(scratch):
    """One month's estimates from 30,000 sampled units, with and without calibration to 600 groups."""
    office = Office(scratch / "office", 30_000, variables=2)
    office.play_until(MONTHS[5], MONTHS[:5])
    plain, history = office.survey.load(), office.survey.history()
    calibrated = with_changes(plain, ("estimates", "calibrate", {"size": plain.settings.estimates.domains}))
    plain = with_changes(plain, ("estimates", "calibrate", {}))

    def month(survey):
        inputs = current_inputs(survey, history, history.draws[MONTHS[4]], revise=True)
        return estimate_from(history, inputs).tables()

    (without, _), (seconds, tables) = (best_of(3, partial(month, each)) for each in (plain, calibrated))
    groups = len(tables["calibration"]) // len(office.names)
    yield f"{groups} groups: {seconds:.1f} s, uncalibrated {without:.1f} s: {seconds / without:.2f} times"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--beside", help="the command of another version of Occasio")
    parser.add_argument("--sampled", type=int, default=10_000)
    parser.add_argument("--variables", type=int, default=10)
    parser.add_argument("--vintages", type=int, default=0, help="further ones of December")
    parser.add_argument("--months", type=int, default=len(MONTHS), help="in all, the two timed ones included")
    options = parser.parse_args()
    months = MONTHS[-options.months :]
    ours, theirs = options.folder / "ours", options.folder / "theirs"
    programs = {ours: Path(sys.executable).with_name("occasio")}
    # In a process of its own, since a child's peak memory starts from its parent's.
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pool.submit(play, ours, options.sampled, options.variables, months).result()
    with prefect_session():
        if options.beside:
            programs[theirs] = options.beside
            if not theirs.exists():
                shutil.copytree(ours, theirs, ignore=shutil.ignore_patterns("history.*", "output", ".*"))
                for period in (months[0], months[-1]):
                    timed_command(options.beside, "run", theirs, "--period", period)
        for period, (folder, program) in product(MONTHS[-2:], programs.items()):
            print(f"{period}, {folder.name}: {timed_month(program, folder, period)}", flush=True)
        for folder, program in programs.items() if options.vintages else ():
            growth = growth_by_late_returns(program, folder, MONTHS[-1], options.vintages)
            print(f"{options.vintages} further vintages, {folder.name}: {growth:.1f} MB", flush=True)


if __name__ == "__main__":
    main()
