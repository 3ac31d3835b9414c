"""Finds the header among the first rows, and matches its names to the wanted columns."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from occasio.schemas.errors import InputError, Problem
from occasio.schemas.reading.source import Source

HEAD_ROWS = 200
UNNAMED = "\0"
"""Starts the working name of a column that has none."""

INVISIBLE = "\u200b"

Rows = dict[int, list[str]]
"""The first rows of a file, by line."""


@dataclass(frozen=True)
class Header:
    line: int
    cells: list[str]
    matches: int
    """How many of the wanted columns it names."""

    def holds(self, names: Sequence[str]) -> bool:
        return {_loose(name) for name in names} <= {_loose(cell) for cell in self.cells}


def find_header(rows: Rows, source: Source) -> Header | None:
    """The row that names most of the wanted columns, or else the first that is as wide as the table."""
    wanted = {_loose(name) for name in source.columns}
    filled = {line: count for line, cells in rows.items() if (count := _filled(cells))}
    if not filled:
        return None
    matches = {line: len(wanted and wanted & {_loose(cell) for cell in rows[line]}) for line in filled}
    most = max(matches.values())
    line = source.format.header_line
    if line is None or matches.get(line) != most:
        line = (
            max(filled, key=lambda line: (matches[line], filled[line])) if most else _first_wide(rows, filled)
        )
    return Header(line, rows[line], most)


def accept_header(header: Header, rows: Rows, source: Source) -> list[str]:
    """Records where the header was, and gives the columns their names."""
    names = name_columns(header.cells, source, header.line)
    source.detected["header line"] = str(header.line)
    above = [cells for line, cells in rows.items() if line < header.line and _filled(cells)]
    ids = [i for i, name in enumerate(names) if source.columns.get(name) == "id"]
    if ids and source.format.header_line != header.line and _is_under_units(header, rows, ids[0]):
        raise source.refusal(
            "the header stands below rows that look like units, as after sorting a sheet",
            f"Move it to the top, or set {source.setting}.header_line = {header.line} to skip those rows.",
            lines=header.line,
        )
    if above:
        source.detected["title rows"] = str(len(above))
    return names


def name_columns(cells: Sequence[str], source: Source, line: int | None = None) -> list[str]:
    """Distinct names: the settings' spelling for the wanted columns, and the file's for the rest."""
    cells = [_tidy(cell) for cell in cells]
    found = _match(cells, source, line)
    taken = {name.casefold() for name in source.columns}
    names = []
    for position, cell in enumerate(cells):
        name, copy = cell or f"{UNNAMED}{position + 1}", 1
        while position not in found and name.casefold() in taken:
            copy += 1
            name = f"{cell}_{copy}"
        taken.add(name.casefold())
        names.append(found.get(position, working_name(name)))
    return names


def working_name(name: str) -> str:
    """Polars takes `*` and `^a$` for patterns, so they carry an invisible mark until the table is done."""
    return name + INVISIBLE if re.fullmatch(r"\*|\^.*\$", name) else name


def _match(cells: list[str], source: Source, line: int | None) -> dict[int, str]:
    found: dict[int, str] = {}
    for spelling in (_tidy, _folded, _loose):
        keys = [spelling(cell) for cell in cells]
        for name in source.columns:
            places = [i for i, key in enumerate(keys) if key == spelling(name) and i not in found]
            if name in found.values() or not places:
                continue
            if len(places) > 1:
                cause = f"columns {places[0] + 1} and {places[1] + 1} are both called {name}"
                raise source.refusal(cause, "Rename or remove one of them.", lines=line)
            found[places[0]] = name

    spare = {_loose(cell): cell for i, cell in enumerate(cells) if cell and i not in found}
    problems = []
    for name in (name for name in source.columns if name not in found.values()):
        if name not in source.optional:
            problems.append(_absent(name, spare, source, anything_found=bool(found)))
        elif get_close_matches(_loose(name), spare, cutoff=0.8):
            source.notes.append(f"There is no column {name}, but one with a similar name, which is not used.")
    if problems:
        raise InputError(*problems)
    return found


def _absent(name: str, spare: dict[str, str], source: Source, *, anything_found: bool) -> Problem:
    if nearest := get_close_matches(_loose(name), spare, n=1, cutoff=0.5):
        evidence = f"the nearest is {spare[nearest[0]][:80]!r}"
    else:
        shown = ", ".join(repr(cell[:40]) for cell in list(spare.values())[:12])
        evidence = shown and f"the other columns are {shown}"
    remedy = "Correct the header, or the column's name in the settings."
    if not anything_found:
        remedy += f" If the header was not found, set {source.setting}.header_line or .delimiter."
    return Problem(source.name, f"there is no column {name}", remedy, evidence=evidence)


def _first_wide(rows: Rows, filled: dict[int, int]) -> int:
    counts = Counter(filled.values())
    usual = max(counts, key=lambda count: (counts[count] * count, count))
    wide = [line for line, count in filled.items() if count >= usual]
    # A data frame's index has no name, which leaves the header one short.
    before = rows.get(wide[0] - 1, [])
    if usual > 2 and _filled(before) == usual - 1 and not before[0].strip():
        return wide[0] - 1
    return wide[0]


def _is_under_units(header: Header, rows: Rows, id_position: int) -> bool:
    above = [rows.get(header.line - step, []) for step in (1, 2)]
    return all(
        len(cells) > id_position
        and re.fullmatch(r"[\w-]*\d[\w-]*", cells[id_position].strip())
        and _filled(cells) > _filled(header.cells) / 2
        for cells in above
    )


def _filled(cells: list[str]) -> int:
    return sum(1 for cell in cells if cell.strip())


def _tidy(cell: str) -> str:
    visible = re.sub("[\0\ufeff\u200b]", "", unicodedata.normalize("NFC", cell))
    return re.sub(r"^'('*\s*[=+\-@])", r"\1", " ".join(visible.split()))


def _folded(cell: str) -> str:
    return unicodedata.normalize("NFKC", _tidy(cell)).casefold()


def _loose(cell: str) -> str:
    """Makes `Unit ID`, `unit-id` and `# unit_id` agree."""
    return re.sub(r"[\s_.\-]+", "", _folded(cell).lstrip("#")) or cell
