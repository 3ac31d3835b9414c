"""Reading a frame before any column is named, and past its faults by the settings that they name."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, TypeVar

from occasio.cli.starter.profiles import Profile, profiles_of
from occasio.cli.starter.ranking import Candidate, Choice, choose_id, choose_size
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.file_format import FileFormat
from occasio.schemas.findings import counted
from occasio.schemas.reading.table import Table, read_table

_SHEETS_TRIED = 6


@dataclass(frozen=True)
class Look:
    table: Table
    columns: list[Profile]


def look_at(frame: Path, file_format: Mapping[str, object]) -> Look:
    outcome = attempt(
        lambda settings: read_table(frame, {}, file_format=settings, name=str(frame)), file_format
    )
    if outcome.result is None:
        raise InputError(*outcome.problems)
    return Look(outcome.result, profiles_of(outcome.result))


def choose_sheet(frame: Path, fullest: Look, file_format: Mapping[str, object]) -> tuple[Look, Choice]:
    """The sheet with an id, a size and the most units: notes and lists of codes can be longer."""
    first, *others = fullest.table.sheets
    looks = {first: fullest}
    for sheet in others[: _SHEETS_TRIED - 1]:
        with suppress(InputError):
            looks[sheet] = look_at(frame, {**file_format, "sheet": sheet})
    merits = {sheet: _merit(look) for sheet, look in looks.items()}
    best, *rest = sorted(looks, key=lambda sheet: merits[sheet], reverse=True)
    candidates = tuple(
        Candidate(sheet, merits[sheet], counted(looks[sheet].table.data.height, "row"))
        for sheet in (best, *rest)
    )
    is_tied = rest and merits[rest[0]] == merits[best]
    return looks[best], Choice((best,), candidates, f"{rest[0]} holds such a table too" if is_tied else "")


def _merit(look: Look) -> int:
    if not look.columns:
        return -1
    unit = choose_id(look.columns)
    size = choose_size([column for column in look.columns if column.name != unit.name])
    has_id = bool(unit.candidates) and not unit.candidates[0].doubt
    return 2 * has_id + bool(size.chosen)


def check_is_table(look: Look, frame: Path) -> None:
    """Refuses what no settings could make a frame of."""
    table, remedy = look.table, "Give the file a first row that names its columns."
    if table.data.is_empty():
        raise InputError(Problem(str(frame), "the frame has no units", "Export it again."))
    if len(look.columns) == 1 and look.columns[0].share(r"\S  +\S") > 0.5:
        cause = "the file seems to be fixed-width text without names over its columns"
        raise InputError(Problem(str(frame), cause, "Export it as CSV, with a header."))
    with_digits = [column for column in look.columns if column.share("[0-9]") > 0.9]
    # Numbers may name the later columns, as months do, but not the first.
    like_values = [_is_named_like_a_value(column) for column in with_digits]
    if not look.columns or (like_values and like_values[0] and sum(like_values) > len(like_values) / 2):
        line = table.detected.get("header line")
        raise InputError(
            Problem(str(frame), "the header looks like a unit", remedy, (int(line),) if line else ())
        )


def _is_named_like_a_value(column: Profile) -> bool:
    """A year may well name a column."""
    shape = re.sub("[0-9]+", "0", column.name)
    is_like = "0" in shape and shape in column.sample.str.replace_all("[0-9]+", "0")
    is_like |= bool(re.match("0[0-9]{2}|[0-9]{5}", column.name)) and column.share("^[0-9]{3}") > 0.9
    return is_like and (column.are_years or not re.fullmatch(r"(19|20)\d\d(-\d\d){0,2}", column.name))


Result = TypeVar("Result")

# What is tried for each key under [frame.format], and the other choice where there is one.
_TRIED: dict[str, tuple[object, str]] = {
    "decimal": (",", 'or "."'),
    "thousands": ("", 'or "." if it separates thousands'),
    "percent": ("fraction", 'or "points"'),
    "brackets": ("footnote", 'or "negative"'),
    "total_row": ("drop", 'or "keep" if the row is a unit'),
    "ragged_rows": ("accept", "if the values stand in the right columns"),
    "similar_codes": ("merge", 'or "keep"'),
    "quote": ("", "if the file does not quote its fields"),
}


@dataclass(frozen=True)
class Mend:
    key: str
    value: object
    remark: str


@dataclass
class Attempt(Generic[Result]):
    result: Result | None = None
    """What came of reading with all the mends; None if faults remain."""
    mends: list[Mend] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)


def attempt(
    read: Callable[[FileFormat], Result],
    given: Mapping[str, object],
    marks: Callable[[FileFormat], list[str]] = lambda _: [],
) -> Attempt[Result]:
    """`marks` lists the spellings that may stand for a withheld value."""
    outcome = Attempt[Result]()
    while True:
        settings = {**given, **{mend.key: mend.value for mend in outcome.mends}}
        file_format = FileFormat.model_validate(settings)
        try:
            outcome.result = read(file_format)
        except InputError as error:
            outcome.problems += [problem for problem in error.problems if problem not in outcome.problems]
            found = {m.key: m for problem in error.problems for m in _mends(problem, file_format, marks)}
            if fresh := [mend for key, mend in found.items() if key not in settings]:
                outcome.mends += fresh
                continue
        return outcome


def _mends(
    problem: Problem, file_format: FileFormat, marks: Callable[[FileFormat], list[str]]
) -> Iterator[Mend]:
    for key in re.findall(r"frame\.format\.(\w+)", problem.remedy):
        if key == "missing" and (spellings := marks(file_format)):
            yield Mend(key, spellings, "if these mark withheld or missing values")
        elif key in _TRIED and not (key == "decimal" and file_format.thousands):
            yield Mend(key, *_TRIED[key])
