import zipfile

import pytest

from occasio.schemas.discovery import find_files
from occasio.schemas.periods import CALENDARS
from tests.schemas.reading.files import HEADER, ROWS, text_of, workbook_of, zip_of

TEXT = text_of([HEADER, *ROWS])


@pytest.mark.parametrize(
    "members",
    [
        {"register.csv": TEXT},
        {"export": TEXT},
        {"register.xlsx": workbook_of([HEADER, *ROWS])},
        {
            "data/": "",
            "data/units.txt": TEXT,
            "__MACOSX/data/._units.txt": "x",
            "README.txt": "x",
            "a.pdf": "x",
        },
    ],
    ids=["text", "no extension", "workbook", "with documents"],
)
def test_a_zip_of_one_table_is_read(read, members):
    table = read(zip_of(members), name="frame.zip")
    assert [list(row) for row in table.data.rows()] == ROWS
    assert table.detected["compression"] == "zip"


def locked(content):
    flags = content.index(b"PK\x01\x02") + 8
    return content[:flags] + b"\x01" + content[flags + 1 :]


REFUSED = {
    "holds 2 tables: a.csv, b.csv": lambda: zip_of({"a.csv": TEXT, "b.csv": TEXT}),
    "holds no tables": lambda: zip_of({}),
    "compressed twice": lambda: zip_of({"a.zip": zip_of({"a.csv": TEXT})}),
    "protected by a password": lambda: locked(zip_of({"a.csv": TEXT})),
    "unusual method": lambda: zip_of({"a.csv": TEXT}, zipfile.ZIP_BZIP2),
    "cut short or damaged": lambda: zip_of({"a.csv": TEXT})[:-30],
    "200 times its size": lambda: zip_of({"a.csv": bytes(65 * 2**20)}),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_any_other_zip_is_refused_with_its_cause(read, cause):
    assert cause in read.refusal(REFUSED[cause]())


def test_a_zip_serves_its_period_unless_it_has_been_unpacked(tmp_path):
    for name in ("2026-01.zip", "2026-02.csv.ZIP", "2026-03.zip", "2026-03.csv"):
        (tmp_path / name).touch()
    found = find_files(tmp_path, "{period}.csv", CALENDARS["monthly"].is_period)
    assert [path.name for path in found.files.values()] == ["2026-01.zip", "2026-02.csv.ZIP", "2026-03.csv"]
    assert found.near_misses == ("2026-03.zip is not read, since 2026-03 has a file that is not zipped.",)
