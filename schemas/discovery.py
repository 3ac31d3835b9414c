"""Finds each period's file, and the files whose names nearly fit."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from occasio.schemas.errors import Problem
from occasio.schemas.periods import periods_in

_TEXT = ("csv", "tsv", "tab", "txt", "psv", "dat")
_BINARY = ("xlsx", "xlsm", "xlsb", "xls", "ods", "parquet", "pq", "sas7bdat", "xpt", "dta", "sav", "zsav")
_EXTENSION = re.compile(rf"\.(?:(?:{'|'.join(_TEXT + _BINARY)})(?:\.gz|\.zip)?|gz|zip)$", re.IGNORECASE)


@dataclass(frozen=True)
class Found:
    files: dict[str, Path]
    """Each period's file, in period order. A period in `conflicts` is not listed."""
    conflicts: dict[str, Problem]
    near_misses: tuple[str, ...]


def find_files(folder: Path, pattern: str, is_period: Callable[[str], bool]) -> Found:
    """The files that fit `pattern`, in any case and with any extension that the reader knows."""
    parts = Path(pattern).parts
    first = next((i for i, part in enumerate(parts) if "{period}" in part), len(parts) - 1)
    root, template = folder.joinpath(*parts[:first]), "/".join(parts[first:])
    stem = _EXTENSION.sub("", template)
    fits = _compile(stem)

    by_period: dict[str, list[Path]] = defaultdict(list)
    misfits = []
    for name in _names(root, len(parts) - first):
        known = _EXTENSION.search(name)
        match = fits.fullmatch(name[: known.start()] if known else name)
        if match and (known or stem == template) and is_period(period := match["period"].upper()):
            by_period[period].append(root / name)
        else:
            misfits.append(name)

    # A folder that the pattern shares with other things is not ours to comment on in full.
    shared = first == 0 or len(parts) - first > 1 or stem != "{period}"
    near_misses = []
    for name in misfits:
        if (not shared or _resembles(name, stem)) and (advice := _advice(name, template, is_period)):
            near_misses.append(f"{_shown(root / name, folder)} is not read: {advice}.")
    periods = [(period, _unpacked_first(paths)) for period, paths in sorted(by_period.items())]
    near_misses += [
        f"{_shown(path, folder)} is not read, since {period} has a file that is not zipped."
        for period, paths in periods
        for path in by_period[period]
        if path not in paths
    ]
    return Found(
        files={period: paths[0] for period, paths in periods if len(paths) == 1},
        conflicts={period: _conflict(period, paths, folder) for period, paths in periods if len(paths) > 1},
        near_misses=tuple(near_misses),
    )


def is_table_name(name: str) -> bool:
    return _EXTENSION.search(name) is not None


def extension_of(name: str) -> str:
    """Such as ".csv.gz", in lower case; or nothing, if it is not one that can be read."""
    known = _EXTENSION.search(name)
    return known.group().lower() if known else ""


def _unpacked_first(paths: list[Path]) -> list[Path]:
    """A download is often left beside what was unpacked from it."""
    return [path for path in paths if path.suffix.lower() != ".zip"] or paths


def _compile(stem: str) -> re.Pattern[str]:
    head, *rest = (re.escape(piece) for piece in stem.split("{period}"))
    return re.compile(f"{head}(?P<period>[^/]+){'(?P=period)'.join(rest)}", re.IGNORECASE)


def _names(folder: Path, depth: int) -> Iterator[str]:
    """The files `depth` levels down, without hidden files and Office's lock files."""
    try:
        with os.scandir(folder) as listing:
            entries = sorted(listing, key=lambda entry: entry.name)
    except (FileNotFoundError, NotADirectoryError):
        return
    for entry in entries:
        if entry.name.startswith((".", "~$")):
            continue
        if depth == 1 and not entry.is_dir():
            yield entry.name
        elif depth > 1 and entry.is_dir() and _may_hold_a_period(entry):
            yield from (f"{entry.name}/{name}" for name in _names(Path(entry.path), depth - 1))


def _may_hold_a_period(entry: os.DirEntry[str]) -> bool:
    """A closed folder such as lost+found is passed over, but a period's closed folder is a fault."""
    return any(map(str.isdigit, entry.name)) or os.access(entry.path, os.R_OK | os.X_OK)


def _resembles(name: str, stem: str) -> bool:
    """Whether a name has the pattern's own words, give or take a slip, and so is not another pattern's."""
    from difflib import get_close_matches

    words = re.findall(r"[^\W\d_]+", name.casefold())
    expected = re.findall(r"[^\W\d_]+", stem.replace("{period}", " ").casefold())
    if not expected:
        return name[:1].isdigit()
    return all(get_close_matches(word, words, n=1, cutoff=0.8) for word in expected)


def _advice(name: str, template: str, is_period: Callable[[str], bool]) -> str | None:
    known = _EXTENSION.search(name)
    period = next(filter(is_period, periods_in(name)), None)
    if period is None:
        return f"its name has no period of this survey, as {template} needs" if known else None
    if known is None:
        return f"its extension is not one that can be read. Save it as {template.replace('{period}', period)}"
    proper = _EXTENSION.sub("", template).replace("{period}", period) + known.group().lower()
    return f"if it is the file for {period}, name it {proper}"


def _conflict(period: str, paths: list[Path], folder: Path) -> Problem:
    first, *others = (_shown(path, folder) for path in paths)
    return Problem(first, f"{period} also has {' and '.join(others)}", "Keep one file for each period.")


def _shown(path: Path, folder: Path) -> str:
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()
