"""The office's survey as it ages: `python -m benchmarks.third_year FOLDER [--program OTHER_OCCASIO]`.

Months 14 and 36 are run and approved, and then a return of month 2 is corrected. The months before each are
approved in one release. The folder keeps the survey as it was before each, so a second go only times them.
"""

import argparse
import re
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl

from benchmarks.office import Office
from benchmarks.timed import timed_command
from occasio.flows.server.session import prefect_session
from occasio.tasks.run.agenda import StepKind
from testkit.price_surveys import periods

MONTHS = periods("2023-02", 36)


def write_inputs(folder, sampled, variables):
    """The settings are spelt out, so that any version works under the same ones."""
    office = Office(folder, sampled, variables, MONTHS)
    office.survey.set(
        estimates={"calibrate": {"size": ["industry", "region"]}},
        release={"births": "link", "max_cv": 0.2, "decimals": None},
        schedule={"backup_keep": None},
    )
    for period in MONTHS:
        office.survey.run([StepKind.DRAW], period=period)
        office.answer(period, office.survey.read(period)["unit_id"])


def run(program, folder, inputs, months):
    for period in months:
        shutil.copy(inputs / f"responses/{period}.csv", folder / "responses")
    return timed_command(program, "run", folder)


def approve(program, folder):
    """A version with drafts names the digest in its status."""
    status = subprocess.run([program, "status", folder], capture_output=True, text=True).stdout
    draft = re.search(r"--draft \w+", status)
    flags = ["--earlier", "--reason", "a benchmark", *(draft[0].split() if draft else [])]
    return timed_command(program, "approve", folder, *flags)


def grow(program, folder, inputs):
    survey = folder / "before-14"
    shutil.copytree(inputs, survey, ignore=shutil.ignore_patterns("history.*", "????-??.csv", ".*"))
    yield "months 1 to 13", run(program, survey, inputs, MONTHS[:13]), approve(program, survey)
    survey = shutil.copytree(survey, folder / "before-36")
    yield "months 14 to 35", run(program, survey, inputs, MONTHS[13:35]), approve(program, survey)


def measure(program, folder, inputs):
    for month in (14, 36):
        shutil.rmtree(survey := folder / "timed", ignore_errors=True)
        shutil.copytree(folder / f"before-{month}", survey)
        # The first run in a copy finds new files, and takes their checksums.
        run(program, survey, inputs, [])
        yield f"month {month}", run(program, survey, inputs, [MONTHS[month - 1]]), approve(program, survey)
    file, is_first = survey / f"responses/{MONTHS[1]}.csv", pl.int_range(pl.len()) == 0
    pl.read_csv(file).with_columns(pl.col("y1") + 100 * is_first).write_csv(file)
    yield "a correction to month 2", run(program, survey, inputs, []), approve(program, survey)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--program", default=Path(sys.executable).with_name("occasio"))
    parser.add_argument("--label", default="ours", help="names the program's own folder")
    parser.add_argument("--sampled", type=int, default=10_000)
    parser.add_argument("--variables", type=int, default=10)
    options = parser.parse_args()
    inputs, folder = options.folder / "inputs", options.folder / options.label
    if not inputs.exists():
        write_inputs(inputs, options.sampled, options.variables)
    with prefect_session():
        for stage in (measure,) if folder.exists() else (grow, measure):
            for work, running, approving in stage(options.program, folder, inputs):
                print(f"{work}: run {running}; approve {approving}", flush=True)


if __name__ == "__main__":
    main()
