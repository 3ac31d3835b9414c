"""A frame file as it reads before any column is named."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from occasio.cli.starter.mending import attempt
from occasio.cli.starter.profiles import Profile, profiles_of
from occasio.cli.starter.ranking import Candidate, Choice, choose_id, choose_size
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import counted
from occasio.schemas.reading import Table, read_table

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
