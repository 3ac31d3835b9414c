"""How large a file may be. Each limit is checked before the memory that it guards is spent."""

from typing import cast

import polars as pl

from occasio.schemas.errors import InputError
from occasio.schemas.file_format import FILE_BYTES
from occasio.schemas.reading.source import Source

UNPACKED_BYTES = 4 * 2**30
ROWS = 100_000_000
COLUMNS = 2_000
CELLS = 1_000_000_000
SHEET_CELLS = 100_000_000
FIELD_BYTES = 100_000

# Registers shrink to a tenth or so. Small files may shrink by any factor.
PACKING_RATIO = 200
ANY_RATIO_BYTES = 64 * 2**20

_SMALLER = "Check that it is the right file, and leave out the rows and columns that the survey does not use."


def check_file_size(size: int, source: Source) -> None:
    if size > FILE_BYTES:
        raise source.refusal(f"the file is larger than the limit of {FILE_BYTES / 2**30:g} GiB", _SMALLER)


def check_unpacked_size(size: int, source: Source) -> None:
    if size > UNPACKED_BYTES:
        cause = f"the file unpacks to more than the limit of {UNPACKED_BYTES / 2**30:g} GiB"
        raise source.refusal(cause, _SMALLER)


def check_packing(size: int, packed_size: int, source: Source) -> None:
    check_unpacked_size(size, source)
    if size > max(ANY_RATIO_BYTES, PACKING_RATIO * packed_size):
        cause = f"the file unpacks to more than the limit of {PACKING_RATIO} times its size"
        raise source.refusal(cause, "Check that it is the right file, and save it as plain CSV.")


def check_shape(rows: int, columns: int, source: Source) -> None:
    for count, limit, what in (
        (columns, COLUMNS, "columns"),
        (rows, ROWS, "rows"),
        (rows * columns, CELLS, "cells"),
    ):
        if count > limit:
            raise source.refusal(f"the file has more than the limit of {limit:,} {what}", _SMALLER)


def check_sheet(rows: int, columns: int, source: Source) -> None:
    check_shape(rows, columns, source)
    if rows * columns > SHEET_CELLS:
        cause = f"a sheet spans more than the limit of {SHEET_CELLS:,} cells"
        raise source.refusal(cause, "Delete stray cells far from the table, or save it as CSV.")


def check_fields(cells: pl.DataFrame, lines: pl.Series, source: Source) -> None:
    total = 0
    for column in cells:
        if column.dtype == pl.String:
            lengths = column.str.len_bytes()
            if (too_long := lengths > FIELD_BYTES).any():
                raise long_field(lines.filter(too_long), source)
            total += round(cast(float, lengths.mean() or 0) * lengths.count())
    check_unpacked_size(total, source)


def long_field(lines: pl.Series | int, source: Source) -> InputError:
    cause = f"a field is longer than the limit of {FIELD_BYTES:,} bytes"
    return source.refusal(
        cause, "Shorten it, or look for a quotation mark that is never closed.", lines=lines
    )
