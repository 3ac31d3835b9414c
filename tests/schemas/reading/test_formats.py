import datetime as dt
import io
import sys
from decimal import Decimal
from pathlib import Path

import polars as pl
import pyreadstat
import pytest

from tests.schemas.reading.files import HEADER, ROWS, text_of, workbook_of

TABLE = [HEADER, *ROWS]
FRAME = pl.DataFrame(ROWS, schema=HEADER, orient="row")
NOTES = [["About this file"], ["unit_id", "The register's number"]]


def parquet_of(frame):
    buffer = io.BytesIO()
    frame.write_parquet(buffer)
    return buffer.getvalue()


WORKBOOKS = {
    "clean": {"Data": TABLE},
    "titles": {"Data": [["Register"], [], *TABLE]},
    "offset": {"Data": [[], *([None, *row] for row in TABLE)]},
    "blank row and total": {"Data": [*TABLE, [], ["Total", None, None, "=SUM(D2:D5)"]]},
    "header case": {"Data": [["Unit_ID ", "REGION", "name", " Size"], *ROWS]},
    "notes first": {"Notes": NOTES, "Empty": [], "Data": TABLE},
    "notes last": {"Data": TABLE, "Notes": NOTES},
    "numbers as text": {
        "Data": [HEADER, *([*row[:3], row[3] and str(row[3]).replace(".", ",")] for row in ROWS)]
    },
    "codes as numbers": {"Data": [*TABLE[:-1], [77, 1.0, None, "n/a"]]},
}


@pytest.mark.parametrize("way", WORKBOOKS)
def test_an_ordinary_workbook_reads_as_a_clean_file(read, way):
    assert read(workbook_of(**WORKBOOKS[way]), name="frame.XLSX").data.equals(FRAME)


def test_lines_are_the_rows_of_the_sheet(read):
    assert read(workbook_of([[], [], HEADER, ROWS[0], [], ROWS[1]])).lines.to_list() == [4, 6]


def test_several_fitting_sheets_need_the_setting(read):
    content = workbook_of(March=TABLE, April=TABLE[:2])
    assert "2 sheets have the survey's columns: March, April. Set frame.format.sheet" in read.refusal(content)
    assert read.rows(content, sheet="april") == read.rows(content, sheet=2) == ROWS[:1]
    assert "no sheet May" in read.refusal(content, sheet="May")
    assert read.rows(workbook_of(TABLE), sheet="May") == ROWS


def test_numeric_cells_keep_every_digit_and_ignore_the_decimal_setting(read):
    values = [1.234, 1.5e-12, 1234.56789012345]
    content = workbook_of([["x"], *([value] for value in [*values, "1.234"])])
    assert read(content, {"x": "number"}, decimal=",").data["x"].to_list() == [*values, 1234]


def test_cells_that_are_not_numbers_are_not_taken_for_blanks(read):
    cells = ["#DIV/0!", "=1+1", True, dt.date(2026, 3, 1), "#N/A", 5]
    content = workbook_of([[None, "id", "x"], *([None, i, cell] for i, cell in enumerate(cells))])
    table = read(content, {"id": "id", "x": "number"})
    assert table.unreadable["x"]["text"].to_list() == ["#DIV/0!", "#UNCALCULATED!", "true", "2026-03-01"]
    assert table.data["x"].to_list()[4:] == [None, 5]


@pytest.mark.parametrize(
    "content",
    [
        workbook_of([["id"], [1234567890123456]]),
        parquet_of(pl.DataFrame({"id": [2.0**53]})),
        parquet_of(pl.DataFrame({"id": [123456789.0]}, schema={"id": pl.Float32})),
    ],
    ids=["workbook", "double", "single"],
)
def test_an_id_too_long_for_its_number_type_is_refused(read, content):
    assert "more digits than the format keeps" in read.refusal(content, {"id": "id"})


def test_other_columns_have_the_same_text_in_every_format(read):
    names = ["whole", "float", "flag", "day", "moment", "money"]
    row = [12, 3.0, True, dt.date(2026, 3, 1), dt.datetime.fromisoformat("2026-03-01 08:30"), Decimal("1.50")]
    expected = [["12", "3", "true", "2026-03-01", "2026-03-01 08:30:00", "1.5"]]
    assert read.rows(workbook_of([names, row]), {}) == expected
    assert read.rows(parquet_of(pl.DataFrame([row], schema=names, orient="row")), {}) == expected
    assert read.rows(text_of([names, *expected]), {}) == expected


def test_parquet_types_become_the_wanted_kinds(read):
    frame = pl.DataFrame(
        {
            "Unit_ID": [123456789012345678, 2],
            "region": [1.0, None],
            "size": [0.1, float("nan")],
            "l": [[1], []],
        },
        schema_overrides={"size": pl.Float32},
    )
    table = read(parquet_of(frame), name="frame.parquet")
    assert table.data.rows() == [("123456789012345678", "1", 0.1, "[1]"), ("2", None, None, "[]")]
    assert table.lines.to_list() == [1, 2]


@pytest.mark.parametrize("extension", ["dta", "sav", "xpt"])
def test_statistical_formats_are_read_whole_or_not_at_all(read, tmp_path, extension):
    write = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport}[
        extension
    ]
    path = tmp_path / f"written.{extension}"
    write(FRAME.with_columns(pl.col("name").fill_null("")), str(path))
    content = path.read_bytes()
    assert read(content, name=path.name).data.equals(FRAME)
    assert "still be being copied" in read.refusal(content[:-80], name=path.name)


def test_a_machine_without_the_statistical_reader_says_what_to_export(read, tmp_path, monkeypatch):
    pyreadstat.write_sav(FRAME.drop("name"), str(tmp_path / "written.sav"))
    monkeypatch.setitem(sys.modules, "polars_readstat", None)
    assert "as CSV or Parquet" in read.refusal((tmp_path / "written.sav").read_bytes(), name="written.sav")


@pytest.mark.parametrize("version", [10, 13])
def test_accented_text_from_an_older_stata_is_whole(read, tmp_path, version):
    frame = pl.DataFrame({"x": [1.5, 2.5], "id": ["Q0001", "abcdQ"]})
    pyreadstat.write_dta(frame, str(tmp_path / "old.dta"), version=version)
    content = (tmp_path / "old.dta").read_bytes().replace(b"Q0001", b"\xe50001").replace(b"dQ", b"d\xe5")
    assert read.rows(content, {"id": "id"}) == [["1.5", "å0001"], ["2.5", "abcdå"]]


@pytest.mark.parametrize("name", ["frame.sas7bdat.gz", "frame.xls.gz", "frame.ods"])
def test_formats_that_the_tests_cannot_write(read, name):
    """The samples hold FRAME, as generated by ReadStat, xlwt and odfpy."""
    assert read((Path(__file__).parent / "samples" / name).read_bytes(), name=name).data.equals(FRAME)


@pytest.mark.parametrize("content", [workbook_of(TABLE), parquet_of(FRAME)], ids=["xlsx", "parquet"])
def test_a_file_cut_short_may_still_be_being_copied(read, content):
    for length in (10, len(content) // 2, len(content) - 3):
        assert "still be being copied" in read.refusal(content[:length])


def test_a_locked_workbook_is_named(read):
    assert "password" in read.refusal(b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"))
