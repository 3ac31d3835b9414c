"""A file's bytes, and its format as those bytes tell it: an extension is often wrong."""

import gzip
import io
import re
import zipfile
from pathlib import Path, PurePosixPath

from occasio.schemas.discovery import is_table_name
from occasio.schemas.reading import limits
from occasio.schemas.reading.source import STILL_COPYING, Source
from occasio.schemas.reading.workbooks.archive import is_workbook

_CHUNK_BYTES = 2**24
_DOCUMENTATION = re.compile(r"read.?me|licen[cs]e|layout|metadata|dictionary|codebook|notes", re.IGNORECASE)

_SIGNATURES = {
    b"PK\x03\x04": "xlsx",
    b"\xd0\xcf\x11\xe0": "xls",
    b"PAR1\x15": "parquet",
    b"PAR1\x19": "parquet",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"HEADER RECORD*******LIB": "xpt",
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "zsav",
}


def load(path: Path, source: Source) -> bytes:
    limits.check_file_size(path.stat().st_size, source)
    content = path.read_bytes()
    if content.startswith(b"\x1f\x8b"):
        source.detected["compression"] = "gzip"
        content = _gunzip(content, source)
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        content = _unzip(content, source)
    if not content:
        raise source.refusal("the file is empty", STILL_COPYING)
    return content


def format_of(content: bytes, path: Path, source: Source) -> str:
    """The usual extension of the content's format, or "text"."""
    for signature, extension in _SIGNATURES.items():
        if content.startswith(signature):
            return extension
    # Stata 12 and older begin with a version number, a byte order and a 1.
    if len(content) > 3 and 102 <= content[0] <= 115 and content[1] in (1, 2) and content[2] == 1:
        return "dta"
    # Other systems do export text under the name .xls, but not under these.
    if path.suffix.lower() in (".parquet", ".sas7bdat", ".xpt", ".dta", ".sav", ".zsav"):
        raise source.damaged(f"{path.suffix.lower()} file")
    return "text"


def _unzip(packed: bytes, source: Source) -> bytes:
    """The one table in a zip archive. A workbook is such an archive too, and is left as it is."""
    with source.parsing("workbook or zip archive"), zipfile.ZipFile(io.BytesIO(packed)) as archive:
        if is_workbook(archive.namelist()):
            return packed
        source.detected["compression"] = "zip"
        table = _only_table(archive, source)
        if table.flag_bits & 1:
            raise source.locked("zip archive")
        # Python lacks Deflate64, and cannot bound the memory that the other methods take.
        if table.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise source.refusal("the zip archive is packed by an unusual method", "Unpack it first.")
        limits.check_packing(table.file_size, len(packed), source)
        with archive.open(table) as stream:
            return stream.read(table.file_size + 1)


def _only_table(archive: zipfile.ZipFile, source: Source) -> zipfile.ZipInfo:
    """A table may come with documents that describe it, and with the hidden files that macOS adds."""
    files = [
        (PurePosixPath(member.filename).name, member)
        for member in archive.infolist()
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith((".", "~$"))
    ]
    tables = [(name, member) for name, member in files if is_table_name(name) or len(files) == 1]
    tables = [(name, member) for name, member in tables if not _DOCUMENTATION.search(name)] or tables
    if len(tables) != 1:
        raise source.refusal(
            f"the zip archive holds {len(tables) or 'no'} tables",
            "Unpack it, and keep the one to read.",
            evidence=", ".join(name for name, _ in tables or files),
        )
    return tables[0][1]


def _gunzip(packed: bytes, source: Source) -> bytes:
    size, file = 0, io.BytesIO(packed)
    with source.parsing("gzip file"), gzip.GzipFile(fileobj=file) as stream:
        # It is measured first, so that a refusal takes little memory.
        while chunk := stream.read(_CHUNK_BYTES):
            size += len(chunk)
            limits.check_packing(size, file.tell(), source)
        return gzip.decompress(packed)
