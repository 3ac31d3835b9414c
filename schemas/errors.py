"""Errors and warnings about users' files, with unit-level details kept apart from the rest."""

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Problem:
    """One thing wrong with one file.

    `cause` and `remedy` may reach Prefect, so they never quote a file's contents: `evidence` does.
    """

    file: str
    cause: str
    remedy: str = ""
    lines: tuple[int, ...] = ()
    """The first lines at fault, as an editor or a spreadsheet numbers them."""
    count: int = 0
    """How many rows are at fault, if more than `lines` lists."""
    evidence: str = field(default="", repr=False)

    def describe(self, *, confidential: bool) -> str:
        place = f"{self.file}, line {self.lines[0]}" if self.lines else self.file
        text = f"{place}: {self.cause}" if place else self.cause
        if confidential and self.evidence:
            text += f": {self.evidence}"
        if (more := max(self.count, len(self.lines)) - 1) > 0:
            shown = ", ".join(f"line {line}" for line in self.lines[1:6])
            rest = ", ..." if more > len(self.lines[1:6]) else ""
            listing = f": {shown}{rest}" if shown else ""
            text += f" (and in {more:,} more row{'s' if more > 1 else ''}{listing})"
        return f"{text}. {self.remedy}".rstrip()


class OccasioError(Exception):
    """A failure with a message for the user. `str(error)` is free of unit-level data."""

    exit_status = 1

    @property
    def details(self) -> str:
        """The full message, for the terminal and the survey's folder."""
        return str(self)


class InputError(OccasioError):
    """Bad settings, arguments or data. Trying again does not help.

    Its message gives each fault's place, cause and remedy, and quotes no unit. `details` adds the values.

    Parameters
    ----------
    *problems
        One for each fault.

    Examples
    --------
    >>> from occasio.api import InputError, RotatingSample
    >>> try:
    ...     RotatingSample(sample_size=100, rate=25)
    ... except InputError as error:
    ...     print(error.details)
    RotatingSample: rotation.rate cannot be 25. It should be less than or equal to 1.
    """

    exit_status = 2

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return _join(self.problems, confidential=False)

    @property
    def details(self) -> str:
        return _join(self.problems, confidential=True)


class TransientError(OccasioError):
    """A lock, a file still being written or another fault that may be gone in a moment."""


def raise_any(problems: Iterable[Problem]) -> None:
    if found := list(problems):
        raise InputError(*found)


def _join(problems: Iterable[Problem], *, confidential: bool) -> str:
    return "\n".join(problem.describe(confidential=confidential) for problem in problems)
