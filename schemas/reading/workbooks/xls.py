"""The appearance of a sheet in the format of Excel 2003 and before."""

import io

from occasio.schemas.reading.source import Source
from occasio.schemas.reading.workbooks.appearance import Appearance, ZeroFormat


def xls_appearance(content: bytes, sheet: str, source: Source) -> Appearance:
    import xlrd  # type: ignore[import-untyped]

    appearance = Appearance()
    try:
        book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, on_demand=True, logfile=io.StringIO()
        )
        cells = book.sheet_by_name(sheet)
    except Exception:
        # The parser of the values is the more forgiving of the two, and has read the sheet already.
        source.notes.append("The cells' formats could not be read, so any zeros that they add are left out.")
        return appearance
    formats = (book.format_map.get(style.format_key) for style in book.xf_list)
    codes = {
        number: each.format_str
        for number, each in enumerate(formats)
        if each and ZeroFormat.parse(each.format_str or "")
    }
    appearance.merged = [
        (top, left, below - 1, beyond - 1) for top, below, left, beyond in cells.merged_cells
    ]
    for row in range(cells.nrows if codes else 0):
        for column in range(cells.ncols):
            if code := codes.get(cells.cell_xf_index(row, column)):
                appearance.formats[column, code].append(row)
    return appearance
