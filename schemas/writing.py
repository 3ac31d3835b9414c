"""Tables as CSV and Excel, safe to open in a spreadsheet."""

import io
import math
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from typing import Any

import polars as pl

from occasio.schemas.errors import InputError, Problem

EXCEL_ROWS = 1_048_576
EXCEL_COLUMNS = 16_384
EXCEL_CHARACTERS = 32_767
_ROWS_AT_ONCE = 200_000

# Text that already looks guarded gets one more apostrophe, so that the reader can always take one off.
_FORMULA = r"^'*\s*[=+\-@]"
_GUARDED = r"""^'+\s*[=+\-@]|^="[0-9]+"$"""
_NEGATIVE_NUMBER = r"^-[0-9]+([.,][0-9]+)?([eE][+-]?[0-9]+)?$"


def csv_bytes(table: pl.DataFrame, separator: str = ",") -> bytes:
    """UTF-8 with full-precision numbers. Text that a spreadsheet would run gets a leading apostrophe."""
    return b"".join(csv_pieces([table], separator))


def csv_pieces(parts: Iterable[pl.DataFrame], separator: str = ",") -> Iterator[bytes]:
    """`csv_bytes` of the parts one under another. Only one of them need be in memory at a time."""
    for number, part in enumerate(parts):
        header = [pl.DataFrame([[name] for name in part.columns], orient="col")] if number == 0 else []
        for rows in (*header, *part.iter_slices(_ROWS_AT_ONCE)):
            _guard(rows, _FORMULA).write_csv(
                buffer := io.BytesIO(), include_header=False, separator=separator, line_terminator="\n"
            )
            yield buffer.getvalue()


def workbook_bytes(sheets: Mapping[str, pl.DataFrame]) -> bytes:
    """An Excel workbook in which text is stored as text. The same tables give the same bytes."""
    import xlsxwriter  # type: ignore[import-untyped]

    for name, table in sheets.items():
        _check_fit(name, table)
    buffer = io.BytesIO()
    # In memory, so that no unit's data passes through the system's temporary folder.
    with xlsxwriter.Workbook(buffer, {"in_memory": True, "use_zip64": True}) as workbook:
        workbook.set_properties({"created": datetime(2000, 1, 1, tzinfo=UTC)})
        for name, table in sheets.items():
            _write_sheet(workbook, name, _guard(table, _GUARDED))
    return buffer.getvalue()


def _guard(table: pl.DataFrame, pattern: str) -> pl.DataFrame:
    def guarded(column: pl.Series) -> pl.Series:
        if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
            return column
        text = column.alias("text").cast(pl.String)
        if (risky := text.str.contains(pattern)).any():
            text = ("'" + text).zip_with(risky & ~text.str.contains(_NEGATIVE_NUMBER), text)
        return text.alias(column.name)

    return pl.DataFrame([guarded(column) for column in table])


def _check_fit(name: str, table: pl.DataFrame) -> None:
    texts = [column.alias("text") for column in table if column.dtype == pl.String]
    if table.height >= EXCEL_ROWS:
        cause = f"has {table.height:,} rows, and Excel holds {EXCEL_ROWS - 1:,} under a header"
    elif table.width > EXCEL_COLUMNS:
        cause = f"has {table.width:,} columns, and Excel holds {EXCEL_COLUMNS:,}"
    elif any((column.str.len_chars() > EXCEL_CHARACTERS).any() for column in texts):
        cause = f"has a text longer than the {EXCEL_CHARACTERS:,} characters that Excel holds in a cell"
    else:
        return
    raise InputError(Problem("", f"The sheet {name} {cause}", "Use the CSV file instead."))


def _write_sheet(workbook: Any, name: str, table: pl.DataFrame) -> None:
    sheet = workbook.add_worksheet(name)
    bold = workbook.add_format({"bold": True})
    # The text format keeps an id's leading zeros also when someone edits the cell.
    as_text = workbook.add_format({"num_format": "@"})
    sheet.freeze_panes(1, 0)
    for position, column in enumerate(table):
        sheet.set_column(position, position, min(max(len(column.name) + 2, 14), 40))
        _write_text(sheet, 0, position, column.name, bold)
        for row, value in enumerate(column, start=1):
            if isinstance(value, bool):
                sheet.write_boolean(row, position, value)
            elif _is_exact_in_excel(value):
                sheet.write_number(row, position, value)
            elif value is not None:
                _write_text(sheet, row, position, str(value), as_text)


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter takes such a string for its own markup, and would write it unescaped.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], style)
    else:
        sheet.write_string(row, column, text, style)


def _is_exact_in_excel(value: object) -> bool:
    if isinstance(value, int):
        return abs(value) < 10**15
    return isinstance(value, float) and math.isfinite(value)
