"""Excel and OpenDocument workbooks."""

import io
import zipfile
from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Literal

import polars as pl

from occasio.schemas.reading import limits
from occasio.schemas.reading.header import HEAD_ROWS, Header, accept_header, find_header
from occasio.schemas.reading.isolation import isolated
from occasio.schemas.reading.source import Grid, Source, numbered
from occasio.schemas.reading.stacked_header import Merge, Rows
from occasio.schemas.reading.text import UNCALCULATED, as_text, tidy
from occasio.schemas.reading.workbooks import xlsb
from occasio.schemas.reading.workbooks.appearance import Appearance, ZeroFormat
from occasio.schemas.reading.workbooks.archive import Inspection, inspect
from occasio.schemas.reading.workbooks.ods import ods_appearance
from occasio.schemas.reading.workbooks.xls import xls_appearance
from occasio.schemas.reading.workbooks.xlsx import with_plain_date_system, xlsx_appearance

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
    filled: int
    """How many cells hold anything."""

    @property
    def left(self) -> int:
        """The first column in use, which is the parser's first."""
        return self.loaded.selected_columns[0].absolute_index


def read_workbook(content: bytes, source: Source) -> Grid:
    source.detected["format"] = "workbook"
    if content.startswith(b"PK"):
        inspection = inspect(content, source)
    elif "EncryptedPackage".encode("utf-16-le") in content:
        raise source.locked("workbook")
    else:
        inspection = Inspection(len(content))
    if inspection.is_bounded:
        return parse_workbook(inspection, content, source)
    return isolated(partial(parse_workbook, inspection), content, source, inspection.unpacked_size)


def parse_workbook(inspection: Inspection, content: bytes, source: Source) -> Grid:
    import fastexcel

    with source.parsing("workbook"):
        is_zipped = content.startswith(b"PK")
        reader = fastexcel.read_excel(with_plain_date_system(content) if is_zipped else content)
        sheet, *others = _rank_sheets(reader, _worksheets(reader, content), source)
        # A sheet's name is the file's content too, so its position stands for it.
        source.detected["sheet"] = f"{sheet.position} of {len(reader.sheet_names)}"
        appearance = _appearance(content, sheet.name, source)
        header = _header_with_merges(sheet, appearance, source)
        names = accept_header(header, sheet.rows, source)
        texts = _texts(sheet, inspection, appearance)
        limits.check_fields(texts, numbered(1, texts.height), source)
        floats = _load(reader, sheet.name, "float").to_polars()
        # Only numeric and logical cells can be read as logical, which tells 1.234 from the text "1.234".
        logical = _load(reader, sheet.name, "boolean").to_polars()

    start = header.line
    cells, numbers = [], {}
    for name, text, values, typed in zip(names, texts[start:], floats[start:], logical[start:], strict=True):
        is_other = text.is_in(["true", "false", UNCALCULATED]).fill_null(False)
        numbers[name] = values.set(typed.is_null() | is_other, None)
        # The parser's own text for a number is rounded to nine decimals.
        cells.append(as_text(numbers[name]).fill_null(text).alias(name))
    return Grid(
        tidy(pl.DataFrame(cells)),
        numbered(start + 1, texts.height - start),
        tuple(cell.strip() for cell in header.cells),
        numbers,
        headings=tuple(map(" ".join, header.headings)),
        displayed=_displayed(numbers, appearance, start, sheet.left, source),
        sheets=tuple(each.name for each in (sheet, *others)),
    )


def _worksheets(reader: "ExcelReader", content: bytes) -> list[str]:
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if xlsb.INDEX in archive.namelist():
                return list(xlsb.worksheet_parts(archive))
    return reader.sheet_names


def _appearance(content: bytes, sheet: str, source: Source) -> Appearance:
    if not content.startswith(b"PK"):
        return xls_appearance(content, sheet, source)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.namelist()
        if "xl/workbook.xml" in parts:
            return xlsx_appearance(archive, sheet, source)
        if xlsb.INDEX in parts:
            return xlsb.xlsb_appearance(archive, sheet)
        return ods_appearance(archive, sheet) if "content.xml" in parts else Appearance()


def _header_with_merges(sheet: _Sheet, appearance: Appearance, source: Source) -> Header:
    merged = [
        Merge(top + 1, left - sheet.left, bottom + 1, right - sheet.left)
        for top, left, bottom, right in appearance.merged
        if top < len(sheet.rows) and left >= sheet.left
    ]
    return (find_header(sheet.rows, source, merged) if merged else None) or sheet.header


