"""A survey's folder and its `survey.toml`, with each mistake traced to its line."""

import codecs
import hashlib
import json
import os
import re
import tomllib
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from occasio.schemas.atomic import write_atomically
from occasio.schemas.discovery import Found, find_files
from occasio.schemas.errors import InputError, Problem, raise_any
from occasio.schemas.periods import CALENDARS, Calendar
from occasio.schemas.settings import Conflict, Settings, nearest
from occasio.schemas.settings.classification import Classification

SETTINGS_FILE = "survey.toml"
_PATH_KEYS = (
    "store",
    "path",
    "confirmed_departures",
    "weights",
    "benchmarks",
    "history",
    "deflators",
    "x13_spec",
)
_SECRETS = ("prn.seed", "disclosure.p")


@dataclass(frozen=True)
class Survey:
    path: Path
    """The settings file, as an absolute path."""
    settings: Settings
    text: str = ""

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def folder(self) -> Path:
        return self.path.parent

    @property
    def store(self) -> Path:
        return (self.folder / self.settings.store).resolve()

    @property
    def calendar(self) -> Calendar:
        return CALENDARS[self.settings.frequency]

    @property
    def scratch(self) -> Path:
        """What is kept here only saves time, and may be deleted."""
        return self.folder / ".occasio"

    def output(self, period: str) -> Path:
        return self.folder / "output" / period

    def frames(self) -> Found:
        """By the survey's periods: a frame that serves several is listed under each."""
        found = find_files(self.folder, self.settings.frame.path, self.settings.frame_calendar.is_period)
        served = self.calendar.within
        return Found(
            {period: path for named, path in found.files.items() for period in served(named)},
            {period: problem for named, problem in found.conflicts.items() for period in served(named)},
            found.near_misses,
        )

    def responses(self) -> Found:
        return find_files(self.folder, self.settings.responses.path, self.calendar.is_period)

    def shown(self, path: Path) -> str:
        """A path as messages spell it."""
        return (path.relative_to(self.folder) if path.is_relative_to(self.folder) else path).as_posix()

    def setting_error(self, key: str, cause: str, remedy: str) -> InputError:
        return InputError(Problem(self.path.name, f"{key} {cause}", remedy, _line_of(key, self.text)))

    def check_period(self, period: str | None) -> None:
        if period is not None and not self.calendar.is_period(period):
            remedy = f"This survey is {self.settings.frequency}: write it like {self.calendar.example}."
            raise InputError(Problem("", f'"{period}" is not a period', remedy))


def load_survey(location: str | Path) -> Survey:
    """Read a survey from its folder or its settings file."""
    path = Path(location).expanduser().absolute()
    path = path / SETTINGS_FILE if path.is_dir() else path
    if not path.is_file():
        remedy = "Give a survey's folder, or make one with `occasio init` or `occasio demo`."
        raise InputError(Problem(str(path), "there is no such file", remedy))
    text = _decode(path)
    try:
        given = _with_plain_paths(tomllib.loads(text), path, text)
        survey = Survey(path.parent.resolve() / path.name, Settings.model_validate(given), text)
        if trees := survey.settings.estimates.classifications:
            given["estimates"]["classifications"] = {
                column: _classification(survey, tree.file.replace("\\", "/"))
                for column, tree in trees.items()
            }
            survey = replace(survey, settings=Settings.model_validate(given))
        return survey
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"line (\d+)", str(error))
        cause = re.sub(r" \(at .*", "", f"this is not valid TOML: {error}")
        remedy = "Put text in straight double quotes, write paths with /, and give each key once."
        raise InputError(Problem(path.name, cause, remedy, (int(line[1]),) if line else ())) from None
    except ValidationError as error:
        raise invalid_settings(error, path.name, text) from None


def _classification(survey: Survey, file: str) -> Classification:
    """What the file says. That is kept, since reading a table takes longer than a run with nothing due."""
    if not (path := survey.folder / file).is_file():
        raise survey.setting_error(
            "estimates.classifications", f"names {file}, which is not there", "Add it."
        )
    encoding = survey.settings.frame.format.encoding
    digest = hashlib.sha256(repr((file, encoding)).encode() + path.read_bytes()).hexdigest()
    kept = survey.scratch / "classifications" / f"{digest}.json"
    with suppress(OSError, ValueError):
        return Classification.model_validate_json(kept.read_bytes())
    from occasio.schemas.classification_file import read_classification

    found = read_classification(path, file, encoding)
    if survey.scratch.is_dir():
        with suppress(OSError):
            write_atomically(kept, json.dumps(found.model_dump() | {"labels": found.labels}).encode())
    return found


def invalid_settings(error: ValidationError, file: str, text: str = "") -> InputError:
    """Each key at fault with its cause and remedy, and its line in the file's `text`."""
    # A value that fits none of its allowed types fails once for each: the closest fit says most.
    found = sorted(error.errors(), key=lambda each: each["type"] in ("dict_type", "missing"))
    explained = {key: (cause, remedy) for key, cause, remedy in map(_explain, reversed(found))}
    problems = [
        Problem(file, f"{key} {cause}", remedy, _line_of(key, text))
        for key, (cause, remedy) in explained.items()
        if not any(other.startswith(f"{key}.") for other in explained)
    ]
    return InputError(*sorted(problems, key=lambda problem: problem.lines))


