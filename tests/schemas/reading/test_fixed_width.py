import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.schemas.reading.files import Reader

WANTED = {"unit_id": "id", "employees": "number"}
HEADER = ["unit_id", "name", "industry", "employees"]
ROWS = [["0011", "Firm no 11", "A", "5"], ["0012", "Åsa, Bo & Co", "B", "1200"], ["0013", None, "A", "40"]]


def aligned(rows, sides="<<<>", gap=2):
    widths = [max(len(row[i] or "") for row in rows) for i in range(len(sides))]
    specs = [f"{side}{width}" for side, width in zip(sides, widths, strict=True)]
    lines = ((" " * gap).join(map(format, (cell or "" for cell in row), specs)) for row in rows)
    return "".join(line.rstrip() + "\n" for line in lines)


PLAIN = aligned([HEADER, *ROWS])
LAYOUTS = {
    "plain": PLAIN,
    "to the right": aligned([HEADER, *ROWS], ">>>>"),
    "one blank": aligned([HEADER, *ROWS], gap=1),
    "titled": "Business register      March 2026\n\n" + PLAIN,
    "ruled": PLAIN.replace("\n", "\n" + "-" * 42 + "\n", 1),
    "with a count": PLAIN + "\n(3 rows affected)\n",
    "windows": PLAIN.replace("\n", "\r\n").encode("utf-16"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_columns_that_blanks_make_plain_are_read(read, layout):
    unasked = read(LAYOUTS[layout], {})
    assert unasked.data.columns == HEADER
    assert [list(row) for row in unasked.data.rows()] == ROWS
    table = read(LAYOUTS[layout], WANTED)
    assert table.data["employees"].to_list() == [5, 1200, 40]
    assert table.detected["format"] == "fixed-width text"


def test_lines_are_still_those_of_an_editor(read):
    assert read(LAYOUTS["titled"], WANTED).lines.to_list() == [4, 5, 6]


def test_a_name_may_have_blanks_and_stand_left_of_its_values(read):
    content = "Plant Code  Plant name   MW\n100         Dam 1            7\n101         Dam 2           12\n"
    assert read(content, {}).data.rows(named=True)[1] == {
        "Plant Code": "101",
        "Plant name": "Dam 2",
        "MW": "12",
    }


@pytest.mark.parametrize("wanted", [WANTED, {}])
def test_values_that_run_into_the_next_column_are_refused(read, wanted):
    content = PLAIN + "0014     A name that is far too long  9\n"
    assert "fixed-width text, but its blanks do not show" in read.refusal(content, wanted)


@pytest.mark.parametrize(
    ("content", "width"),
    [
        ("unit_id,  name,  employees\n11,       Acme,  5\n12,       Bolt,  7\n", 3),
        ("Register  2026\nunit_id,name\n11,Acme  AB\n12,Bolt  AB\n", 2),
        ("Firm name\nAcme AB\nBolt AB\n", 1),
    ],
)
def test_delimited_text_with_blanks_stays_delimited(read, content, width):
    table = read(content, {})
    assert (table.detected["format"], table.data.shape) == ("delimited text", (2, width))


@given(
    st.lists(
        st.tuples(
            st.integers(1, 10**9),
            st.from_regex(r"[A-H]{1,6}( [a-h]{1,6}){0,2}", fullmatch=True),
            st.integers(0, 10**6),
        ),
        min_size=1,
        max_size=6,
    ),
    st.text("<>", min_size=3, max_size=3),
    st.integers(2, 5),
)
def test_any_table_with_two_blanks_between_its_columns_is_read_back(tmp_path_factory, units, sides, gap):
    rows = [[str(unit), name, size] for unit, name, size in units]
    content = aligned(
        [["unit_id", "Firm name", "employees"], *([*r[:2], str(r[2])] for r in rows)], sides, gap
    )
    assert Reader(tmp_path_factory.getbasetemp()).rows(content, WANTED) == rows


def test_a_full_row_after_a_blank_line_is_a_unit(read):
    content = "id   name size\n11   Acme    5\n12   Bo     70\n\n1300 Cogs 1500\n"
    assert read(content, {"id": "id"}).data["id"].to_list() == ["11", "12", "1300"]
