"""Text whose columns are lined up with blanks. It is given tabs, and then read as delimited text."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools
from occasio.schemas.reading import limits
from occasio.schemas.reading.names import loose
from occasio.schemas.reading.plain_text.dialect import DELIMITERS, Dialect
from occasio.schemas.reading.source import Source

_TITLE_LINES = 20
_HEAD_LINES = 200
_HEAD_BYTES = 2**18
_BATCH_CHARACTERS = 2**24
_RULE = re.compile(r"[-=_+ ]*")


def with_tabs(content: bytes, dialect: Dialect, source: Source) -> bytes | None:
    """The same lines with tabs between their columns, or None if the text is not of fixed width."""
    head = content[:_HEAD_BYTES].decode(errors="ignore").split("\n")[:_HEAD_LINES]
    if (start := _header_at(head, dialect, source)) is None:
        return None
    lines = content.decode().split("\n")
    header, (body, notes) = lines[start], _without_notes(lines[start + 1 :])
    if max(map(len, body), default=0) > limits.FIELD_BYTES:
        raise limits.long_field(start + 2 + int(np.argmax([len(line) for line in body])), source)
    if (cuts := _cuts(header, body)) is None or any("\t" in line for line in body):
        raise source.refusal(
            "the file is fixed-width text, but its blanks do not show where each column ends",
            "Export it as CSV, or with two blanks between its columns in every row.",
            lines=start + 1,
        )
    source.detected["format"] = "fixed-width text"
    while any(_fits(note, cuts) for note in notes):
        body.append(notes.pop(0))
    line = pl.col("line")
    fields = [line.str.slice(begin, end - begin) for begin, end in pairwise([0, *cuts])]
    joined = pl.concat_str(
        [field.str.strip_chars() for field in (*fields, line.str.slice(cuts[-1]))], separator="\t"
    )
    table = pl.DataFrame({"line": [header, *body]}).select(joined).to_series()
    return "\n".join([*lines[:start], *table, *(note and note + "\t" * len(cuts) for note in notes)]).encode()


def _fits(line: str, cuts: list[int]) -> bool:
    """A full row after a blank line is no remark."""
    return len(line) > cuts[-1] and all(line[cut - 1] == " " for cut in cuts)


def _header_at(head: list[str], dialect: Dialect, source: Source) -> int | None:
    """The first line with names that blanks set apart, unless a delimiter explains the file as well."""
    wanted = {loose(name) for name in source.columns}
    if wanted and dialect.header.matches == len(wanted):
        return None
    splits, found = len(dialect.header.cells) > 1, []
    for start, line in enumerate(head[:_TITLE_LINES]):
        if _RULE.fullmatch(line) or len(line.split()) < 2:
            continue
        if not any(body := _without_notes(head[start + 1 :])[0]):
            continue
        if splits and (dialect.delimiter in line or dialect.header.line <= start + 1):
            break
        cuts = _cuts(line, body)
        names = (
            [line[a:b] for a, b in pairwise([0, *cuts, None])] if cuts else re.split(" {2,}", line.strip())
        )
        gapped = [row for row in body if "  " in row.strip()]
        if cuts or (len(names) > 1 and len(gapped) > sum(map(bool, body)) / 2):
            found.append((len(wanted & set(map(loose, names))), len(names), -start))
    if not found:
        return None
    matches, _, start = max(
        found, key=lambda each: (each[0], each[1] > max(n for _, n, _ in found) / 2, each[2])
    )
    if matches < dialect.header.matches or (splits and not matches and _is_delimited(head, dialect)):
        return None
    return None if matches and matches == dialect.header.matches else -start


def _is_delimited(head: list[str], dialect: Dialect) -> bool:
    """Whether the rows split evenly on a delimiter that is not just the comma in some names."""
    rows = [line for line in head[dialect.header.line - 1 :] if line.strip()]
    even = sum(dialect.delimiter in line for line in rows) > 0.9 * len(rows)
    return even and dialect.delimiter in DELIMITERS


def _without_notes(lines: list[str]) -> tuple[list[str], list[str]]:
    """The rows, with ruled lines made blank, and the remarks that follow them after a blank line."""
    lines = ["" if _RULE.fullmatch(line) else line.rstrip() for line in lines]
    end = len(lines)
    while end and not re.search(r"\S  +\S|^  ", lines[end - 1]):
        end -= 1
    end = lines.index("", end) if end and "" in lines[end:] else len(lines)
    return lines[:end], lines[end:]


def _cuts(header: str, body: Sequence[str]) -> list[int] | None:
    """Where each column but the first begins, or None unless that is plain."""
    width = max(len(header), *map(len, body))
    named, _ = _occupied([header], width)
    filled, padded = _occupied(body, width)
    gaps = list(_gaps(named | filled))
    cuts = _wide_cuts([end for begin, end in gaps if end - begin > 1], named, filled)
    if cuts is None:
        return None
    single = [begin for begin, end in gaps if end - begin == 1]
    for begin, end in _gaps(named):
        inside = [at for at in single if begin <= at < end and (end - begin > 1 or padded[at])]
        if not inside or any(begin < cut <= end for cut in cuts):
            continue
        if len(inside) > 1 and inside[-1] != end - 1:
            return None
        at, edges = inside[-1], [0, *cuts, width]
        left, right = max(edge for edge in edges if edge <= at), min(edge for edge in edges if edge > at)
        if filled[left:at].any() and filled[at:right].any():
            cuts.append(at + 1)
    cuts.sort()
    overrun = any("  " in header[begin:end].strip() for begin, end in pairwise([0, *cuts, width]))
    return cuts if cuts and not overrun else None


def _wide_cuts(ends: list[int], named: Bools, filled: Bools) -> list[int] | None:
    """Gaps of two blanks or more. A name may stand to the left of its values, with such a gap between."""
    cuts = []
    for before, cut, after in zip([0, *ends], ends, [*ends[1:], len(named)], strict=False):
        if named[cut:after].any():
            cuts.append(cut)
        elif filled[before:cut].any():
            return None
    return cuts


def _occupied(lines: Sequence[str], width: int) -> tuple[Bools, Bools]:
    """The positions that any line fills, and those that some line has inside a longer run of blanks."""
    filled, padded = np.zeros(width, dtype=np.bool_), np.zeros(width, dtype=np.bool_)
    step = max(_BATCH_CHARACTERS // width, 1)
    for start in range(0, len(lines), step):
        batch = [line for line in lines[start : start + step] if line]
        marks = np.array(batch, dtype=f"U{width}").view(np.uint32).reshape(len(batch), width) > ord(" ")
        filled |= marks.any(axis=0)
        padded[1:-1] |= (~marks[:, :-2] | ~marks[:, 2:]).any(axis=0)
    return filled, padded


def _gaps(occupied: Bools) -> Iterator[tuple[int, int]]:
    """The runs of free positions between occupied ones."""
    for last, following in pairwise(np.flatnonzero(occupied).tolist()):
        if following > last + 1:
            yield last + 1, following