def _displayed(
    numbers: dict[str, pl.Series], appearance: Appearance, top: int, left: int, source: Source
) -> dict[str, pl.Series]:
    """The numbers as their formats show them. `top` and `left` place the first of them in the sheet."""
    names, displayed = dict(enumerate(numbers, start=left)), dict[str, pl.Series]()
    for (column, code), rows in appearance.formats.items():
        if (name := names.get(column)) is None or (zeros := ZeroFormat.parse(code)) is None:
            continue
        kind = source.columns.get(name)
        # Unless the settings call it a code, 47.10 is an amount.
        if kind in ("id", "code") or (kind is None and zeros.digits > 1):
            values, places = numbers[name], pl.Series(rows) - top
            places = places.filter(places.is_between(0, len(values) - 1))
            shown = displayed.setdefault(name, pl.repeat(None, len(values), dtype=pl.String, eager=True))
            shown.scatter(places, zeros.display(values.gather(places)))
    return displayed


def _plain_dates(cells: pl.DataFrame) -> pl.DataFrame:
    """The parser gives a date its midnight, and a time of day the day before the calendar starts."""
    return cells.select(
        pl.all().str.replace(
            r"^1899-12-3[01] ([0-9:.]{8,})$|^([0-9]{4}-[0-9]{2}-[0-9]{2}) 00:00:00$", "${1}${2}"
        )
    )


def _load(reader: "ExcelReader", name: str, dtype: Literal["string", "float", "boolean"]) -> "ExcelSheet":
    return reader.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype)


def _texts(sheet: _Sheet, inspection: Inspection, appearance: Appearance) -> pl.DataFrame:
    """Every cell as text, also errors and uncalculated formulas, which the parser does not mark."""
    batch, errors = sheet.loaded.to_arrow_with_errors()
    columns = _plain_dates(pl.DataFrame(batch)).get_columns()
    marks: dict[tuple[int, int], str] = {}
    for error in errors.errors if errors else ():
        marks[error.offset_position] = _ERRORS.get(error.detail.rpartition("(")[2].rstrip(")'"), "#ERROR!")
    marks |= dict.fromkeys(inspection.uncalculated.get(sheet.name, ()), UNCALCULATED)
    marks |= {(row, column - sheet.left): time for (row, column), time in appearance.times.items()}
    by_column: dict[int, dict[int, str]] = defaultdict(dict)
    for (row, column), mark in sorted(marks.items()):
        if row < batch.num_rows and column < len(columns):
            by_column[column][row] = mark
    for column, own in by_column.items():
        columns[column].scatter(list(own), list(own.values()))
    return pl.DataFrame(columns)


def _rank_sheets(reader: "ExcelReader", names: list[str], source: Source) -> list[_Sheet]:
    """The sheets that hold anything, with the one to read first."""
    every, chosen = names, source.format.sheet
    remedy = f"Set {source.setting}.sheet to the name of the one to read."
    if chosen is not None and len(names) > 1:
        named = [name for name in names if name.strip().casefold() == str(chosen).strip().casefold()]
        if not named and str(chosen).isdecimal():
            named = [name for name in reader.sheet_names[int(chosen) - 1 : int(chosen)] if name in names]
        if not named:
            cause = f"the workbook has no sheet {chosen}"
            raise source.refusal(cause, remedy, evidence=f"it has {', '.join(names)}")
        names = named
    sheets = [sheet for name in names if (sheet := _open_sheet(reader, name, source))]
    if not sheets:
        cause = "the workbook is empty" if names == every else f"the sheet {chosen} is empty"
        raise source.refusal(cause, "Export it again.")

    required = [name for name in source.columns if name not in source.optional]
    fitting = [sheet for sheet in sheets if required and sheet.header.holds(required)]
    fitting = [sheet for sheet in fitting if sheet.loaded.height > sheet.header.line] or fitting[:1]
    if len(fitting) > 1:
        listing = ", ".join(
            sheet.name if sheet.loaded.visible == "visible" else f"{sheet.name} (hidden)" for sheet in fitting
        )
        raise source.refusal(f"{len(fitting)} sheets have the survey's columns", remedy, evidence=listing)
    sheets.sort(
        key=lambda sheet: (sheet.header.matches, sheet.loaded.visible == "visible", sheet.filled),
        reverse=True,
    )
    best = (fitting or sheets)[0]
    if len(sheets) > 1 and not fitting:
        source.notes.append(
            f"Sheet {best.position} was read, as the fullest. To read another, set {source.setting}.sheet."
        )
    return [best, *(sheet for sheet in sheets if sheet is not best)]


def _open_sheet(reader: "ExcelReader", name: str, source: Source) -> _Sheet | None:
    loaded = _load(reader, name, "string")
    if not loaded.width:
        return None
    limits.check_sheet(loaded.height, loaded.width, source)
    table = loaded.to_polars()
    head = _plain_dates(table.head(HEAD_ROWS + (source.format.header_line or 0)))
    rows = {line: [cell or "" for cell in cells] for line, cells in enumerate(head.iter_rows(), start=1)}
    if (header := find_header(rows, source)) is None:
        return None
    filled = sum(column.count() for column in table)
    return _Sheet(name, reader.sheet_names.index(name) + 1, loaded, rows, header, filled)
