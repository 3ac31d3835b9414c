"""What every step of the reader shares: the request, the findings so far and the cells."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Literal

import polars as pl

from occasio.schemas.errors import InputError, Problem
from occasio.schemas.file_format import FileFormat
from occasio.schemas.reading.text import COLUMN, streamed

Kind = Literal["id", "code", "number", "flag", "status", "date", "text"]
"""Free text is only found by its name, and meets none of the checks on ids and codes."""

STILL_COPYING = "It may still be being copied: try again when it is complete, or export it again."


@dataclass(frozen=True)
class Source:
    name: str
    columns: Mapping[str, Kind]
    optional: frozenset[str]
    format: FileFormat
    setting: str
    detected: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    proved_marks: dict[str, set[str]] = field(default_factory=dict)
    """By column, the decimal marks that its top proves. Every other column of numbers asks for them."""

    def refusal(
        self, cause: str, remedy: str, *, lines: pl.Series | int | None = None, evidence: str = ""
    ) -> InputError:
        at = pl.Series([lines] if isinstance(lines, int) else lines)
        shown = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in evidence[:200])
        return InputError(Problem(self.name, cause, remedy, tuple(at.head(6)), len(at), shown))

    def refuse_rows(self, rows: pl.Series, values: pl.Series, grid: "Grid", cause: str, remedy: str) -> None:
        """Refuses the file if any of `rows` is marked, and quotes the first of their `values`."""
        if rows.any():
            first = str(values.filter(rows)[0])
            raise self.refusal(cause, remedy, lines=grid.lines.filter(rows), evidence=first)

    def damaged(self, what: str, evidence: str = "") -> InputError:
        return self.refusal(f"the {what} is cut short or damaged", STILL_COPYING, evidence=evidence)

    def locked(self, what: str) -> InputError:
        return self.refusal(f"the {what} is protected by a password", "Save a copy without one.")

    @contextmanager
    def parsing(self, what: str) -> Iterator[None]:
        """Around a library that parses bytes in memory, where any failure is the file's."""
        try:
            yield
        except (InputError, MemoryError, ImportError):
            raise
        except BaseException as error:
            # Each Rust library has its own PanicException, and none of them is an Exception.
            if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
                raise
            # The library's message may quote the file, so it is kept out of the traceback.
            raise self.damaged(what, str(error)) from None


@dataclass(frozen=True)
class Grid:
    """The cells under the header, before they are given a meaning."""

    cells: pl.DataFrame
    """Text, apart from the typed columns of Parquet, SAS, Stata and SPSS files."""
    lines: pl.Series
    header: tuple[str, ...] = ()
    """As the file spells it."""
    numbers: Mapping[str, pl.Series] = field(default_factory=dict)
    """A workbook's numeric cells, whose decimal mark is not in doubt."""
    field_counts: pl.Series | None = None
    """How many fields each row of a text file has, unless all have as many as the header."""
    usual_decimal: str | None = None
    """The decimal mark that goes with the file's delimiter or format."""
    headings: tuple[str, ...] = ()
    """All that stands over each column, in a header of several rows."""
    displayed: Mapping[str, pl.Series] = field(default_factory=dict)
    """A workbook's numbers as they are shown, where their format adds zeros."""
    sheets: tuple[str, ...] = ()
    """A workbook's sheets that hold anything: the one that was read, and then the fullest."""

    _unusual: dict[str, pl.Series] = field(default_factory=dict, init=False)

    def unusual_ids(self, name: str) -> pl.Series:
        """The values of a text column that are not plain serial numbers: only they need a closer look."""
        if name not in self._unusual:
            ids = self.cells[name]
            if ids.head(100).cast(pl.UInt64, strict=False).has_nulls():
                rows = streamed(ids, ~COLUMN.str.contains("^[A-Za-z_-]*[0-9][0-9A-Za-z_-]*$"))
            else:
                # Parsing a number takes half the time that a pattern does.
                rows = ids.cast(pl.UInt64, strict=False).is_null()
            self._unusual[name] = ids.filter(rows).drop_nulls()
        return self._unusual[name]

    def keep(self, rows: pl.Series) -> "Grid":
        return replace(
            self,
            cells=self.cells.filter(rows),
            lines=self.lines.filter(rows),
            numbers={name: values.filter(rows) for name, values in self.numbers.items()},
            displayed={name: values.filter(rows) for name, values in self.displayed.items()},
            field_counts=None if self.field_counts is None else self.field_counts.filter(rows),
        )


def numbered(first: int, count: int) -> pl.Series:
    return pl.int_range(first, first + count, dtype=pl.Int64, eager=True).alias("line")
