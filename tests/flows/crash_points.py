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


def commands(folder):
    """A month's work on two surveys that share a store: totals with a decision, and a price index."""
    trade, prices = (str(Path(folder) / name) for name in ("trade", "prices"))
    # A report shows the overlap with other surveys, so the first survey's are renewed after the second's run.
    runs = [["run", each] for each in (trade, prices, trade)]
    return [*runs, ["approve", trade, "--by", "operator", "--reason", "Checked"]]


def run_until(folder, point):
    """Run the commands in this process, and die after the given point.

    Prints the task of each point, with a plus where a table is written.
    """
    from occasio.cli.main import execute
    from occasio.sql import attaching, ledger
    from occasio.tasks.progress import LOGGER

    tasks = []

    def reach(task, mark=""):
        tasks.append(task)
        print(f"point {task}{mark}", file=sys.stderr, flush=True)
        if len(tasks) == point:
            threading.Timer(point % 7 * 0.005, os.kill, (os.getpid(), signal.SIGKILL)).start()

    def watched(function):
        def call(*arguments, **keywords):
            if tasks and threading.current_thread() is threading.main_thread():
                reach(tasks[-1], "+" if function.__name__ == "_insert" else "")
            return function(*arguments, **keywords)

        return call

    for module, name in ((attaching, "_attach"), (ledger, "_insert"), (os, "fsync"), (os, "replace")):
        setattr(module, name, watched(getattr(module, name)))

    def on_progress(record):
        if record.levelno != logging.DEBUG:
            return True
        # A task is announced as "period: task". Any other line tells of progress within one.
        return reach(record.getMessage().partition(": ")[2] or tasks[-1])

    LOGGER.addFilter(on_progress)
    status = 0
    for command in commands(folder):
        if command[0] == "approve":
            reach("approve")
        status = max(status, execute(command))
    time.sleep(0.1)
    return status


def crash_and_recover(scratch, count):
    """The step in which each kill fell. Raises if a rerun differs from an undisturbed run.

    Besides `count` points at even distances, there is one in each step that stores something new.
    """
    from occasio.cli.main import execute

    folder = scratch / "surveys"
    surveys = _surveys(folder)
    untouched = shutil.copytree(folder, scratch / "untouched")
    places = _child(folder, 0, expected=0)
    expected = _standing(surveys)
    points = [1 + int((index + 0.5) * len(places) / count) for index in range(count)]
    for point in sorted({*points, *_inside_the_stores(places)}):
        shutil.rmtree(folder)
        shutil.copytree(untouched, folder)
        _child(folder, point, expected=-signal.SIGKILL)
        assert not any(map(execute, commands(folder))), f"the rerun failed after point {point}"
        found = _standing(surveys)
        differing = [name for name in found.keys() | expected.keys() if found.get(name) != expected.get(name)]
        assert not differing, f"{differing} differ after point {point}, in {places[point - 1]}"
        assert not any(execute(["verify", str(each.path)]) for each in surveys), f"after point {point}"
        yield places[point - 1].removesuffix("+")


def _surveys(folder):
    from testkit.price_surveys import month, priced
    from testkit.surveys import SurveyFolder, registers

    trade, prices = (
        SurveyFolder(folder / name, name=name, store="../history.duckdb") for name in ("trade", "prices")
    )
    largest = registers(2)["2026-02"].sort("employees")["unit_id"][-1]
    trade.set(disclosure={"min_count": 15}).add(registers(2)).put(
        "decisions", "2026-02", f"unit_id,decision,reason\n{largest},accept,Checked\n"
    )
    month(month(priced(prices), "2026-01"), "2026-02", a=11, c=None)
    return trade, prices


def _inside_the_stores(places):
    """A point amid the tables of the decisions' transaction, of the last quotes' and of the release's."""
    writes = [point for point, place in enumerate(places, start=1) if place == "store-estimates+"]
    starts = [at for at, point in enumerate(writes) if at == 0 or places[point - 2] != "store-estimates+"]
    approving = [point for point, place in enumerate(places, start=1) if place == "approve+"]
    return writes[starts[1] + 2], writes[starts[-1] + 2], approving[-2]


def _standing(surveys):
    """A report shows the time of its approval, so the approved period's is left out."""
    trade = surveys[0]
    found = {f"{each.path.name}/{name}": text for each in surveys for name, text in each.outputs().items()}
    del found["trade/output/2026-02/report.html"]
    found["published"] = (trade.path / "published/series.csv").read_bytes()
    found["ledger"] = trade.query("SELECT entry, survey, kind, period FROM internal.ledger ORDER BY entry")
    return found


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
        steps = list(crash_and_recover(Path(scratch), options.points))
    print(f"Recovered from {len(steps)} kills:", dict(Counter(steps)))
