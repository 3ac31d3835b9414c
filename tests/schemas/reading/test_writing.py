import csv
import io
import os
import subprocess
import sys
import zipfile

import openpyxl
import polars as pl
import pytest

from occasio.schemas.atomic import write_atomically
from occasio.schemas.errors import InputError
from occasio.schemas.writing import EXCEL_ROWS, csv_bytes, workbook_bytes
from tests.schemas.reading.files import workbook_of

IDS = ["=1+1", "+46", "-A1", "@x", "'=1", "''-2", "'a", "-5", "0012", "9" * 18, '="12"', "{=1}", "<r>&</r>"]
TABLE = pl.DataFrame({"=id": IDS, "weight": [1 / 3] * len(IDS), "take_all": [True] * len(IDS)})
KINDS = {"=id": "id", "weight": "number", "take_all": "flag"}


def test_csv_is_plain_and_exact():
    table = pl.DataFrame({"id": ["å,b", "-1.5"], "x": [0.1 + 0.2, None], "flag": [True, False]})
    assert csv_bytes(table).decode() == 'id,x,flag\n"å,b",0.30000000000000004,true\n-1.5,,false\n'


def test_no_csv_cell_starts_a_formula():
    table = pl.DataFrame({"=a": ["=1", "+1", "-1+1", "@a", "\t=1", " =1"]}).cast(pl.Categorical)
    assert {row[0][0] for row in csv.reader(io.StringIO(csv_bytes(table).decode()))} == {"'"}


@pytest.mark.parametrize(
    "write", [csv_bytes, lambda table: workbook_bytes({"sample": table})], ids=["csv", "xlsx"]
)
def test_what_was_written_is_read_back(read, write):
    assert read(write(TABLE), KINDS).data.equals(TABLE)


def test_guarded_ids_are_recognised_after_the_csv_is_saved_as_a_workbook(read):
    cells = list(csv.reader(io.StringIO(csv_bytes(TABLE).decode())))
    assert read(workbook_of(cells), KINDS).data["=id"].to_list() == IDS


def test_a_workbook_stores_text_as_text():
    table = pl.DataFrame({"=id": ["=1+1", "0012"], "x": [1.5, float("inf")], "n": [10**17, None]})
    sheet = openpyxl.load_workbook(io.BytesIO(workbook_bytes({"sample": table})))["sample"]
    assert list(sheet.values) == [("=id", "x", "n"), ("=1+1", 1.5, str(10**17)), ("0012", "inf", None)]
    assert [cell.data_type for cell in sheet["A"]] == ["s"] * 3


def test_a_workbook_does_not_depend_on_the_clock():
    content = workbook_bytes({"sample": TABLE})
    assert content == workbook_bytes({"sample": TABLE})
    archive = zipfile.ZipFile(io.BytesIO(content))
    assert {part.date_time[0] for part in archive.infolist()} == {1980}
    assert archive.read("docProps/core.xml").count(b"2000-01-01T00:00:00Z") == 2


def test_a_table_too_long_for_excel_is_refused():
    with pytest.raises(InputError, match="has 1,048,576 rows"):
        workbook_bytes({"sample": pl.select(x=pl.int_range(EXCEL_ROWS))})


def test_a_failed_write_leaves_nothing(tmp_path):
    path = tmp_path / "output" / "sample.csv"
    write_atomically(path, b"old")
    with pytest.raises(TypeError):
        write_atomically(path, "not bytes")
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == b"old"


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_the_next_write_clears_up_after_a_killed_one(tmp_path):
    path = tmp_path / "sample.csv"
    killed = (
        "import os, pathlib, sys; from occasio.schemas.atomic import write_atomically;"
        "os.fsync = lambda _: os.kill(os.getpid(), 9); write_atomically(pathlib.Path(sys.argv[1]), b'half')"
    )
    subprocess.run([sys.executable, "-c", killed, path], check=False)
    assert [file.suffix for file in tmp_path.iterdir()] == [".tmp"]
    write_atomically(path, b"whole")
    assert list(tmp_path.iterdir()) == [path]
