"""The sheets of Excel's binary format, and their appearance. The records are those of [MS-XLSB]."""

import struct
import zipfile
from collections.abc import Iterator

from occasio.schemas.reading.workbooks.appearance import BUILT_IN_FORMATS, Appearance, ZeroFormat
from occasio.schemas.reading.workbooks.archive import linked_parts

INDEX = "xl/workbook.bin"
_ROW, _FORMAT, _STYLE, _SHEET, _MERGED, _CELL_STYLES_BEGIN = 0, 44, 47, 156, 176, 617
_NUMERIC_CELLS = (2, 5, 9)


def worksheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """By name, the sheets that hold cells. The parser fails on the others, such as charts."""
    targets, parts = linked_parts(archive, "xl/_rels/workbook.bin.rels"), {}
    for kind, record in _records(archive.read(INDEX)):
        if kind == _SHEET:
            link, end = _text(record, 8)
            if "worksheets/" in targets.get(link, ""):
                parts[_text(record, end)[0]] = targets[link]
    return parts


def xlsb_appearance(archive: zipfile.ZipFile, sheet: str) -> Appearance:
    appearance, codes, row = Appearance(), _zero_styles(archive), 0
    for kind, record in _records(archive.read(worksheet_parts(archive)[sheet])):
        if kind == _ROW:
            row = int.from_bytes(record[:4], "little")
        elif kind == _MERGED:
            top, bottom, left, right = struct.unpack_from("<4I", record)
            appearance.merged.append((top, left, bottom, right))
        elif kind in _NUMERIC_CELLS and (code := codes.get(int.from_bytes(record[4:7], "little"))):
            appearance.formats[int.from_bytes(record[:4], "little"), code].append(row)
    return appearance


def _zero_styles(archive: zipfile.ZipFile) -> dict[int, str]:
    """The cell styles whose number format adds zeros, by their number."""
    codes, used = dict(BUILT_IN_FORMATS), list[str]()
    for kind, record in _records(
        archive.read("xl/styles.bin") if "xl/styles.bin" in archive.namelist() else b""
    ):
        if kind == _FORMAT:
            codes[int.from_bytes(record[:2], "little")] = _text(record, 2)[0]
        elif kind == _CELL_STYLES_BEGIN:
            used = []  # The named styles come first, and cells do not refer to them.
        elif kind == _STYLE:
            used.append(codes.get(int.from_bytes(record[2:4], "little"), ""))
    return {number: code for number, code in enumerate(used) if ZeroFormat.parse(code)}


def _records(part: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(part):
        kind, at = _varying_integer(part, at)
        size, at = _varying_integer(part, at)
        yield kind, part[at : at + size]
        at += size


def _varying_integer(part: bytes, at: int) -> tuple[int, int]:
    """Seven bits a byte, lowest first, for as long as the eighth is set. Gives the value and its end."""
    value = 0
    for shift in (0, 7, 14, 21):
        value |= (part[at] & 0x7F) << shift
        at += 1
        if part[at - 1] < 0x80:
            break
    return value, at


def _text(record: bytes, at: int) -> tuple[str, int]:
    """A length and that many UTF-16 units. Gives the text and its end."""
    end = at + 4 + 2 * max(int.from_bytes(record[at : at + 4], "little", signed=True), 0)
    return record[at + 4 : end].decode("utf-16-le"), end
