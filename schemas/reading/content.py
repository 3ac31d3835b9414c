"""A file's bytes, and its format as those bytes tell it: an extension is often wrong."""

import gzip
import io
from pathlib import Path

from occasio.schemas.reading import limits
from occasio.schemas.reading.source import STILL_COPYING, Source

_CHUNK_BYTES = 2**24
_KEPT_BYTES = 2**28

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
_NOT_TABLES = {
    b"%PDF-": "a PDF document",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"\xfd7zXZ": "an xz archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"\x1f\x8b": "compressed twice",
    b"ARROW1\0": "an Arrow file",
    b"SQLite format 3\0": "an SQLite database",
}


def load(path: Path, source: Source) -> bytes:
    limits.check_file_size(path.stat().st_size, source)
    content = path.read_bytes()
    if content.startswith(b"\x1f\x8b"):
        source.detected["compression"] = "gzip"
        content = _gunzip(content, source)
    if not content:
        raise source.refusal("the file is empty", STILL_COPYING)
    return content


def format_of(content: bytes, path: Path, source: Source) -> str:
    """The usual extension of the content's format, or "text"."""
    for signature, extension in _SIGNATURES.items():
        if content.startswith(signature):
            return extension
    for signature, what in _NOT_TABLES.items():
        if content.startswith(signature):
            raise source.refusal(f"the file is {what}", "Save the table as CSV, Excel or Parquet.")
    # Stata 12 and older begin with a version number, a byte order and a 1.
    if len(content) > 3 and 102 <= content[0] <= 115 and content[1] in (1, 2) and content[2] == 1:
        return "dta"
    # Other systems do export text under the name .xls, but not under these.
    if path.suffix.lower() in (".parquet", ".sas7bdat", ".xpt", ".dta", ".sav", ".zsav"):
        raise source.damaged(f"{path.suffix.lower()} file")
    return "text"


def _gunzip(packed: bytes, source: Source) -> bytes:
    """Large contents are measured first and unpacked again, so that a refusal takes little memory."""
    size, chunks, file = 0, [], io.BytesIO(packed)
    with source.parsing("gzip file"), gzip.GzipFile(fileobj=file) as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            size += len(chunk)
            limits.check_packing(size, file.tell(), source)
            if size <= _KEPT_BYTES:
                chunks.append(chunk)
        if size <= _KEPT_BYTES:
            return b"".join(chunks)
        chunks.clear()
        stream.seek(0)
        return stream.read(size)
