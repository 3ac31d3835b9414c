"""A new survey's folder: the period that it starts at, its frame, and a commented `survey.toml`."""

import re
import secrets
import shlex
import shutil
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from occasio.cli.starter.drafting import STRATUM_MINIMUM, Draft
from occasio.cli.terminal import number, show, toml
from occasio.schemas.discovery import extension_of, find_files
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import counted
from occasio.schemas.periods import CALENDARS, periods_in
from occasio.schemas.permissions import make_open_folder
from occasio.schemas.survey import SETTINGS_FILE


@dataclass(frozen=True)
class Timing:
    period: str
    frequency: str
    frame_frequency: str
    is_assumed: bool
    """Nothing named a period, so it is the present one."""

    @property
    def frame_period(self) -> str:
        return CALENDARS[self.frame_frequency].holding(self.period)


def timing_of(
    file_name: str, period: str | None, frequency: str | None, frame_frequency: str | None
) -> Timing:
    """The flags come first, then the file's name. A monthly survey's frame called 2026 serves the year."""
    in_name = next(periods_in(file_name), None)
    named_frequency = _frequency_of(in_name) if in_name else None
    if period is not None:
        first = _given(period, frequency)
        frequency = _frequency_of(first) or "monthly"
    elif in_name and named_frequency:
        frequency = frequency or named_frequency
        first = CALENDARS[frequency].holding(in_name)
    else:
        frequency = frequency or "monthly"
        first = CALENDARS[frequency].containing(datetime.now(UTC).date())
    months = CALENDARS[frequency].months
    if frame_frequency and CALENDARS[frame_frequency].months < months:
        remedy = "Give the survey's frequency with --frequency, or leave it out."
        cause = f"--frame-frequency cannot be {frame_frequency} in a survey that is {frequency}"
        raise InputError(Problem("", cause, remedy))
    if named_frequency and CALENDARS[named_frequency].months > months:
        serves_first = CALENDARS[named_frequency].holding(first) == in_name
        frame_frequency = frame_frequency or (named_frequency if serves_first else None)
    return Timing(first, frequency, frame_frequency or frequency, period is None and in_name is None)


def _given(period: str, frequency: str | None) -> str:
    spelled = period if _frequency_of(period) else next(periods_in(period), "")
    is_bare_year = spelled.isdigit() and spelled != period
    if is_bare_year or _frequency_of(spelled) is None or frequency not in (None, _frequency_of(spelled)):
        remedy = "Write it like 2026, 2026-Q1 or 2026-01, to suit the frequency."
        raise InputError(Problem("", f'--period cannot be "{period}"', remedy))
    return spelled


def _frequency_of(period: str) -> str | None:
    return next((name for name, calendar in CALENDARS.items() if calendar.is_period(period)), None)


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
    make_open_folder(folder)
    target.parent.mkdir(parents=True, exist_ok=True)
    if not target.exists():
        partial = target.with_name(f".{target.name}")
        shutil.copyfile(frame, partial)
        partial.replace(target)
    (folder / "responses").mkdir(exist_ok=True)
    (folder / SETTINGS_FILE).write_text(text, encoding="utf-8")


def _settings_text(folder: Path, target: Path, timing: Timing, draft: Draft) -> str:
    # A price is only of use beside the same product's last one, so such samples are renewed once a year.
    rotation = "annual" if draft.levels is not None else timing.frequency
    return _template("survey.toml").render(
        name=re.sub(r"[^\w .-]+", "-", folder.resolve().name).strip(" .-")[:100] or "survey",
        path=f"frames/{{period}}{extension_of(target.name)}",
        timing=timing,
        draft=draft,
        rotation=rotation,
        rate=_RATES[rotation],
        stratum_minimum=STRATUM_MINIMUM,
        p=10 + secrets.randbelow(501) / 100,
    )


def show_summary(folder: Path, frame: str, timing: Timing, draft: Draft) -> None:
    paths = {"settings_file": folder / SETTINGS_FILE, "survey": shlex.quote(str(folder)), "frame": frame}
    for line in _template("started.txt").render(paths, timing=timing, draft=draft).splitlines():
        show(line.removeprefix("!"), "yellow" if line.startswith("!") else "")


def _template(name: str) -> Template:
    environment = Environment(
        loader=PackageLoader("occasio.cli"),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"toml": toml, "remark": _remark, "number": number, "counted": counted}
    return environment.get_template(f"{name}.j2")


def _remark(text: str) -> str:
    """Text that stays inside one comment."""
    return re.sub(r"[\x00-\x1f\x7f]", " ", text)