def required_file(found: Found, pattern: str, period: str) -> Path:
    if period not in found.files:
        raise InputError(found.conflicts.get(period) or missing_file(pattern, period))
    return found.files[period]


def missing_file(pattern: str, period: str) -> Problem:
    return Problem(pattern.replace("{period}", period), "there is no such file", "Add it, then run again.")


def _with_plain_paths(given: dict[str, Any], path: Path, text: str) -> dict[str, Any]:
    """Paths as Windows spells them work everywhere. Those that cannot be meant are refused."""
    sections = {"": given} | {f"{name}.": each for name, each in given.items() if isinstance(each, dict)}
    problems = []
    for prefix, section in sections.items():
        for key in (key for key in _PATH_KEYS if isinstance(section.get(key), str)):
            # A store that was made under the name as it stands has the history in it.
            if key == "store" and os.path.isfile(path.parent / section[key]):  # noqa: PTH113, since Path raises on a bad name
                continue
            if fault := _fault_in_path(section[key]):
                cause, remedy = f"{prefix}{key} {fault[0]}", fault[1]
                problems.append(Problem(path.name, cause, remedy, _line_of(prefix + key, text)))
            section[key] = section[key].replace("\\", "/")
    raise_any(problems)
    return given


def _fault_in_path(path: str) -> tuple[str, str] | None:
    if control := re.search(r"[\x00-\x1f]", path):
        what = {"\t": "a tab", "\n": "a line break"}.get(control[0], "a control character")
        remedy = "A backslash between double quotes does that, as in \\t. Write the path with /."
        return f"has {what} in it", remedy
    if os.name != "nt" and re.match(r"[A-Za-z]:[\\/]|\\\\", path):
        return "names a Windows drive or share", "Give the path on this machine, or from the survey's folder."
    return None


def _decode(path: Path) -> str:
    raw = path.read_bytes()
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return re.sub(r"\r\n?", "\n", raw.decode("utf-16" if wide else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            Problem(path.name, "this is not UTF-8", "Save the file as UTF-8.", (line,))
        ) from None


def _explain(error: ErrorDetails) -> tuple[str, str, str]:
    """The key at fault, the cause and the remedy."""
    path, model = _walk(error["loc"])
    key, context = ".".join(path), error.get("ctx", {})
    if isinstance(conflict := context.get("error"), Conflict):
        return ".".join(filter(None, (key, conflict.key))), conflict.cause, conflict.remedy
    if error["type"] == "extra_forbidden":
        homes = [name for name, section in _sections(Settings).items() if path[-1] in section.model_fields]
        homes = [f"under [{home}]" for home in homes] + ["above the first section"] * (
            path[-1] in Settings.model_fields
        )
        remedy = f"It belongs {' or '.join(homes)}." if homes else nearest(path[-1], model.model_fields)
        return key, "is not a setting", remedy
    if error["type"] == "missing":
        return key, "is missing or incomplete", "Add it: docs/reference/settings.md describes every setting."
    shown = "" if isinstance(error["input"], dict) or key in _SECRETS else f" {error['input']!r}"
    if key == "name":
        return key, f"cannot be{shown}", "Use up to 100 letters, digits, spaces and hyphens."
    remedy = error["msg"].replace("Value error, ", "It is wrong: ").replace("Input", "It")
    remedy = remedy.replace("a valid integer", "a whole number").replace("a valid tuple", "a list")
    return key, f"cannot be{shown or ' that'}", f"{remedy}."


def _walk(location: tuple[int | str, ...]) -> tuple[list[str], type[BaseModel]]:
    """The key's parts without pydantic's names for types, and the section that holds the key."""
    model: type[BaseModel] = Settings
    for depth, part in enumerate(location):
        if part not in (sections := _sections(model)):
            inner = location[depth + 1 :]
            label = [str(inner[-1])] if len(inner) > 1 and isinstance(inner[-1], str) else []
            return [*map(str, location[: depth + 1]), *label], model
        model = sections[str(part)]
    return list(map(str, location)), model


def _sections(model: type[BaseModel]) -> dict[str, type[BaseModel]]:
    # An optional section is annotated `Section | None`.
    kinds: dict[str, Any] = {
        name: (*get_args(field.annotation), field.annotation)[0] for name, field in model.model_fields.items()
    }
    return {
        name: kind for name, kind in kinds.items() if isinstance(kind, type) and issubclass(kind, BaseModel)
    }


def _line_of(key: str, text: str) -> tuple[int, ...]:
    """The line that sets the key, or else the one that comes closest."""
    section, best, line = "", "", 0
    for number, content in enumerate(text.splitlines(), start=1):
        if header := re.match(r"\s*\[([^\]]+)\]", content):
            name = header[1].strip()
            section = f"{name}."
        elif assignment := re.match(r"\s*([^#=]+?)\s*=", content):
            name = section + assignment[1].strip("\"'")
        else:
            continue
        if f"{key}.".startswith(f"{name}.") and len(name) > len(best):
            best, line = name, number
    return (line,) if line else ()
