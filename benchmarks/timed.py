"""Timing a piece of work. One that runs in a process of its own has a peak memory of its own too."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple


def best_of(times, work):
    results = []
    for _ in range(times):
        started = time.perf_counter()
        value = work()
        results.append(time.perf_counter() - started)
    return min(results), value


class Cost(NamedTuple):
    seconds: float
    processor_seconds: float
    gigabytes: float

    def __str__(self):
        return f"{self.seconds:.1f} s ({self.processor_seconds:.1f} s of CPU), {self.gigabytes:.2f} GB"


def timed_command(*command):
    started = time.perf_counter()
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, command
    return Cost(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20)


def in_child(work, *arguments):
    """The seconds and the peak gigabytes of one of this module's functions."""
    command = [sys.executable, "-m", "benchmarks.timed", work.__name__, *map(str, arguments)]
    return json.loads(
        subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()[-1]
    )


def duckdb_load(file):
    import duckdb

    with tempfile.TemporaryDirectory() as scratch:
        started = time.perf_counter()
        with duckdb.connect(Path(scratch) / "load.duckdb") as connection:
            connection.execute("CREATE TABLE frame AS FROM read_csv(?)", [file]).fetchall()
        return time.perf_counter() - started


def draw(folder, period=None):
    """The whole flow, outputs and artifacts included, after a tiny survey has warmed Prefect up."""
    from occasio.cli.main import collect_seldom
    from occasio.flows.server.session import prefect_session
    from occasio.schemas.survey import load_survey
    from occasio.tasks.run.agenda import make_agenda
    from testkit.surveys import SurveyFolder, registers

    collect_seldom()
    with prefect_session(), tempfile.TemporaryDirectory() as scratch:
        from occasio.flows.survey import run_survey

        run_survey(str(SurveyFolder(Path(scratch) / "warm").add(registers(1), responses=False).path))
        # In real use the earlier frames' checksums are remembered, which copying the folder has undone.
        make_agenda(load_survey(folder))
        started = time.perf_counter()
        run_survey(folder, period)
        return time.perf_counter() - started


def estimate(folder, domains):
    """From the store to the last period's rows of estimates."""
    from dataclasses import replace

    import occasio.methods.composite.estimators  # noqa: F401 - imported before the clock starts
    from occasio.schemas.survey import load_survey
    from occasio.tasks.estimate.inputs import VintageInputs
    from occasio.tasks.history.continuity import open_history
    from occasio.tasks.vintage.next_vintage import estimate_from

    survey = load_survey(folder)
    wanted = survey.settings.estimates.model_copy(update={"domains": tuple(domains.split())})
    survey = replace(survey, settings=survey.settings.model_copy(update={"estimates": wanted}))
    history = open_history(survey)
    started = time.perf_counter()
    estimate_from(history, VintageInputs(survey, history.latest, history.response_sets)).tables()
    return time.perf_counter() - started


def repeated_draw(folder, times, *period):
    """The best of several draws of the waiting frame, each on a fresh copy of the store."""
    results = []
    for _ in range(times):
        with tempfile.TemporaryDirectory() as scratch:
            copy = shutil.copytree(folder, Path(scratch) / "survey")
            # Otherwise the draw's own commit waits until the copy has reached the disk.
            os.sync()
            results.append(in_child(draw, copy, *period))
    return min(results)


if __name__ == "__main__":
    seconds = globals()[sys.argv[1]](*sys.argv[2:])
    # Unlike ru_maxrss, this does not start from the parent's peak.
    peak = int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1])
    print(json.dumps([seconds, peak * 1024 / 1e9]))
