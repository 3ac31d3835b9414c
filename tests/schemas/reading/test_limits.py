import gzip
import io
import subprocess
import sys
import zipfile

import polars as pl
import pytest

from occasio.schemas.reading import limits
from tests.schemas.reading.files import workbook_of

CAPPED_READER = """
import os, pathlib, resource, sys
os.environ.update(POLARS_MAX_THREADS="2", OPENBLAS_NUM_THREADS="1")
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
from occasio.schemas.errors import InputError
from occasio.schemas.reading import read_table
for path in sorted(pathlib.Path(sys.argv[1]).iterdir()):
    try:
        read_table(path, {})
    except InputError as error:
        print(error)
"""


def with_sheet(change):
    buffer = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook_of([["id", "x"], [1, 2]]))) as old,
        zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for part in old.namelist():
            new.writestr(part, change(old.read(part)) if "sheet1" in part else old.read(part))
    return buffer.getvalue()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_files_past_each_limit_are_refused_within_a_gibibyte(tmp_path):
    wide = ",".join(f"c{i}" for i in range(limits.COLUMNS)).encode()
    far = b'<row r="1048576"><c r="ALL1048576"><v>1</v></c></row></sheetData>'
    files = {
        "bomb.csv.gz": (gzip.compress(b"1,2\n" * 2**22) * 600, "200 times its size"),
        "bomb.xlsx": (with_sheet(lambda xml: xml + b" " * 70 * 2**20), "200 times its size"),
        "cells.csv": (wide + b"\n1" * 600_000, "1,000,000,000 cells"),
        "columns.csv": (wide + b",more\n", "2,000 columns"),
        "field.csv": (b"id,x\n1," + b"a" * (limits.FIELD_BYTES + 1) + b"\n", "100,000 bytes"),
        "line.csv": (b"a" * 2**23, "100,000 bytes"),
        "quote.csv": (b'id,x\n1,"' + b"2,3\n" * 2**20, "100,000 bytes"),
        "sparse.xlsx": (
            with_sheet(lambda xml: xml.replace(b"</sheetData>", far)),
            "limit of 1,000,000,000 cells",
        ),
        "unusual.xlsx": (
            with_sheet(lambda xml: xml.replace(b"</sheetData>", far.replace(b'"', b"'"))),
            "limit of memory",
        ),
    }
    for name, (content, _) in files.items():
        (tmp_path / name).write_bytes(content)
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(limits.FILE_BYTES + 1)
    pl.select(id=pl.repeat(None, limits.ROWS + 1)).write_parquet(tmp_path / "rows.parquet")
    expected = {name: limit for name, (_, limit) in files.items()}
    expected |= {"huge.csv": "4 GiB", "rows.parquet": "100,000,000 rows"}

    run = subprocess.run(
        [sys.executable, "-c", CAPPED_READER, tmp_path], capture_output=True, text=True, check=True
    )
    for message, (name, limit) in zip(run.stdout.splitlines(), sorted(expected.items()), strict=True):
        assert message.startswith(name)
        assert limit in message


def test_the_unpacked_size_is_limited_whatever_the_ratio(read, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    pl.DataFrame({"id": ["a" * 100] * 20}).write_parquet(parquet := io.BytesIO())
    for content in (gzip.compress(b"id\n" + b"1\n" * 600), workbook_of([["id"]]), parquet.getvalue()):
        assert "unpacks to more than the limit" in read.refusal(content, {})


def test_a_file_at_the_limits_is_read(read):
    names = ",".join(f"c{i}" for i in range(limits.COLUMNS))
    data = read(f"{names}\n{'a' * limits.FIELD_BYTES}{',1' * (limits.COLUMNS - 1)}\n", {}).data
    assert data.shape == (1, limits.COLUMNS)
