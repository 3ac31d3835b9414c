"""A small frame, and ways to save it."""

import csv
import io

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


def workbook_of(rows=None, **sheets):
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for name, cells in (sheets or {"Data": rows}).items():
        sheet = workbook.create_sheet(name)
        for row in cells:
            sheet.append(row)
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
