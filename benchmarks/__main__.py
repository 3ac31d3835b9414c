"""The speed benchmarks, each beside its yardstick in the same run: `python -m benchmarks [NAME ...]`."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import pysps

from benchmarks import conditional_poisson, cycle, office, plans, timed
from benchmarks.registers import monthly_frames
from benchmarks.timed import best_of
from occasio.methods import sequential_poisson
from occasio.tasks.collect.responses import validate_responses
from occasio.tasks.history.continuity import open_history
from occasio.tasks.vintage.next_vintage import store_estimates
from testkit.surveys import SurveyFolder, registers


def selection(scratch):
    for units, count, n in ((5_000_000, 2000, 50), (1_000_000, 20_000, 8)):
        yield _selection(units, count, n)


def _selection(units, count, n):
    rng = np.random.default_rng(1)
    size, strata, prn = rng.lognormal(0, 1.5, units), rng.integers(count, size=units), rng.random(units)

    def looped():
        # NumPy sorts 16-bit codes by radix, which is its fastest way to group.
        groups = np.split(
            np.argsort(strata.astype(np.uint16), kind="stable"), np.cumsum(np.bincount(strata))[:-1]
        )
        drawn = [g[pysps.OrderSample(pysps.InclusionProb(size[g], n), prn[g]).units] for g in groups]
        return np.sort(np.concatenate(drawn))

    theirs, expected = best_of(5, looped)
    ours, sample = best_of(5, lambda: sequential_poisson(size, n, strata=strata, prn=prn))
    assert np.array_equal(sample.units, expected)
    times = f"{ours:.3f} s, pysps {theirs:.2f} s"
    return f"{units:,} units, {count:,} strata: {times}: {theirs / ours:.1f} times faster"


def _large_survey(folder):
    return SurveyFolder(folder, design={"sample_size": None, "sample_size_per_stratum": 50})


def _second_draw(scratch, units, times):
    survey = _large_survey(scratch / str(units))
    for number, (period, table) in enumerate(monthly_frames(units, 2, 2000)):
        file = survey.path / "frames" / f"{period}.csv"
        file.parent.mkdir(exist_ok=True)
        table.write_csv(file)
        if not number:
            first = timed.in_child(timed.draw, survey.path)
    return file, first, timed.repeated_draw(survey.path, times)


def draw(scratch):
    file, first, (seconds, peak) = _second_draw(scratch, 5_000_000, 2)
    load = min(timed.in_child(timed.duckdb_load, file) for _ in range(3))[0]
    times = f"{seconds:.1f} s, DuckDB's load {load:.1f} s"
    yield f"second draw from 5M rows: {times}: {seconds / load:.2f} times, {peak:.2f} GB"
    yield f"first draw: {first[0]:.1f} s, {first[1]:.2f} GB"


def same_frame(scratch):
    survey, units = _large_survey(scratch / "yearly").set(frame={"frequency": "annual"}), 5_000_000
    [(_, table)] = monthly_frames(units, 1, 2000)
    file, store = survey.put("frames", "2020", table), survey.load().store
    timed.in_child(timed.draw, survey.path)
    before = store.stat().st_size
    seconds, peak = timed.repeated_draw(survey.path, 2, "2020-02")
    load = min(timed.in_child(timed.duckdb_load, file) for _ in range(3))[0]
    yield f"{seconds:.1f} s, DuckDB's load {load:.1f} s: {seconds / load:.2f} times, {peak:.2f} GB"
    for month in range(2, 6):
        survey.draw(f"2020-{month:02}")
    yield f"the store grows by {(store.stat().st_size - before) / units / 4:.2f} bytes per unit and month"


def scaling(scratch):
    (small, _), (large, peak) = (
        _second_draw(scratch, units, times)[2] for units, times in ((3_000_000, 1), (30_000_000, 1))
    )
    yield f"3M rows {small:.1f} s, 30M rows {large:.1f} s: {large / small:.1f} times, {peak:.1f} GB"


def history(scratch):
    survey, units, seconds = SurveyFolder(scratch / "long", design={"sample_size": 10_000}), 500_000, {}
    for number, (period, table) in enumerate(monthly_frames(units, 60, 200), start=1):
        if number in (6, 60):
            survey.work()
        file = survey.put("frames", period, table)
        if number in (6, 60):
            seconds[number] = timed.repeated_draw(survey.path, 2)[0]
        survey.store()
        file.unlink()
    yield f"6th occasion {seconds[6]:.2f} s, 60th {seconds[60]:.2f} s: {seconds[60] / seconds[6]:.2f} times"
    yield f"the store takes {survey.load().store.stat().st_size / units / 60:.1f} bytes per unit and occasion"


def domains(scratch):
    variables, rng = [f"y{number}" for number in range(10)], np.random.default_rng(1)
    settings = {"design": {"sample_size": 100_000}, "estimates": {"totals": variables, "domains": []}}
    survey, lasting = SurveyFolder(scratch / "wide", **settings), rng.lognormal(0, 0.4, (10, 1_000_000))
    for period, table in monthly_frames(1_000_000, 5, 200):
        # Domains cut across the strata at random, which is the hardest case.
        survey.put("frames", period, table.with_columns(domain=pl.int_range(pl.len()) % 1000))
        survey.draw(period)
        values = table["employees"].to_numpy() * lasting * rng.lognormal(0, 0.1, lasting.shape)
        answers = table.select("unit_id", **dict(zip(variables, values, strict=True)))
        file = survey.put("responses", period, answers.join(survey.read(period), on="unit_id", how="semi"))
        history = open_history(opened := survey.load())
        collected = validate_responses(opened, history, history.latest, file)
        store_estimates(opened, history, history.latest, collected, None)
        file.unlink()
    (plain, _), (split, peak) = (
        min(timed.in_child(timed.estimate, survey.path, d) for _ in range(2)) for d in ("", "domain")
    )
    yield f"no domains {plain:.1f} s, 1,000 domains {split:.1f} s: {split / plain:.2f} times, {peak:.2f} GB"


def start_up(scratch):
    survey = SurveyFolder(scratch / "small").add(registers(6))
    survey.work()

    # Prefect's database is made by the first run, and no server is up.
    alone = {**os.environ, "PREFECT_HOME": str(scratch / "prefect"), "PREFECT_API_URL": ""}

    def seconds(*command, before=lambda: None):
        def run():
            before()
            subprocess.run(command, check=True, capture_output=True, cwd=survey.path, env=alone)

        return best_of(5, run)[0]

    occasio, prefect = (
        Path(sys.executable).with_name("occasio"),
        seconds(sys.executable, "-c", "import prefect"),
    )
    for argument in ("run", "status", "--help"):
        ours = seconds(occasio, argument)
        yield f"occasio {argument}: {ours:.2f} s, import prefect {prefect:.2f} s: {ours / prefect:.2f} times"
    frames = iter(list(registers(11).items())[6:])
    ours = seconds(occasio, "run", before=lambda: survey.add(dict([next(frames)]), responses=False))
    yield f"one small draw: {ours:.2f} s, import prefect {prefect:.2f} s: {ours / prefect:.2f} times"


def conditional(scratch):
    yield from conditional_poisson.run()


BENCHMARKS = {
    each.__name__: each
    for each in (
        selection,
        draw,
        same_frame,
        scaling,
        history,
        domains,
        office.calibration,
        cycle.beside_svy,
        cycle.late_estimates,
        cycle.price_index,
        cycle.catch_up,
        plans.planning,
        start_up,
        conditional,
    )
}

if __name__ == "__main__":
    for name in sys.argv[1:] or BENCHMARKS:
        with tempfile.TemporaryDirectory() as scratch:
            for line in BENCHMARKS[name](Path(scratch)):
                print(f"{name}: {line}", flush=True)
