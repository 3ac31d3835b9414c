"""Guessing a first `survey.toml` from a frame file."""

import json
import re
import shutil
from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path
from typing import Any

import polars as pl
from jinja2 import Environment, StrictUndefined
from pydantic import ValidationError

from occasio.methods.selection.allocation import smallest_sizes
from occasio.methods.selection.design import Planner
from occasio.schemas.discovery import find_files
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.file_format import FileFormat
from occasio.schemas.frame import read_frame
from occasio.schemas.periods import CALENDARS
from occasio.schemas.reading import parse_numbers, read_table
from occasio.schemas.settings import Settings
from occasio.schemas.survey import SETTINGS_FILE

_ID = r"^(unit_?)?id$|(^|[\W_])(id|nr|no|number|key)$|orgn|ident"
_SIZE = r"^size$|size|employ|staff|turnover|revenue|sales|population|share|weight"
_STRATUM = r"^strat|industry|nace|naics|isic|^sic|sector|activity|group|class|region"


def start_survey(
    folder: Path, frame: Path, period: str | None, frequency: str | None, file_format: dict[str, str]
) -> dict[str, str]:
    """Write the folder, and return the guesses that its settings hold."""
    if (folder / SETTINGS_FILE).exists():
        raise InputError(
            Problem(str(folder / SETTINGS_FILE), "this file exists", "Edit it, or choose another folder.")
        )
    if not frame.is_file():
        raise InputError(Problem(str(frame), "there is no such file", "Give a frame file to --frame."))
    try:
        dialect = FileFormat.model_validate(file_format)
    except ValidationError as error:
        raise InputError(Problem("", f"--encoding: {error.errors()[0]['msg']}")) from None
    period, frequency = _period(frame, period, frequency)
    table = read_table(frame, {}, file_format=dialect, name=str(frame)).data
    guesses = _guess_columns(table, frame, dialect)
    sample_size = _sample_size(frame, guesses, dialect)
    target = _place(frame, folder, period, frequency)
    name = re.sub(r"[^\w .-]+", "-", folder.resolve().name).strip(" .-")[:100] or "survey"
    path = f"frames/{target.name.replace(period, '{period}')}"
    text = _template().render(
        name=name, frequency=frequency, path=path, columns=table.columns, sample_size=sample_size, **guesses
    )
    if file_format:
        text += "\n[frame.format]\n" + "".join(
            f"{key} = {_toml(value)}\n" for key, value in file_format.items()
        )
    (folder / "responses").mkdir(exist_ok=True)
    (folder / SETTINGS_FILE).write_text(text, encoding="utf-8")
    return {
        "first frame": f"frames/{target.name} ({frequency})",
        "id": guesses["id"],
        "strata": ", ".join(guesses["strata"]) or "none",
        "size": guesses["size"] or "none",
        **({"blank sizes": "take the stratum's median"} if guesses["blank_sizes"] else {}),
        **({"least size": str(guesses["min_size"])} if guesses["min_size"] else {}),
        **({"PRNs": f"from the column {guesses['prn']}"} if guesses["prn"] else {}),
        "sample size": str(sample_size),
    }


def _period(frame: Path, period: str | None, frequency: str | None) -> tuple[str, str]:
    in_name = re.search(r"(?<!\d)[12]\d{3}(-Q\d|-\d\d)?(?!\d)", frame.name.upper())
    wanted = period or (in_name[0] if in_name else "")
    for name, calendar in CALENDARS.items():
        if frequency in (None, name) and calendar.is_period(wanted):
            return wanted, name
    if period is not None:
        remedy = "Write it like 2026, 2026-Q1 or 2026-01, to suit the frequency."
        raise InputError(Problem("", f'--period cannot be "{period}"', remedy))
    return CALENDARS[frequency or "monthly"].containing(datetime.now(UTC).date()), frequency or "monthly"


def _guess_columns(table: pl.DataFrame, frame: Path, dialect: FileFormat) -> dict[str, Any]:
    unique = [c.name for c in table if not c.null_count() and c.n_unique() == len(c)]
    unit = _best(unique, _ID) or _best(table.columns, _ID) or next(iter(unique), table.columns[0])
    others = [column for column in table.columns if column != unit]
    numeric = [c for c in others if parse_numbers(table[c].head(10_000)).is_finite().fill_null(False).any()]
    size, prn = _best(numeric, _SIZE), _best(numeric, r"^prn$")
    few = [c for c in others if c not in (size, prn) and not table[c].null_count()]
    stratum = _best([c for c in few if table[c].n_unique() <= max(len(table) // 5, 2)], _STRATUM)
    sizes = pl.Series([1.0])
    if size:
        sizes = read_table(frame, {size: "number"}, file_format=dialect, name=str(frame)).data[size]
    return {
        "id": unit,
        "strata": [stratum] if stratum else [],
        "size": size,
        "prn": prn,
        "blank_sizes": sizes.null_count() > 0,
        "min_size": sizes.filter(sizes > 0).quantile(0.05, "lower") if (sizes <= 0).any() else None,
    }


def _best(columns: list[str], pattern: str) -> str | None:
    """The first column that fits the earliest of the pattern's alternatives."""
    alternatives = re.split(r"\|(?![^(]*\))", pattern)
    return next((c for part in alternatives for c in columns if re.search(part, c, re.IGNORECASE)), None)


def _sample_size(path: Path, guesses: dict[str, Any], dialect: FileFormat) -> int:
    """A twentieth of the frame within reason, and always enough for the strata. Validates the frame too."""
    frame_settings = {key: guesses[key] for key in ("id", "strata", "size", "min_size")}
    frame_settings |= {
        "format": dialect,
        "missing_size": "stratum-median" if guesses["blank_sizes"] else None,
    }
    settings = {"name": "new", "frequency": "annual", "frame": frame_settings, "design": {"sample_size": 1}}
    frame = read_frame(path, Settings.model_validate(settings), str(path))
    least = int(smallest_sizes(Planner(frame.size, frame.strata)).sum())
    units = len(frame.size)
    return min(units, max(2 * least, min(units // 20, 5000), min(30, units // 2)))


def _place(frame: Path, folder: Path, period: str, frequency: str) -> Path:
    """Copy the frame to where the survey looks for it, unless it is there already."""
    suffix = "".join(frame.suffixes[-2:] if frame.suffix.lower() == ".gz" else frame.suffixes[-1:]).lower()
    target = folder / "frames" / f"{period}{suffix}"
    there = find_files(folder, "frames/{period}.csv", CALENDARS[frequency].is_period).files.get(period)
    if there is not None:
        if not there.samefile(frame):
            raise InputError(
                Problem(str(there), "this period has a frame already", "Give that file to --frame.")
            )
        return there
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(frame, target)
    return target


def _template() -> Any:
    environment = Environment(undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True)
    environment.filters["toml"] = _toml
    return environment.from_string((files("occasio.cli") / "templates" / "survey.toml.j2").read_text("utf-8"))


def _toml(value: object) -> str:
    """JSON's strings and lists of strings are TOML's too."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
