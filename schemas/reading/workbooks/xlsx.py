"""The appearance of a sheet in Excel's XML format, and its date system."""

import io
import re
import shutil
import zipfile
from xml.etree import ElementTree

from occasio.schemas.reading.source import Source
from occasio.schemas.reading.workbooks.appearance import BUILT_IN_FORMATS, Appearance, ZeroFormat
from occasio.schemas.reading.workbooks.archive import INDEX_BYTES, chunks, column_number, sheet_parts

_INDEX = "xl/workbook.xml"
_STYLES_BYTES = 2**26
_MERGED = re.compile(rb"mergeCell ref=.([A-Z]{1,3})([0-9]{1,7}):([A-Z]{1,3})([0-9]{1,7})")
_EXTENSIONS = re.compile(rb"<((?:\w+:)?extLst)\b.*</\1>", re.DOTALL)


def with_plain_date_system(content: bytes) -> bytes:
    """The parser forgets that dates count from 1904 when Excel's extensions follow, so they are cut out."""
    with zipfile.ZipFile(io.BytesIO(content)) as old:
        if _INDEX not in old.namelist() or old.getinfo(_INDEX).file_size > INDEX_BYTES:
            return content
        index = old.read(_INDEX)
        if not (re.search(rb"date1904=.(?:1|true)", index) and _EXTENSIONS.search(index)):
            return content
        with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new:
            new.writestr(_INDEX, _EXTENSIONS.sub(b"", index))
            for part in set(old.namelist()) - {_INDEX}:
                with old.open(part) as reading, new.open(part, "w", force_zip64=True) as writing:
                    shutil.copyfileobj(reading, writing)
    return buffer.getvalue()


def xlsx_appearance(archive: zipfile.ZipFile, sheet: str, source: Source) -> Appearance:
    appearance, codes = Appearance(), _zero_styles(archive)
    if (part := sheet_parts(archive).get(sheet)) is None:
        return appearance
    styled = re.compile(
        rb"<(?:\w+:)?c(?=[^>]*\ss=.(%b)[\"'])(?:[^>]*\sr=.([A-Z]{1,3})([0-9]{1,7}))?" % b"|".join(codes)
    )
    has_strays = False
    for chunk in chunks(archive, part, b">"):
        for left, top, right, bottom in _MERGED.findall(chunk):
            corners = (int(top), column_number(left), int(bottom), column_number(right))
            appearance.merged.append((corners[0] - 1, corners[1] - 1, corners[2] - 1, corners[3] - 1))
        for style, letters, row in styled.findall(chunk) if codes else ():
            if row:
                appearance.formats[column_number(letters) - 1, codes[style]].append(int(row) - 1)
            else:
                has_strays = True
    if has_strays:
        source.notes.append(
            "Some cells have a format that adds zeros, and were read without them. "
            "To keep the zeros, save the workbook from Excel."
        )
    return appearance


def _zero_styles(archive: zipfile.ZipFile) -> dict[bytes, str]:
    """The cell styles whose number format adds zeros, by their number."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    with archive.open("xl/styles.xml") as stream:
        styles = ElementTree.fromstring(stream.read(_STYLES_BYTES))
    codes = BUILT_IN_FORMATS | {
        int(each.get("numFmtId", 0)): each.get("formatCode", "")
        for each in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    used = (codes.get(int(style.get("numFmtId", 0)), "") for style in styles.iterfind("{*}cellXfs/{*}xf"))
    return {b"%d" % number: code for number, code in enumerate(used) if ZeroFormat.parse(code)}
