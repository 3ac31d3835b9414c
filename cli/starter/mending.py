"""Reads past a frame's faults, by trying the settings that their messages name."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from occasio.schemas.errors import InputError, Problem
from occasio.schemas.file_format import FileFormat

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
    for key, proposed in re.findall(r'frame\.format\.(\w+)(?:, perhaps to "(.+?)")?', problem.remedy):
        if key == "missing" and (spellings := marks(file_format)):
            yield Mend(key, spellings, "if these mark withheld or missing values")
        elif key == "encoding" and proposed:
            yield Mend(key, proposed, "if the accented letters then look right")
        elif key in _TRIED and not (key == "decimal" and file_format.thousands):
            yield Mend(key, *_TRIED[key])
