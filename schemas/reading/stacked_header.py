"""Headers of several rows, such as `employees` over `Men`, `Women` and `Total`.

A row joins the header only on evidence that it is no unit. One that stays out is judged as a unit, and is
refused for its blank id or its words in place of numbers.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from occasio.schemas.reading.names import Heading, aliases, loose
from occasio.schemas.reading.source import Source
from occasio.schemas.reading.words import MISSING

Rows = dict[int, list[str]]
"""The first rows of a file, by line."""

MOST_ROWS = 5
_ROWS_COMPARED = 30
_NUMBER = re.compile(r"[-+(]?\W?\d[\d.,' \xa0]*[%)]?")
_PERIOD = re.compile(r"(?:19|20)\d\d(?:[-/ ]?[QMK]?\d\d?){0,2}", re.IGNORECASE)


class Merge(NamedTuple):
    """A merged range of cells, by line and by position in the row, with both ends included."""

    first_line: int
    left: int
    last_line: int
    right: int


def filled_in(cells: Sequence[str]) -> set[int]:
    return {position for position, cell in enumerate(cells) if cell.strip()}


@dataclass(frozen=True)
class Stack:
    rows: Rows
    merged: Sequence[Merge]
    source: Source

    def header_over(self, line: int) -> int:
        """The first wide row is the first unit, if the rows above name all its columns between them."""
        counted = self._columns_with_digits(line)
        worded = [place for place in counted if _is_word(self._cell(line, place))]
        if worded and 2 * len(worded) >= len(counted):
            return line
        unnamed = filled_in(self.rows[line])
        for upper in self._neighbours(line, -1):
            unnamed -= filled_in(self.rows[upper])
            if not unnamed:
                # A title covers the first column too, but names no other.
                beneath = [each for each in self.rows if upper <= each < line]
                groups = len(filled_in(self.rows[upper])) > 1 and len(beneath) > 1
                return upper if groups else line
        return line

    def lines_around(self, line: int) -> list[int]:
        """The lines of the header that has a row at `line`."""
        if stated := self.source.format.header_rows:
            lines = [line, *self._neighbours(line, 1)][:stated]
            if not any(self._could_be_unit([line], lower) for lower in lines[1:]):
                return lines
        candidates = [self._lines_from(top) for top in (*reversed(self._neighbours(line, -1)), line)]
        return next(
            lines
            for lines in candidates
            if lines[0] == line or (line in lines and len(filled_in(self.rows[lines[0]])) > 1)
            if lines[0] == line or not self._cell(line, self._key(lines[:1])) or self._is_merged_into(line)
        )

    def names(self, lines: list[int]) -> tuple[list[str], list[Heading]]:
        """Each column's name, and all the cells above it.

        Group names over a complete row of names are only used where that row does not tell columns apart.
        """
        own = self._headings(lines)
        headings = self._headings([*self._group_rows(lines[0]), *lines])
        names = [" ".join(heading) for heading in own]
        counts = Counter(names)
        unclear = [not name or counts[name] > 1 or bool(_PERIOD.fullmatch(name)) for name in names]
        return [" ".join(headings[i]) if unclear[i] else name for i, name in enumerate(names)], headings

    def _lines_from(self, top: int) -> list[int]:
        lines = [top]
        for lower in self._neighbours(top, 1):
            if not self._continues(lines, lower):
                break
            lines.append(lower)
        return lines

    def _continues(self, lines: list[int], lower: int) -> bool:
        if any(m.first_line in lines and m.last_line >= lower for m in self.merged):
            return not self._could_be_unit(lines, lower)
        if self._could_be_unit(lines, lower) or self._has_amounts(lower):
            return False
        if self._is_asked_for(lines, lower):
            return True
        counted = self._columns_with_digits(lower)
        if self._tells_columns_apart(lines, lower):
            return not self._own_key(lines, lower) or self._labels_every_number(lower, counted)
        # Names that run over two full rows. Once the settings name the columns, they ask for the second.
        return (
            not self.source.columns
            and len(counted) > 1
            and self._key(lines) in counted
            and all(_is_word(self._cell(lower, place)) for place in counted)
        )

    def _could_be_unit(self, lines: list[int], lower: int) -> bool:
        """Whether the row has what may be an id. Words over two columns of numbers speak against that."""
        if not (cell := self._own_key(lines, lower)):
            return False
        counted = self._columns_with_digits(lower)
        if self._key(lines) in counted:
            return bool(re.search(r"\d", cell))
        return not self._labels_every_number(lower, counted)

    def _own_key(self, lines: list[int], lower: int) -> str:
        """What the row has in the id's place, unless that only repeats the name above."""
        key = self._key(lines)
        cell = self._cell(lower, key)
        return "" if cell == self._cell(lines[0], key) else cell

    def _labels_every_number(self, line: int, counted: list[int]) -> bool:
        labels = [self._cell(line, place) for place in counted if self._is_label(line, place)]
        return len(labels) == len(counted) and len(set(labels)) > 1

    def _has_amounts(self, line: int) -> bool:
        return any(
            _NUMBER.fullmatch(self._cell(line, place)) and not self._is_label(line, place)
            for place in filled_in(self.rows[line])
        )

    def _is_label(self, line: int, place: int) -> bool:
        """A word, or a period over a column that holds other things."""
        cell = self._cell(line, place)
        if _PERIOD.fullmatch(cell):
            return not all(map(_PERIOD.fullmatch, self._values(line, place)))
        return _is_word(cell)

    def _tells_columns_apart(self, lines: list[int], lower: int) -> bool:
        """Whether the row has different cells under a name that is repeated, or that spans blanks."""
        before, after = self._headings(lines, beneath=lower), self._headings([*lines, lower])
        places = [place for place in filled_in(self.rows[lower]) if place < len(before)]
        return len({after[place] for place in places}) > len({before[place] for place in places})

    def _is_asked_for(self, lines: list[int], lower: int) -> bool:
        wanted = {loose(name) for name in self.source.columns if name not in self.source.optional}
        before, after = (
            wanted & {alias for heading in self._headings(each) for alias in aliases(heading)}
            for each in (lines, [*lines, lower])
        )
        return len(after) > len(before)

    def _is_merged_into(self, line: int) -> bool:
        return any(m.first_line < line <= m.last_line for m in self.merged)

    def _group_rows(self, line: int) -> list[int]:
        """The rows over a header that name groups of columns. A title has the first cell alone."""
        groups: list[int] = []
        for upper in self._neighbours(line, -1):
            places = filled_in(self.rows[upper])
            if places <= {0} or self._has_amounts(upper) or self._cell(upper, min(places)).endswith(":"):
                break
            groups.insert(0, upper)
        return groups

    def _headings(self, lines: list[int], beneath: int | None = None) -> list[Heading]:
        """A cell serves the columns that it is merged over, or else those up to the next cell in its row."""
        every = [*lines, *([] if beneath is None else [beneath])]
        headings: list[Heading] = [()] * max(len(self.rows[line]) for line in every)
        for depth, line in enumerate(lines):
            named_lower = set[int]().union(*(filled_in(self.rows[each]) for each in every[depth + 1 :]))
            spans = self._merged_over(line, every[-1])
            parents, carried = list(headings), ""
            for place, parent in enumerate(parents):
                spills = place in named_lower and parent == parents[place - 1] and not spans
                carried = self._cell(line, place) or spans.get(place) or (carried if spills else "")
                if carried and carried not in parent[-1:]:
                    headings[place] = (*parent, carried)
        return headings

    def _merged_over(self, line: int, last_line: int) -> dict[int, str]:
        """The text of the merged cells in a row, for each column that holds values."""
        return {
            place: self._cell(line, merge.left)
            for merge in self.merged
            if merge.first_line == line and merge.right > merge.left
            for place in range(merge.left, min(merge.right + 1, len(self.rows[line])))
            if self._values(last_line, place)
        }

    def _key(self, lines: list[int]) -> int:
        """The position of the id, or else of the first column that has a name."""
        cells = self.rows[lines[0]]
        ids = {loose(name) for name, kind in self.source.columns.items() if kind == "id"}
        named = (place for place, cell in enumerate(cells) if loose(cell) in ids)
        return next(named, min(filled_in(cells), default=0))

    def _columns_with_digits(self, line: int) -> list[int]:
        """Those whose values under `line` nearly all have a digit."""
        width = max(map(len, self.rows.values()))
        columns = ((place, self._values(line, place)) for place in range(width))
        return [
            place
            for place, values in columns
            if len(values) > 1 and sum(bool(re.search(r"\d", each)) for each in values) >= 0.75 * len(values)
        ]

    def _values(self, line: int, place: int) -> list[str]:
        cells = (self._cell(lower, place) for lower in range(line + 1, line + _ROWS_COMPARED))
        return [cell for cell in cells if cell and cell.lower() not in MISSING]

    def _neighbours(self, line: int, step: int) -> list[int]:
        """The filled rows that adjoin a line, upwards or downwards, nearest first."""
        lines, found = list(self.rows), []
        for each in lines[lines.index(line) :: step][1:MOST_ROWS]:
            if not filled_in(self.rows[each]):
                break
            found.append(each)
        return found

    def _cell(self, line: int, place: int) -> str:
        cells = self.rows.get(line, ())
        cell = cells[place].strip() if place < len(cells) else ""
        # What pandas writes where a header has a gap.
        return "" if re.fullmatch(r"Unnamed: \d+_level_\d", cell) else cell


def _is_word(cell: str) -> bool:
    return (
        bool(re.search(r"[^\W\d_]{2}", cell)) and not re.search(r"\d", cell) and cell.lower() not in MISSING
    )
