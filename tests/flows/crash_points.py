"""Kills `occasio run` at many points, and checks that a rerun ends as an undisturbed run does.

    python -m tests.flows.crash_points --points 60

A point is the start of a task, an opening of the store, a table written inside a transaction, or a
file's flush or renaming. A real SIGKILL follows it by up to 30 ms, so that some fall inside a commit.
"""

import argparse
import logging
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path


def run_until(folder, point):
    """Run the survey in this process, and die after the given point. Prints the task of each point."""
    from occasio.cli.main import execute
    from occasio.sql import connection, ledger
    from occasio.tasks.run.progress import LOGGER

    tasks = []

    def reach(task):
        tasks.append(task)
        print(f"point {task}", file=sys.stderr, flush=True)
        if len(tasks) == point:
            threading.Timer(point % 7 * 0.005, os.kill, (os.getpid(), signal.SIGKILL)).start()

    def watched(function):
        def call(*arguments, **keywords):
            if tasks and threading.current_thread() is threading.main_thread():
                reach(tasks[-1])
            return function(*arguments, **keywords)

        return call

    for module, name in ((connection, "_attach"), (ledger, "_insert"), (os, "fsync"), (os, "replace")):
        setattr(module, name, watched(getattr(module, name)))
    LOGGER.addFilter(lambda record: record.levelno != logging.DEBUG or reach(record.getMessage().split()[-1]))
    status = execute(["run", str(folder)])
    time.sleep(0.1)
    return status


def crash_and_recover(scratch, count):
    """The step in which each kill fell. Raises if a rerun differs from an undisturbed run."""
    from occasio.cli.main import execute
    from tests.surveys import SurveyFolder, registers

    survey = SurveyFolder(scratch / "survey").add(registers(2))
    untouched = shutil.copytree(survey.path, scratch / "untouched")
    places = _child(survey.path, 0, expected=0)
    expected, ledger = survey.outputs(), "SELECT entry, kind, period FROM internal.ledger ORDER BY entry"
    entries = survey.query(ledger)
    points = [1 + int((index + 0.5) * len(places) / count) for index in range(count)]
    for point in points:
        shutil.rmtree(survey.path)
        shutil.copytree(untouched, survey.path)
        _child(survey.path, point, expected=-signal.SIGKILL)
        assert execute(["run", str(survey.path)]) == 0, f"the rerun failed after point {point}"
        assert survey.outputs() == expected, f"the outputs differ after point {point}"
        assert survey.query(ledger) == entries, f"the history differs after point {point}"
        assert execute(["verify", str(survey.path)]) == 0, f"verify failed after point {point}"
    return [places[point - 1] for point in points]


def _child(folder, point, expected):
    command = [sys.executable, "-m", "tests.flows.crash_points", "--die-at", str(point), str(folder)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2], timeout=900)
    assert done.returncode == expected, done.stderr[-2000:]
    return [line.split()[1] for line in done.stderr.splitlines() if line.startswith("point ")]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=60)
    parser.add_argument("--die-at", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.die_at:
        sys.exit(run_until(options.die_at[1], int(options.die_at[0])))
    with tempfile.TemporaryDirectory() as scratch:
        steps = crash_and_recover(Path(scratch), options.points)
    print(f"Recovered from {len(steps)} kills:", dict(Counter(steps)))
