"""Running the US Census Bureau's X-13ARIMA-SEATS. It sees numbers and dates, and never a name."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

import numpy as np

from occasio.methods.arrays import Floats
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.periods import calendar_of

PROGRAM, PROGRAM_VARIABLE = "x13as_ascii", "OCCASIO_X13"
SECONDS_PER_SERIES = 60
LEAST_YEARS = 3
_INSTALL = (
    "Install the US Census Bureau's program with `micromamba create -p DIR -c conda-forge x13as`, or from "
    f"census.gov. Then put it on the PATH, or set {PROGRAM_VARIABLE} to its path."
)


class Failure(StrEnum):
    """Why a series has no adjusted figures, as its note says it."""

    TOO_SHORT = "not adjusted: it needs three years of levels without a gap"
    REFUSED = "not adjusted: X-13 could not model it"
    TIMED_OUT = "not adjusted: X-13 passed its time limit"
    NO_SEASON = "not adjusted: it has no stable season (M7 is over 1)"
    NEGATIVE = "not adjusted: an adjusted level would be negative"


@dataclass(frozen=True)
class Job:
    first_period: str
    levels: Floats
    specification: str
    """Everything but the `series` block."""


@dataclass(frozen=True)
class Adjusted:
    seasonally: Floats
    for_calendar: Floats
    m7: float | None
    """X-11's test for a stable season. SEATS has none."""


@dataclass(frozen=True)
class X13:
    path: str
    version: str

    @staticmethod
    def find() -> "X13":
        given = os.environ.get(PROGRAM_VARIABLE)
        if (path := shutil.which(given or PROGRAM)) is None:
            cause = f"{PROGRAM_VARIABLE} names no program" if given else f"{PROGRAM} is not on the PATH"
            raise InputError(Problem("", f'release.seasonal is "x13", but {cause}', _INSTALL))
        path = str(Path(path).absolute())
        try:
            with tempfile.TemporaryDirectory(prefix="occasio-x13-") as folder:
                banner = _run([path], Path(folder))
        except (OSError, subprocess.TimeoutExpired):
            banner = ""
        if (version := re.search(r"Version Number\s+(\S+)\s+Build\s+(\d+)", banner)) is None:
            raise InputError(Problem("", f"{path} does not run as X-13ARIMA-SEATS", _INSTALL))
        return X13(path, f"{version[1]} build {version[2]}")

    def adjust_all(self, jobs: Sequence[Job]) -> list[Adjusted | Failure]:
        """Each series has a process of its own, so that none can stop or affect another."""
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            return list(pool.map(self.adjust, jobs))

    def adjust(self, job: Job) -> Adjusted | Failure:
        if len(job.levels) * calendar_of(job.first_period).months < 12 * LEAST_YEARS:
            return Failure.TOO_SHORT
        try:
            files = self._outputs(job)
        except subprocess.TimeoutExpired:
            return Failure.TIMED_OUT
        # The program exits with 0 after an error, so its files are the only evidence.
        adjusted = _table(files.get("d11") or files.get("s11"), len(job.levels))
        for_calendar = _table(files["a18"], len(job.levels)) if "a18" in files else job.levels
        if adjusted is None or for_calendar is None or _error_in(files):
            return Failure.REFUSED
        found = re.search(r"^f3\.m07:\s*([\d.]+)", files.get("udg", ""), re.MULTILINE)
        m7 = float(found[1]) if found else None
        if m7 is not None and m7 > 1:
            return Failure.NO_SEASON
        if job.levels.min() >= 0 > min(adjusted.min(), for_calendar.min()):
            return Failure.NEGATIVE
        return Adjusted(adjusted, for_calendar, m7)

    def complaint(self, job: Job) -> str | None:
        """The program's first error on this job, in its own words."""
        try:
            return _error_in(self._outputs(job))
        except subprocess.TimeoutExpired:
            return None

    def _outputs(self, job: Job) -> dict[str, str]:
        """The files that a run leaves, by their extensions."""
        with tempfile.TemporaryDirectory(prefix="occasio-x13-") as name:
            folder = Path(name)
            (folder / "series.spc").write_text(f"{series_block(job)}\n{job.specification}\n", "ascii")
            # Save the diagnostics, print no tables, and keep quiet.
            _run([self.path, "series", "-s", "-n", "-q"], folder)
            paths = {each: folder / f"series.{each}" for each in ("d11", "s11", "a18", "udg", "err")}
            return {each: path.read_text("latin-1") for each, path in paths.items() if path.exists()}


def _run(command: list[str], folder: Path) -> str:
    done = subprocess.run(
        command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=SECONDS_PER_SERIES
    )
    return done.stdout.decode("latin-1")


def series_block(job: Job) -> str:
    calendar = calendar_of(job.first_period)
    start = f"{job.first_period[:4]}.{calendar.place_in_year(job.first_period)}"
    data = "\n".join(f"{level:.15e}" for level in job.levels.tolist())
    return f"series{{start={start} period={12 // calendar.months} save=a18 data=(\n{data}\n)}}"


def _table(text: str | None, length: int) -> Floats | None:
    """A saved table's values, provided that it has a number for each period."""
    try:
        values = np.array([float(line.split()[1]) for line in (text or "").splitlines()[2:]])
    except (ValueError, IndexError):
        return None
    return values if len(values) == length and np.isfinite(values).all() else None


def _error_in(files: dict[str, str]) -> str | None:
    found = re.search(r"ERROR:(.*?)(?:\n\s*\n|\Z)", files.get("err", ""), re.DOTALL)
    return " ".join(found[1].split()).rstrip(".") if found else None
