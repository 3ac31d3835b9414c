"""Running the US Census Bureau's X-13ARIMA-SEATS. It sees numbers and dates, and never a name."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from occasio.methods.arrays import Floats
from occasio.schemas.errors import InputError, OccasioError, Problem
from occasio.schemas.periods import calendar_of

PROGRAM, PROGRAM_VARIABLE = "x13as_ascii", "OCCASIO_X13"
SECONDS_PER_SERIES = 60
_MISSING = -99999.0
_ADJUSTED_TABLES = ("rnd", "saa", "d11", "s11")
"""Rounded, forced to the years' totals, by X-11 and by SEATS. The first that a run saves is its result."""
_INSTALL = (
    "Install the US Census Bureau's program with `micromamba create -p DIR -c conda-forge x13as`, or from "
    f"census.gov. Then put it on the PATH, or set {PROGRAM_VARIABLE} to its path."
)


class ProgramFault(OccasioError):
    """X-13 broke down. That says nothing of the series, so no release can be made."""

    def __init__(self, what: str) -> None:
        super().__init__(
            f"X-13 {what}. That is a fault of the program, and not of the data. Check the free space in the "
            "temporary folder and the program's installation, and run again."
        )


@dataclass(frozen=True)
class Job:
    first_period: str
    levels: Floats
    """NaN where X-13 has to estimate one."""
    specification: str
    """Everything but the `series` block."""


@dataclass(frozen=True)
class Adjusted:
    seasonally: Floats
    for_calendar: Floats
    diagnostics: Mapping[str, str]
    complaint: str | None
    """Its first warning."""


@dataclass(frozen=True)
class Refusal:
    complaint: str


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
        with tempfile.TemporaryDirectory(prefix="occasio-x13-") as folder:
            banner = _run([path], Path(folder)).stdout.decode("latin-1")
        if (version := re.search(r"Version Number\s+(\S+)\s+Build\s+(\d+)", banner)) is None:
            raise InputError(Problem("", f"{path} does not run as X-13ARIMA-SEATS", _INSTALL))
        return X13(path, f"{version[1]} build {version[2]}")

    def adjust(self, job: Job) -> Adjusted | Refusal:
        """The result of one run, in a process of its own. Raises `ProgramFault`."""
        files, length = self._outputs(job), len(job.levels)
        # The program exits with 0 after an error in the data, so its files are the only evidence.
        if error := _message("ERROR", files):
            return Refusal(error)
        adjusted = next((files[name] for name in _ADJUSTED_TABLES if name in files), None)
        warning = _message("WARNING", files)
        if adjusted is None and (reason := warning or _message("NOTE", files)):
            return Refusal(reason)
        if adjusted is None or not files.get("udg", "").endswith("\n"):
            raise ProgramFault("ended without its results, and gave no reason")
        for_calendar = _table(files["a18"], length) if "a18" in files else job.levels
        diagnostics = dict(re.findall(r"^(.+?): *(.*?) *$", files["udg"], re.MULTILINE))
        return Adjusted(_table(adjusted, length), for_calendar, diagnostics, warning)

    def _outputs(self, job: Job) -> dict[str, str]:
        """The files that a run leaves, by their extensions."""
        with tempfile.TemporaryDirectory(prefix="occasio-x13-") as name:
            folder = Path(name)
            (folder / "series.spc").write_text(f"{series_block(job)}\n{job.specification}\n", "ascii")
            # Save the diagnostics, print no tables, and keep quiet.
            if status := _run([self.path, "series", "-s", "-n", "-q"], folder).returncode:
                raise ProgramFault(f"ended with the status {status}")
            paths = {each: folder / f"series.{each}" for each in (*_ADJUSTED_TABLES, "a18", "udg", "err")}
            return {each: path.read_text("latin-1") for each, path in paths.items() if path.exists()}


def _run(command: list[str], folder: Path) -> "subprocess.CompletedProcess[bytes]":
    try:
        return subprocess.run(
            command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=SECONDS_PER_SERIES
        )
    except subprocess.TimeoutExpired:
        raise ProgramFault(f"had not ended after {SECONDS_PER_SERIES} seconds") from None
    except OSError as error:
        raise ProgramFault(f"could not be started ({error.strerror})") from None


def x13_date(period: str) -> str:
    return f"{period[:4]}.{calendar_of(period).place_in_year(period)}"


def series_block(job: Job) -> str:
    per_year = 12 // calendar_of(job.first_period).months
    data = "\n".join(f"{level:.15e}" for level in np.nan_to_num(job.levels, nan=_MISSING).tolist())
    return f"series{{start={x13_date(job.first_period)} period={per_year} save=a18 data=(\n{data}\n)}}"


def _table(text: str, length: int) -> Floats:
    """A saved table's values. Each must have its exponent, or 0.234420E+06 could be cut to 0.2344."""
    values = re.findall(r"^\d+\t(\S+E[+-]\d+)\n", text, re.MULTILINE)
    if len(values) != length:
        raise ProgramFault("left a table that is cut short or damaged")
    return np.array(values, dtype=np.float64)


def _message(kind: str, files: Mapping[str, str]) -> str | None:
    found = re.search(rf"{kind}:(.*?)(?:\n\s*\n|\Z)", files.get("err", ""), re.DOTALL)
    return " ".join(found[1].split()).rstrip(".") if found else None
