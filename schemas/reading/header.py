"""Finds the header among the first rows."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from occasio.schemas.reading.names import Heading, aliases, loose, name_columns
from occasio.schemas.reading.source import Source
from occasio.schemas.reading.stacked_header import Merge, Rows, Stack, filled_in

HEAD_ROWS = 200


@dataclass(frozen=True)
class Header:
    first_line: int
    line: int
    """Of its last row, which the units follow."""
    cells: list[str]
    """Each column's name."""
    headings: list[Heading]
    matches: int
    """How many of the wanted columns it names."""

    def holds(self, names: Sequence[str]) -> bool:
        return {loose(name) for name in names} <= _known_as(self.headings)


def find_header(rows: Rows, source: Source, merged: Sequence[Merge] = ()) -> Header | None:
    """The row that names most of the wanted columns, or else the first that is as wide as the table.

    The rows next to it that belong to the header are joined to it.
    """
    wanted = {loose(name) for name in source.columns}
    filled = {line: count for line, cells in rows.items() if (count := len(filled_in(cells)))}
    if not filled:
        return None
    matches = {line: len(wanted and wanted & {loose(cell) for cell in rows[line]}) for line in filled}
    most, stack = max(matches.values()), Stack(rows, merged, source)
    line = source.format.header_line
    if line is None or matches.get(line) != most:
        line = (
            max(filled, key=lambda line: (matches[line], filled[line]))
            if most
            else stack.header_over(_first_wide(rows, filled))
        )
    lines = stack.lines_around(line)
    cells, headings = stack.names(lines)
    return Header(lines[0], lines[-1], cells, headings, len(wanted and wanted & _known_as(headings)))


def accept_header(header: Header, rows: Rows, source: Source) -> list[str]:
    """Records where the header was, and gives the columns their names."""
    line = header.first_line
    names = name_columns(header.cells, source, line, header.headings)
    source.detected["header line"] = str(line)
    if header.line > line:
        source.detected["header rows"] = str(sum(line <= each <= header.line for each in rows))
        source.notes.append(f"Lines {line} to {header.line} were read as the header.")
    above = [cells for each, cells in rows.items() if each < line and filled_in(cells)]
    ids = [i for i, name in enumerate(names) if source.columns.get(name) == "id"]
    if ids and source.format.header_line != line and _is_under_units(header, rows, ids[0]):
        raise source.refusal(
            "the header stands below rows that look like units, as after sorting a sheet",
            f"Move it to the top, or set {source.setting}.header_line = {line} to skip those rows.",
            lines=line,
        )
    if above:
        source.detected["title rows"] = str(len(above))
    return names


def _known_as(headings: Sequence[Heading]) -> set[str]:
    return {alias for heading in headings for alias in aliases(heading)}


def _first_wide(rows: Rows, filled: dict[int, int]) -> int:
    counts = Counter(filled.values())
    usual = max(counts, key=lambda count: (counts[count] * count, count))
    wide = [line for line, count in filled.items() if count >= usual]
    # A data frame's index has no name, which leaves the header one short.
    before = rows.get(wide[0] - 1, [])
    if usual > 2 and len(filled_in(before)) == usual - 1 and not before[0].strip():
        return wide[0] - 1
    return wide[0]


def _is_under_units(header: Header, rows: Rows, id_position: int) -> bool:
    above = [rows.get(header.first_line - step, []) for step in (1, 2)]
    return all(
        len(cells) > id_position
        and re.fullmatch(r"[\w-]*\d[\w-]*", cells[id_position].strip())
        and len(filled_in(cells)) > len(filled_in(header.cells)) / 2
        for cells in above
    )
