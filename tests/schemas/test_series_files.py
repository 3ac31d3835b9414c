from datetime import date

import pytest

from occasio.schemas.errors import InputError
from occasio.schemas.file_format import FileFormat
from occasio.schemas.periods import CALENDARS
from occasio.schemas.series_files import SeriesFile, read_series_file
from tests.schemas.reading.files import workbook_of


def periods_read(folder, frequency, days):
    rows = [["period", "variable", "domain", "value"], *([day, "turnover", "all", 5] for day in days)]
    (path := folder / "back.xlsx").write_bytes(workbook_of(rows, formats={"A": "yyyy-mm"}))
    layout = SeriesFile(has_spans=False, calendar=CALENDARS[frequency], variables=["turnover"])
    return read_series_file(path, path.name, layout, FileFormat())["period"].to_list()


@pytest.mark.parametrize(
    ("frequency", "days", "periods"),
    [
        ("monthly", [date(2024, 1, 1), date(2024, 2, 29), "2024-03"], ["2024-01", "2024-02", "2024-03"]),
        ("quarterly", [date(2024, 3, 31), date(2024, 4, 1)], ["2024-Q1", "2024-Q2"]),
        ("annual", [date(2023, 12, 31), "2024"], ["2023", "2024"]),
    ],
)
def test_a_workbook_may_hold_its_periods_as_days(tmp_path, frequency, days, periods):
    assert periods_read(tmp_path, frequency, days) == periods


def test_a_month_is_not_taken_for_its_quarter(tmp_path):
    with pytest.raises(InputError, match="line 3: period is misspelled"):
        periods_read(tmp_path, "quarterly", [date(2024, 1, 1), date(2024, 5, 1)])
