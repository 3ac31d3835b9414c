"""Parquet, SAS, Stata and SPSS: formats whose columns have names and types."""

import io
import re
from functools import partial
from importlib.util import find_spec
from typing import Literal

import numpy as np
import polars as pl

from occasio.schemas.reading import limits
from occasio.schemas.reading.isolation import isolated
from occasio.schemas.reading.names import name_columns
from occasio.schemas.reading.source import Grid, Source, numbered
from occasio.schemas.reading.text import as_text, tidy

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


STATISTICAL = {"sas7bdat": "SAS", "xpt": "SAS transport", "dta": "Stata", "sav": "SPSS", "zsav": "SPSS"}


def read_parquet(content: bytes, source: Source) -> Grid:
    import pyarrow as pa  # type: ignore[import-untyped]
    import pyarrow.parquet as pq  # type: ignore[import-untyped]

    source.detected["format"] = "Parquet"
    with source.parsing("Parquet file"):
        metadata = pq.read_metadata(pa.BufferReader(content))
        groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
        rows = max(metadata.num_rows, sum(group.num_rows for group in groups))
        limits.check_shape(rows, metadata.num_columns, source)
        limits.check_unpacked_size(sum(group.total_byte_size for group in groups), source)
        cells = pl.read_parquet(io.BytesIO(content))
        if cells.height != metadata.num_rows:
            raise source.damaged("Parquet file")
        return _grid(cells, source)


def read_data_frame(cells: pl.DataFrame, source: Source) -> Grid:
    return _grid(cells.clone(), source)


def read_statistical(content: bytes, extension: str, source: Source) -> Grid:
    source.detected["format"] = STATISTICAL[extension]
    if find_spec("polars_readstat") is None:
        cause = f"{STATISTICAL[extension]} files need the package polars-readstat, which this machine lacks"
        raise source.refusal(cause, "Export the file as CSV or Parquet.")
    return isolated(partial(parse_statistical, extension), content, source, len(content))


def parse_statistical(extension: str, content: bytes, source: Source) -> Grid:
    from polars_readstat import scan_readstat

    what = f"{STATISTICAL[extension]} file"
    with source.parsing(what):
        if not _is_whole(extension, content):
            raise source.damaged(what)
        scan = scan_readstat(f"table.{extension}", data=content, preserve_order=True)
        limits.check_shape(0, len(scan.collect_schema()), source)
        cells = scan.collect()
        limits.check_shape(cells.height, cells.width, source)
        if extension == "dta":
            cells = with_whole_text(cells, content, source)
        return _grid(cells, source)


def _is_whole(extension: str, content: bytes) -> bool:
    if extension == "xpt":
        return len(content) % 80 == 0 and _ends_with_a_whole_row(content)
    if content.startswith(b"<stata_dta>"):
        return b"</stata_dta>" in content[-64:]
    return True


def _ends_with_a_whole_row(transport: bytes) -> bool:
    """A SAS transport file has no row count, but only spaces may follow its last row."""
    names = transport.index(b"HEADER RECORD*******NAM") + 80
    rows = transport.index(b"HEADER RECORD*******OBS") + 80
    column_count = int(transport[names - 26 : names - 22])
    # Each column is described in 140 bytes, of which the fifth and sixth give its width.
    width = sum(
        int.from_bytes(transport[at + 4 : at + 6]) for at in range(names, names + 140 * column_count, 140)
    )
    return not transport[len(transport) - (len(transport) - rows) % width :].strip(b" \0")


def _grid(cells: pl.DataFrame, source: Source) -> Grid:
    names = name_columns(cells.columns, source)
    cells.columns = names
    lines = numbered(1, cells.height)
    # Numbers stay numbers: they need no parsing, and a float's precision tells whether an id is exact.
    cells = pl.DataFrame([column if column.dtype.is_numeric() else as_text(column) for column in cells])
    limits.check_fields(cells, lines, source)
    return Grid(tidy(cells), lines, usual_decimal=".")
