import datetime as dt

import pytest

from tests.schemas.reading.files import text_of, workbook_of

UNITS = [[11, "A", 5, 3, 8], [12, "B", 12, 4, 16], [13, "A", 40, 1, 41], [14, "B", 7, 2, 9]]
MEN, TOTALS = [5, 12, 40, 7], [8, 16, 41, 9]
KEYS, NO_KEYS, SEXES = ["unit_id", "industry"], [None, None], ["Men", "Women", "Total"]
HEADERS = {
    "blanks after the group": [[*KEYS, "employees", None, None], [*NO_KEYS, *SEXES]],
    "group repeated": [[*KEYS, *["employees"] * 3], [*NO_KEYS, *SEXES]],
    "keys repeated": [[*KEYS, *["employees"] * 3], [*KEYS, *SEXES]],
    "keys below": [[*NO_KEYS, "employees", None, None], [*KEYS, *SEXES]],
    "pandas": [[*KEYS, *["employees"] * 3], ["Unnamed: 0_level_1", "Unnamed: 1_level_1", *SEXES]],
    "titled": [["Register"], [], [*KEYS, "employees", None, None], [*NO_KEYS, *SEXES]],
    "title adjoining": [["Register"], [*KEYS, "employees", None, None], [*NO_KEYS, *SEXES]],
    "three rows": [[*NO_KEYS, "Firm"], [*KEYS, "employees", None, None], [*NO_KEYS, *SEXES]],
}


def asking(size):
    return {"unit_id": "id", "industry": "code", size: "number"}


@pytest.mark.parametrize("save", [text_of, workbook_of])
@pytest.mark.parametrize("layout", HEADERS)
def test_both_rows_make_the_names_and_a_group_alone_is_refused(read, layout, save):
    width = len(UNITS[0])
    content = save([*(row + [None] * (width - len(row)) for row in HEADERS[layout]), *UNITS])
    for size in ("employees Total", "Total"):
        table = read(content, asking(size))
        assert table.data[size].to_list() == TOTALS
        assert table.lines[0] == len(HEADERS[layout]) + 1
    refusal = read.refusal(content, asking("employees"))
    assert "employees stands for 3 columns" in refusal
    assert "employees Women'" in refusal
    unasked = read(content, {})
    assert unasked.data["unit_id"].to_list() == ["11", "12", "13", "14"]
    assert unasked.headings[unasked.data.columns[2]].endswith("employees Men")


@pytest.mark.parametrize("merged", [(), ("A1:A2", "B1:B2", "C1:E1")])
def test_years_under_a_group_are_names(read, merged):
    rows = [[*KEYS, "employees"], [*NO_KEYS, 2023, 2024, 2025], *UNITS]
    table = read(workbook_of(rows, merged=merged), {})
    assert table.data.columns == [*KEYS, "employees 2023", "employees 2024", "employees 2025"]
    assert (table.data.height, table.detected["header rows"]) == (4, "2")


def test_numbered_columns_need_merged_cells_or_the_setting(read):
    rows = [[*KEYS, "month", None, None], [*NO_KEYS, 1, 2, 3], *UNITS]
    merged = workbook_of(rows, merged=("A1:A2", "B1:B2", "C1:E1"))
    assert read(merged, asking("month 3")).data["month 3"].to_list() == TOTALS
    assert read(text_of(rows), asking("month 3"), header_rows=2).data["month 3"].to_list() == TOTALS
    assert read(text_of(rows), {"unit_id": "id"}).data["unit_id"].to_list() == [None, "11", "12", "13", "14"]


def test_a_name_merged_over_several_columns_of_values_is_refused(read):
    content = workbook_of([[*KEYS, "employees"], *UNITS], merged=("C1:E1",))
    assert "columns 3 and 4 are both called employees" in read.refusal(content, asking("employees"))
    wide = workbook_of(
        [[*KEYS, "employees", None, "x"], *([*u[:3], None, 1] for u in UNITS)], merged=("C1:D1",)
    )
    assert read(wide, asking("employees")).data["employees"].to_list() == MEN


def test_names_may_run_over_two_full_rows(read):
    content = text_of([["Unit", "Industry", "Number of"], ["id", "code", "staff"], *(u[:3] for u in UNITS)])
    wanted = {"Unit id": "id", "Number of staff": "number"}
    assert read(content, wanted).data["Number of staff"].to_list() == MEN
    assert read(content, {}).data.columns == ["Unit id", "Industry code", "Number of staff"]


def test_groups_tell_repeated_names_apart(read):
    content = text_of([[None, "staff", None, "sales", None], ["id", 2024, 2025, 2024, 2025], [1, 2, 3, 4, 5]])
    assert read.rows(content, {"id": "id", "sales 2024": "number"}) == [["1", "2", "3", 4, "5"]]


@pytest.mark.parametrize(
    "first",
    [
        [10, "A", 2024, 2025, "n/a"],
        [None, "A", 6, 1, 7],
        ["ACME", "A", None, None, "call back"],
        [10, "A", "(D)", "c", "x"],
    ],
)
@pytest.mark.parametrize("settings", [{}, {"header_rows": 2}])
def test_a_first_unit_is_not_taken_into_the_header(read, first, settings):
    content = text_of([[*KEYS, "employees", None, None], first, *UNITS])
    is_stated_and_has_no_id = bool(settings) and first[0] != 10
    assert read(content, {"unit_id": "id"}, **settings).data.height == 5 - is_stated_and_has_no_id


@pytest.mark.parametrize("name", ["2026-01-01", "2026-01-01 00:00:00"])
def test_a_date_may_name_a_column(read, name):
    content = workbook_of([[*KEYS, dt.date(2025, 12, 1), dt.date(2026, 1, 1)], *(u[:4] for u in UNITS)])
    table = read(content, asking(name))
    assert table.data.columns == [*KEYS, "2025-12-01", name]
    assert table.data[name].to_list() == [3, 4, 1, 2]
