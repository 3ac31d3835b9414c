"""A small frame, and ways to save it."""

import csv
import io
import zipfile

import openpyxl
import pytest

from occasio.schemas.errors import InputError
from occasio.schemas.file_format import FileFormat
from occasio.schemas.reading import read_table

COLUMNS = {"unit_id": "id", "region": "code", "size": "number"}
HEADER = ["unit_id", "region", "name", "size"]
ROWS = [
    ["0012", "Skåne", "Müller, Söhne", 1250.0],
    ["12", "NA", 'Café "Nord"', 3.5],
    ["123456789012345678", "01", "Åkesson; Öberg", 25300.75],
    ["77", "1", None, None],
]


def text_of(rows, **dialect):
    buffer = io.StringIO()
    csv.writer(buffer, **{"lineterminator": "\n"} | dialect).writerows(rows)
    return buffer.getvalue()


def zip_of(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook_of(rows=None, *, merged=(), formats=None, **sheets):
    """`merged` lists ranges such as "A1:B1", and `formats` gives columns or ranges a number format."""
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for name, cells in (sheets or {"Data": rows}).items():
        sheet = workbook.create_sheet(name)
        for row in cells:
            sheet.append(row)
        for span in merged:
            sheet.merge_cells(span)
        for span, code in (formats or {}).items():
            for cell in sheet[span][0] if ":" in span else sheet[span]:
                cell.number_format = code
    buffer = io.BytesIO()
    workbook.save(buffer)
    return buffer.getvalue()


class Reader:
    def __init__(self, folder):
        self.folder = folder

    def __call__(self, content, columns=COLUMNS, *, name="frame.csv", optional=(), **settings):
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, columns, optional=optional, file_format=FileFormat(**settings))

    def rows(self, *arguments, **settings):
        return [list(row) for row in self(*arguments, **settings).data.rows()]

    def refusal(self, *arguments, **settings):
        with pytest.raises(InputError) as caught:
            self(*arguments, **settings)
        return caught.value.details
