import math

import polars as pl
import pytest

from occasio.schemas.reading import parse_numbers
from tests.schemas.reading.files import text_of

NUMBER = {"id": "id", "x": "number"}


def column(values, delimiter=",", **others):
    rows = zip(range(len(values)), values, *others.values(), strict=True)
    return text_of([["id", "x", *others], *rows], delimiter=delimiter)


@pytest.mark.parametrize(
    ("delimiter", "written", "expected"),
    [
        (",", ["1.234", "2.500"], [1.234, 2.5]),
        (",", ["1,234", "1,234.5"], [1234, 1234.5]),
        (",", ["1,234", "12,5"], [1.234, 12.5]),
        (",", ["1,234", "12", "7", "340"], [1234, 12, 7, 340]),
        (",", ["12,34,567.5", "1'234.5"], [1234567.5, 1234.5]),
        (";", ["1,234", "2,500"], [1.234, 2.5]),
        (";", ["1.234", "0.998"], [1.234, 0.998]),
        (";", ["1.234", "1.234.567"], [1234, 1234567]),
        (";", ["1.250", "12"], [1250, 12]),
        (";", ["1 234,5", "1\xa0234", "1\u202f000\u202f000"], [1234.5, 1234, 1e6]),
        (";", ["1,5E+3", "−2", "(3,5)", "4-", "+5"], [1500, -2, -3.5, -4, 5]),
        ("\t", ["€ 1.234,50", "12 €"], [1234.5, 12]),
        (",", ["1.1%", "50 %", "0"], [0.011, 0.5, 0]),
        (",", ["\uff11\uff12", "inf", "1e-3"], [12, math.inf, 0.001]),
        (",", ["", "NA", "n/a", "#N/A", "NaN", ".", "-", "NULL", "3"], [None] * 8 + [3]),
    ],
)
def test_numbers_are_read_in_any_spelling(read, delimiter, written, expected):
    assert read(column(written, delimiter), NUMBER).data["x"].to_list() == expected


@pytest.mark.parametrize(
    ("delimiter", "written"),
    [
        (";", ["1.234", "2.345"]),
        (";", ["1.023", "1", "1.105"]),
        (",", ["1,234", "2,345"]),
        ("\t", ["1.234", "5"]),
        ("|", ["1,234", "5"]),
        (";", ["1.234", "0.5", "0,5"]),
        (";", ["12.5", "7", *(f"{i}.250" for i in range(1, 20))]),
    ],
)
def test_an_ambiguous_mark_is_refused(read, delimiter, written):
    message = read.refusal(column(written, delimiter), NUMBER)
    assert "could mark either decimals or thousands" in message
    assert "frame.format.decimal" in message


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"decimal": "."}, 1.234),
        ({"decimal": ","}, 1234),
        ({"thousands": "."}, 1234),
        ({"thousands": ""}, 1.234),
    ],
)
def test_a_setting_settles_the_mark(read, settings, expected):
    assert read(column(["1.234"], ";"), NUMBER, **settings).data["x"][0] == expected


def test_other_columns_settle_the_mark_but_codes_do_not(read):
    assert read(column(["1.234"], ";", y=["0,5"]), NUMBER).data["x"][0] == 1234
    assert read(column(["1.234"], ";", y=["0.5"]), NUMBER | {"y": "number"}).data["x"][0] == 1.234
    assert "could mark either" in read.refusal(column(["1.234"], ";", industry=["47.11"]), NUMBER)


def test_decimal_commas_in_other_periods_do_not_inflate_a_plain_file(read):
    assert "frame.format.thousands" in read.refusal(column(["1.234"]), NUMBER, decimal=",")


def test_unreadable_cells_are_listed(read):
    bad = ["about 5", "#DIV/0!", "1 2", "10²", "1.2.3", "12,5", "1_000"]
    table = read(column(["1.5", "2.5", *bad]), NUMBER)
    assert table.unreadable["x"].rows() == list(enumerate(bad, start=2))
    assert table.data["x"].is_nan().to_list() == [False, False] + [True] * len(bad)


def test_percent_signs_in_some_rows_need_the_setting(read):
    content = column(["12%", "15"])
    assert "line 2: x has a percent sign in some rows only" in read.refusal(content, NUMBER)
    assert read(content, NUMBER, percent="points").data["x"].to_list() == [12, 15]
    assert read(content, NUMBER, percent="fraction").data["x"].to_list() == [0.12, 15]


def test_the_office_has_its_own_missing_codes(read):
    table = read(column(["-99", "-99.0", "Okänt", "5"]), NUMBER, missing=[-99, "okänt"])
    assert table.data["x"].to_list() == [None, None, None, 5]


def test_flags(read):
    table = read(column(["Yes", "1.0", "JA", "x", "no.", "0", "FALSE", "", "n/a", "-1"]), {"x": "flag"})
    assert table.data["x"].to_list() == [True] * 4 + [False] * 3 + [None] * 3
    assert table.unreadable["x"].rows() == [(9, "-1")]


def test_statuses(read):
    written = ["Responded", "Non-response", "Out of scope", "DEAD", "", "9", "maybe"]
    table = read(column(written), {"x": "status"}, statuses={"9": "dead"})
    assert table.data["x"].to_list() == [
        "responded",
        "nonresponse",
        "out_of_scope",
        "dead",
        None,
        "dead",
        None,
    ]
    assert table.unreadable["x"].rows() == [(6, "maybe")]


def test_parse_numbers_tells_missing_from_unreadable():
    values = parse_numbers(pl.Series([" 1.234,5", "7", "NA", None, "north"]))
    assert values.to_list()[:4] == [1234.5, 7, None, None]
    assert math.isnan(values[4])


def test_a_lone_digit_in_brackets_may_be_a_footnote(read):
    marks, losses = column(["5", "(1)", "(2)"]), column(["5", "(1)", "(250)"])
    assert read(marks, NUMBER).unreadable["x"]["text"].to_list() == ["(1)", "(2)"]
    assert read(marks, NUMBER, brackets="negative").data["x"].to_list() == [5, -1, -2]
    assert read(marks, NUMBER, brackets="footnote").data["x"].to_list() == [5, None, None]
    table = read(losses, NUMBER)
    assert table.data["x"].to_list() == [5, -1, -250]
    assert "Numbers in brackets in x were read as negative" in table.notes[0]


def test_free_text_is_left_as_it_is(read):
    written = ["Checked", "checked.", "1.0", "#N/A"]
    assert read(column(written), {"X": "text"}).data["X"].to_list() == written


@pytest.mark.parametrize("typed", ["47,10", "\uff14\uff17.\uff11\uff10"])
def test_a_code_typed_another_way_is_no_second_code(read, typed):
    content = column(["47.10", typed, "47.10", "47.1"])
    assert "line 3: x differs from another code" in read.refusal(content, {"x": "code"})
    assert read(content, {"x": "code"}, similar_codes="merge").data["x"].n_unique() == 2
