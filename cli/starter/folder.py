"""Writes a new survey's folder: the frame, and a commented `survey.toml`."""

import json
import re
import shutil
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from occasio.cli.starter.drafting import Draft
from occasio.cli.starter.first_period import Timing
from occasio.schemas.discovery import extension_of, find_files
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.periods import CALENDARS
from occasio.schemas.survey import SETTINGS_FILE

# Half of the small units are still in the sample a year on, which is what a yearly change rests on.
_RATES = {"monthly": 0.04, "quarterly": 0.125, "annual": 0.25}


def place_for(frame: Path, folder: Path, timing: Timing) -> Path:
    """Where the survey will look for the frame, provided that nothing is in the way."""
    if (settings := folder / SETTINGS_FILE).exists():
        raise InputError(Problem(str(settings), "this file exists", "Edit it, or choose another folder."))
    if not frame.is_file():
        raise InputError(Problem(str(frame), "there is no such file", "Give a frame file to --frame."))
    period = timing.frame_period
    found = find_files(folder, "frames/{period}.csv", CALENDARS[timing.frame_frequency].is_period)
    if period in found.conflicts:
        raise InputError(found.conflicts[period])
    if (there := found.files.get(period)) and not there.samefile(frame):
        raise InputError(Problem(str(there), "this period has a frame already", "Give that file to --frame."))
    return there or folder / "frames" / f"{period}{extension_of(frame.name) or '.txt'}"


def write_survey(folder: Path, frame: Path, target: Path, timing: Timing, draft: Draft) -> None:
    """The settings come last, so that `init` can be run again after a fault."""
    text = _settings_text(folder, target, timing, draft)
    target.parent.mkdir(parents=True, exist_ok=True)
    if not target.exists():
        partial = target.with_name(f".{target.name}")
        shutil.copyfile(frame, partial)
        partial.replace(target)
    (folder / "responses").mkdir(exist_ok=True)
    (folder / SETTINGS_FILE).write_text(text, encoding="utf-8")


def _settings_text(folder: Path, target: Path, timing: Timing, draft: Draft) -> str:
    environment = Environment(undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True)
    environment.filters |= {"toml": toml, "remark": _remark}
    template = (files("occasio.cli") / "templates" / "survey.toml.j2").read_text("utf-8")
    # A price is only of use beside the same product's last one, so such samples are renewed once a year.
    rotation = "annual" if draft.levels is not None else timing.frequency
    return environment.from_string(template).render(
        name=re.sub(r"[^\w .-]+", "-", folder.resolve().name).strip(" .-")[:100] or "survey",
        path=f"frames/{{period}}{extension_of(target.name)}",
        timing=timing,
        draft=draft,
        rotation=rotation,
        rate=_RATES[rotation],
    )


def toml(value: object) -> str:
    """JSON's strings and lists of strings are TOML's too."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _remark(text: str) -> str:
    """Text that stays inside one comment."""
    return re.sub(r"[\x00-\x1f\x7f]", " ", text)
