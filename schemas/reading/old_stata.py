"""The accented text of files from Stata 8 to 13, which polars-readstat 0.25 cuts short."""

import re
from typing import Literal

import numpy as np
import polars as pl

from occasio.schemas.reading.source import Source

_NUMBER_WIDTHS = {251: 1, 252: 2, 253: 4, 254: 4, 255: 8}
_TAGGED_WIDTHS = {65530: 1, 65529: 2, 65528: 4, 65527: 4, 65526: 8, 32768: 8}

Fields = list[tuple[int, bool]]
"""Each column's width in bytes, and whether it is text."""


def with_whole_text(cells: pl.DataFrame, content: bytes, source: Source) -> pl.DataFrame:
    """Takes such columns from the file's fixed-width rows instead. Later versions are left as they are."""
    if content.startswith(b"<stata_dta><header><release>117"):
        fields, start = _tagged_layout(content, cells.width)
    elif content.startswith(b"<"):
        return cells
    elif content[0] >= 113:
        fields, start = _plain_layout(content, cells.width)
    else:
        raise source.refusal("the file is from Stata 7 or older", "Save it in a later version's format.")
    row_width = sum(width for width, _ in fields)
    rows = np.frombuffer(content, np.uint8, cells.height * row_width, start).reshape(cells.height, row_width)
    columns, offset = cells.get_columns(), 0
    for position, (width, is_text) in enumerate(fields):
        block = rows[:, offset : offset + width]
        if is_text and (block > 127).any():
            columns[position] = _decode([bytes(row).partition(b"\0")[0] for row in block], source)
        offset += width
    return pl.DataFrame([column.alias(name) for column, name in zip(columns, cells.columns, strict=True)])


def _decode(values: list[bytes], source: Source) -> pl.Series:
    try:
        return pl.Series([value.decode() for value in values])
    except UnicodeDecodeError:
        encoding = source.format.encoding or "cp1252"
    if "encoding" not in source.detected and not source.format.encoding:
        source.notes.append(
            f"The text was read as cp1252. If accented letters look wrong, set {source.setting}.encoding."
        )
    source.detected["encoding"] = encoding
    return pl.Series([value.decode(encoding, errors="replace") for value in values])


def _plain_layout(content: bytes, count: int) -> tuple[Fields, int]:
    order: Literal["big", "little"] = "big" if content[1] == 1 else "little"
    fields = [
        (_NUMBER_WIDTHS.get(code, code), code not in _NUMBER_WIDTHS) for code in content[109 : 109 + count]
    ]
    # After the header come each column's type, name, sort order, format, value labels and label.
    start = 109 + count * (1 + 33 + 2 + (12 if content[0] == 113 else 49) + 33 + 81) + 2
    while content[start]:
        start += 5 + int.from_bytes(content[start + 1 : start + 5], order)
    return fields, start + 5


def _tagged_layout(content: bytes, count: int) -> tuple[Fields, int]:
    order = ">" if re.search(rb"<byteorder>MSF", content[:100]) else "<"
    sections = np.frombuffer(content, f"{order}u8", 14, content.index(b"<map>") + len("<map>")).tolist()
    codes = np.frombuffer(content, f"{order}u2", count, sections[2] + len("<variable_types>")).tolist()
    fields = [(_TAGGED_WIDTHS.get(code, code), code not in _TAGGED_WIDTHS) for code in codes]
    return fields, sections[9] + len("<data>")
