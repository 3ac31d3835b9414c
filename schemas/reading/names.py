"""Matches the names in a header to the wanted columns."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

from occasio.schemas.errors import InputError, Problem
from occasio.schemas.reading.source import Source

UNNAMED = "\0"
"""Starts the working name of a column that has none."""

INVISIBLE = "\u200b"

Heading = tuple[str, ...]
"""The filled cells above one column, from the top down."""


def name_columns(
    cells: Sequence[str], source: Source, line: int | None = None, headings: Sequence[Heading] = ()
) -> list[str]:
    """Distinct names: the settings' spelling for the wanted columns, and the file's for the rest."""
    cells = [_tidy(cell) for cell in cells]
    found = _match(cells, headings, source, line)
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


def loose(cell: str) -> str:
    """Makes `Unit ID`, `unit-id` and `# unit_id` agree, and a date with its midnight."""
    if cell.isascii() and cell.isalnum():
        return cell.lower()
    return re.sub(r"[\s_.\-]+", "", _folded(cell).lstrip("#").removesuffix(" 00:00:00")) or cell


def aliases(heading: Heading) -> set[str]:
    """What a column may be called: any run of the cells above it."""
    ends = range(len(heading) + 1)
    return {loose(" ".join(heading[start:stop])) for start in ends for stop in ends[start + 1 :]}


def _match(cells: list[str], headings: Sequence[Heading], source: Source, line: int | None) -> dict[int, str]:
    found: dict[int, str] = {}
    for spelling in (_tidy, _folded, loose):
        keys = [spelling(cell) for cell in cells]
        for name in source.columns:
            places = [i for i, key in enumerate(keys) if key == spelling(name) and i not in found]
            if name in found.values() or not places:
                continue
            if len(places) > 1:
                cause = f"columns {places[0] + 1} and {places[1] + 1} are both called {name}"
                raise source.refusal(cause, "Rename or remove one of them.", lines=line)
            found[places[0]] = name
    for name in (name for name in source.columns if name not in found.values()):
        places = [
            i for i, heading in enumerate(headings) if i not in found and loose(name) in aliases(heading)
        ]
        if len(places) > 1 and name not in source.optional:
            raise _spanning(name, (headings[place] for place in places), source, line)
        if len(places) == 1:
            found[places[0]] = name
    _check_all_found(cells, found, source)
    return found


def _spanning(name: str, headings: Iterable[Heading], source: Source, line: int | None) -> InputError:
    choices = [repr(_tidy(" ".join(heading))) for heading in headings]
    return source.refusal(
        f"the header has several rows, and {name} stands for {len(choices)} columns",
        "Give the full name of one of them in the settings.",
        lines=line,
        evidence=", ".join(choices),
    )


def _check_all_found(cells: list[str], found: dict[int, str], source: Source) -> None:
    spare = {loose(cell): cell for i, cell in enumerate(cells) if cell and i not in found}
    problems = []
    for name in (name for name in source.columns if name not in found.values()):
        if name not in source.optional:
            problems.append(_absent(name, spare, source, anything_found=bool(found)))
        elif get_close_matches(loose(name), spare, cutoff=0.8):
            source.notes.append(f"There is no column {name}, but one with a similar name, which is not used.")
    if problems:
        raise InputError(*problems)


def _absent(name: str, spare: dict[str, str], source: Source, *, anything_found: bool) -> Problem:
    if nearest := get_close_matches(loose(name), spare, n=1, cutoff=0.5):
        evidence = f"the nearest is {spare[nearest[0]][:80]!r}"
    else:
        shown = ", ".join(repr(cell[:40]) for cell in list(spare.values())[:12])
        evidence = shown and f"the other columns are {shown}"
    remedy = "Correct the header, or the column's name in the settings."
    if not anything_found:
        remedy += f" If the header was not found, set {source.setting}.header_line or .delimiter."
    return Problem(source.name, f"there is no column {name}", remedy, evidence=evidence)


def _tidy(cell: str) -> str:
    visible = re.sub("[\0\ufeff\u200b]", "", unicodedata.normalize("NFC", cell))
    return re.sub(r"^'('*\s*[=+\-@])", r"\1", " ".join(visible.split()))


def _folded(cell: str) -> str:
    return unicodedata.normalize("NFKC", _tidy(cell)).casefold()
