"""Excel and OpenDocument workbooks."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Literal

import polars as pl

from occasio.schemas.reading import limits
from occasio.schemas.reading.header import HEAD_ROWS, Header, Rows, accept_header, find_header
from occasio.schemas.reading.isolation import isolated
from occasio.schemas.reading.source import Grid, Source, numbered
from occasio.schemas.reading.text import as_text, tidy
from occasio.schemas.reading.workbooks.archive import Inspection, inspect

if TYPE_CHECKING:
    from fastexcel import ExcelReader, ExcelSheet

_ERRORS = {
    "NA": "#N/A",
    "Div0": "#DIV/0!",
    "Ref": "#REF!",
    "Value": "#VALUE!",
    "Name": "#NAME?",
    "Num": "#NUM!",
}


@dataclass(frozen=True)
class _Sheet:
    name: str
    position: int
    loaded: "ExcelSheet"
    rows: Rows
    header: Header


def read_workbook(content: bytes, source: Source) -> Grid:
    source.detected["format"] = "workbook"
    if content.startswith(b"PK"):
        inspection = inspect(content, source)
    elif "EncryptedPackage".encode("utf-16-le") in content:
        raise source.refusal("the workbook is protected by a password", "Save a copy without one.")
    else:
        inspection = Inspection(len(content))
    if inspection.is_bounded:
        return parse_workbook(inspection, content, source)
    return isolated(partial(parse_workbook, inspection), content, source, inspection.unpacked_size)


def parse_workbook(inspection: Inspection, content: bytes, source: Source) -> Grid:
    import fastexcel

    with source.parsing("workbook"):
        reader = fastexcel.read_excel(content)
        sheet = _choose_sheet(reader, source)
        # A sheet's name is the file's content too, so its position stands for it.
        source.detected["sheet"] = f"{sheet.position} of {len(reader.sheet_names)}"
        names = accept_header(sheet.header, sheet.rows, source)
        texts = _texts(sheet, inspection)
        limits.check_fields(texts, numbered(1, texts.height), source)
        floats = _load(reader, sheet.name, "float").to_polars()
        # Only numeric and logical cells can be read as logical, which tells 1.234 from the text "1.234".
        logical = _load(reader, sheet.name, "boolean").to_polars()

    start = sheet.header.line
    cells, numbers = [], {}
    for name, text, values, typed in zip(names, texts[start:], floats[start:], logical[start:], strict=True):
        numbers[name] = values.set(typed.is_null() | text.is_in(["true", "false"]).fill_null(False), None)
        # The parser's own text for a number is rounded to nine decimals.
        dated = text.str.replace(r"^([0-9]{4}-[0-9]{2}-[0-9]{2}) 00:00:00$", "${1}")
        cells.append(as_text(numbers[name]).fill_null(dated).alias(name))
    header = tuple(cell.strip() for cell in sheet.header.cells)
    return Grid(tidy(pl.DataFrame(cells)), numbered(start + 1, texts.height - start), header, numbers)


def _load(reader: "ExcelReader", name: str, dtype: Literal["string", "float", "boolean"]) -> "ExcelSheet":
    return reader.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype)


def _texts(sheet: _Sheet, inspection: Inspection) -> pl.DataFrame:
    """Every cell as text, also errors and formulas without a value, which the parser gives as blanks."""
    batch, errors = sheet.loaded.to_arrow_with_errors()
    columns = pl.DataFrame(batch).get_columns()
    marks: dict[tuple[int, int], str] = {}
    for error in errors.errors if errors else ():
        marks[error.offset_position] = _ERRORS.get(error.detail.rpartition("(")[2].rstrip(")'"), "#ERROR!")
    marks |= dict.fromkeys(inspection.uncalculated.get(sheet.name, ()), "#UNCALCULATED!")
    by_column: dict[int, dict[int, str]] = defaultdict(dict)
    for (row, column), mark in sorted(marks.items()):
        if row < batch.num_rows and column < len(columns):
            by_column[column][row] = mark
    for column, own in by_column.items():
        columns[column].scatter(list(own), list(own.values()))
    return pl.DataFrame(columns)


def _choose_sheet(reader: "ExcelReader", source: Source) -> _Sheet:
    names, chosen = reader.sheet_names, source.format.sheet
    remedy = f"Set {source.setting}.sheet to the name of the one to read."
    if chosen is not None and len(names) > 1:
        named = [name for name in names if name.strip().casefold() == str(chosen).strip().casefold()]
        if not named and isinstance(chosen, int):
            named = names[chosen - 1 : chosen]
        if not named:
            cause = f"the workbook has no sheet {chosen}"
            raise source.refusal(cause, remedy, evidence=f"it has {', '.join(names)}")
        names = named
    sheets = [sheet for name in names if (sheet := _open_sheet(reader, name, source))]
    if not sheets:
        cause = "the workbook is empty" if names == reader.sheet_names else f"the sheet {chosen} is empty"
        raise source.refusal(cause, "Export it again.")

    required = [name for name in source.columns if name not in source.optional]
    fitting = [sheet for sheet in sheets if required and sheet.header.holds(required)]
    fitting = [sheet for sheet in fitting if sheet.loaded.height > sheet.header.line] or fitting[:1]
    if len(fitting) > 1:
        listing = ", ".join(
            sheet.name if sheet.loaded.visible == "visible" else f"{sheet.name} (hidden)" for sheet in fitting
        )
        raise source.refusal(f"{len(fitting)} sheets have the survey's columns", remedy, evidence=listing)
    if fitting:
        return fitting[0]
    best = max(sheets, key=lambda sheet: (sheet.header.matches, sheet.loaded.height * sheet.loaded.width))
    if len(sheets) > 1:
        source.notes.append(
            f"Sheet {best.position} was read, as the largest. To read another, set {source.setting}.sheet."
        )
    return best


def _open_sheet(reader: "ExcelReader", name: str, source: Source) -> _Sheet | None:
    loaded = _load(reader, name, "string")
    if not loaded.width:
        return None
    limits.check_sheet(loaded.height, loaded.width, source)
    head = loaded.to_polars().head(HEAD_ROWS + (source.format.header_line or 0))
    rows = {line: [cell or "" for cell in cells] for line, cells in enumerate(head.iter_rows(), start=1)}
    header = find_header(rows, source)
    return _Sheet(name, reader.sheet_names.index(name) + 1, loaded, rows, header) if header else None
