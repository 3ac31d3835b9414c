"""The appearance of a sheet in an OpenDocument workbook, which stores each cell's text beside its value."""

import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from occasio.schemas.reading.workbooks.appearance import Appearance

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_WITH_ZEROS = re.compile(r"0[0-9]+(?:\.[0-9]+)?|[0-9]+\.[0-9]*0")
_TIME = re.compile(r"PT([0-9]+)H([0-9]+)M([0-9]+)(\.[0-9]*[1-9])?\.?0*S")


def ods_appearance(archive: zipfile.ZipFile, sheet: str) -> Appearance:
    appearance = Appearance()
    for rows, columns, cell in _filled_cells(archive, sheet):
        height, width = (int(cell.get(f"{_TABLE}number-{each}-spanned", 1)) for each in ("rows", "columns"))
        if height * width > 1:
            appearance.merged.append((rows[0], columns[0], rows[0] + height - 1, columns[0] + width - 1))
        shown = "".join(cell.itertext()).strip()
        if time := cell.get(f"{_OFFICE}time-value"):
            parts = _TIME.fullmatch(time)
            text = f"{parts[1]:0>2}:{parts[2]:0>2}:{parts[3]:0>2}{parts[4] or ''}" if parts else shown
            appearance.times |= {(row, column): text for row in rows for column in columns}
        elif _WITH_ZEROS.fullmatch(digits := shown.replace(",", ".")) and _has_value(cell, float(digits)):
            for column in columns:
                appearance.formats[column, re.sub("[0-9]", "0", digits)].extend(rows)
    return appearance


def _has_value(cell: ElementTree.Element, value: float) -> bool:
    return cell.get(f"{_OFFICE}value-type") == "float" and float(cell.get(f"{_OFFICE}value", "nan")) == value


def _filled_cells(archive: zipfile.ZipFile, sheet: str) -> Iterator[tuple[range, range, ElementTree.Element]]:
    """Each with the rows and columns that it is repeated over."""
    inside, rows = False, range(0)
    with archive.open("content.xml") as stream:
        for event, element in ElementTree.iterparse(stream, ("start", "end")):
            if element.tag == f"{_TABLE}table":
                if inside:
                    return
                inside = event == "start" and element.get(f"{_TABLE}name") == sheet
            elif event == "end" and element.tag == f"{_TABLE}table-row":
                if inside:
                    rows, columns = _repeated(rows.stop, element, "rows"), range(0)
                    for cell in element:
                        columns = _repeated(columns.stop, cell, "columns")
                        if cell.get(f"{_OFFICE}value-type"):
                            yield rows, columns, cell
                element.clear()


def _repeated(start: int, element: ElementTree.Element, over: str) -> range:
    return range(start, start + int(element.get(f"{_TABLE}number-{over}-repeated", 1)))
