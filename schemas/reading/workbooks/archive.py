"""Looks inside a zipped workbook before it is parsed, for what the parser would not survive or not report."""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

from occasio.schemas.reading import limits
from occasio.schemas.reading.source import Source

_CHUNK_BYTES = 2**22
INDEX_BYTES = 2**22
_SMALL_BYTES = 2**28
_FILLED_CELL = re.compile(rb'<c r="([A-Z]{1,3})([0-9]{1,7})"[^>/]*>')
_CELL_END = re.compile(rb"</(?:\w+:)?c\s*>")
# The program that wrote such a workbook left its formulas to Excel, with 0 or an old value for each.
_CALCULATION_IS_DUE = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)|calcCompleted=["'](?:0|false)""")
_FORMULA = re.compile(rb'<c r="([A-Z]+)([0-9]+)"[^>/]*>\s*<f[ >/]')
_FORMULA_WITHOUT_VALUE = re.compile(
    rb'<c r="([A-Z]+)([0-9]+)"(?![^>]*t="str")[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


@dataclass
class Inspection:
    unpacked_size: int
    is_bounded: bool = False
    """Whether the memory that parsing takes is known to be modest."""
    uncalculated: dict[str, list[tuple[int, int]]] = field(default_factory=dict)
    """Each sheet's formulas that were saved uncalculated, by row and by column from the first in use."""


def inspect(content: bytes, source: Source) -> Inspection:
    with source.parsing("workbook"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        inspection = Inspection(sum(part.file_size for part in archive.infolist()))
        limits.check_packing(inspection.unpacked_size, len(content), source)
        names = archive.namelist()
        if "xl/workbook.xml" in names:
            _inspect_sheets(archive, inspection, source)
        elif not is_workbook(names):
            raise source.refusal("the file is compressed twice", "Unpack it first.")
        elif "content.xml" in names or "encrypted-package" in names:
            _refuse_encrypted(archive, source)
        return inspection


def is_workbook(parts: list[str]) -> bool:
    marks = ("content.xml", "encrypted-package", "workbook.xml", "workbook.bin")
    return any(part.lower().rpartition("/")[2] in marks for part in parts)


def _refuse_encrypted(archive: zipfile.ZipFile, source: Source) -> None:
    """An OpenDocument file lists its encrypted parts in a manifest, which is itself open."""
    if "META-INF/manifest.xml" in archive.namelist():
        with archive.open("META-INF/manifest.xml") as manifest:
            if b"encryption-data" in manifest.read(INDEX_BYTES):
                raise source.locked("workbook")


def _inspect_sheets(archive: zipfile.ZipFile, inspection: Inspection, source: Source) -> None:
    parts = sheet_parts(archive)
    with archive.open("xl/workbook.xml") as index:
        uncalculated = (
            _FORMULA if _CALCULATION_IS_DUE.search(index.read(INDEX_BYTES)) else _FORMULA_WITHOUT_VALUE
        )
    cell_count = span = 0
    located = bool(parts)
    for sheet, part in parts.items():
        rows, used, formulas = 0, set[int](), []
        for chunk in chunks(archive, part, b"</row>"):
            places = _FILLED_CELL.findall(chunk)
            cell_count += len(places)
            located &= len(places) == len(_CELL_END.findall(chunk))
            if places:
                letters, numbers = map(set, zip(*places, strict=True))
                rows = max(rows, *map(int, numbers))
                used.update(map(column_number, letters))
                # The parser allocates the whole rectangle, however few of its cells are filled.
                limits.check_sheet(rows, max(used), source)
            if b"<f" in chunk:
                formulas += uncalculated.findall(chunk)
        first = min(used, default=1)
        inspection.uncalculated[sheet] = [(int(row) - 1, column_number(at) - first) for at, row in formulas]
        span += rows * max(used, default=0)

    longest = 0
    for part in archive.namelist():
        if part.lower().endswith("sharedstrings.xml"):
            for chunk in chunks(archive, part, b"</si>"):
                longest = max(longest, *map(len, chunk.split(b"</si>")))
                located &= re.search(rb'ount="[0-9]{8}', chunk[:1000]) is None
        elif part not in parts.values():
            # Reading to the end has zipfile check that the part is as long as it claims.
            for _ in chunks(archive, part, b""):
                pass
    # Every cell may repeat the longest shared text.
    inspection.is_bounded = located and 32 * span + cell_count * longest < _SMALL_BYTES
    inspection.unpacked_size += 2 * span


def sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    links, index = "xl/_rels/workbook.xml.rels", "xl/workbook.xml"
    if any(archive.getinfo(part).file_size > INDEX_BYTES for part in (links, index)):
        return {}
    targets, parts = linked_parts(archive, links), {}
    for sheet in _elements(archive, index, "sheet"):
        if target := targets.get(sheet.get("id", "")):
            parts[sheet["name"]] = target
    return parts if set(parts.values()) <= set(archive.namelist()) else {}


def linked_parts(archive: zipfile.ZipFile, links: str) -> dict[str, str]:
    return {
        link["Id"]: "xl/" + link["Target"].lstrip("/").removeprefix("xl/")
        for link in _elements(archive, links, "Relationship")
    }


def _elements(archive: zipfile.ZipFile, part: str, tag: str) -> Iterator[dict[str, str]]:
    with archive.open(part) as stream:
        for element in ElementTree.fromstring(stream.read(INDEX_BYTES)).iterfind(f".//{{*}}{tag}"):
            yield {key.rpartition("}")[2]: value for key, value in element.items()}


def chunks(archive: zipfile.ZipFile, part: str, boundary: bytes) -> Iterator[bytes]:
    """The part in pieces that end at a boundary, where there is one."""
    rest = b""
    with archive.open(part) as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            chunk = rest + chunk
            end = chunk.rfind(boundary) + len(boundary) if boundary in chunk else len(chunk)
            yield chunk[:end]
            rest = chunk[end:]
    yield rest


def column_number(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number
