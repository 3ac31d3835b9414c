"""A responses file that is wrong as a whole is held, until it is corrected or accepted."""

import polars as pl
import pytest

from benchmarks import returns_gate
from benchmarks.real_surveys import texas
from occasio.schemas.errors import InputError
from testkit.price_surveys import differences
from tests.returns import FEBRUARY, GROWTH, JANUARY, ROW, census, change, holds, level, turnover_where
from tests.schemas.reading.files import workbook_of

ACCEPT_ALL = "unit_id,decision,reason\n*,accept,Looked into\n"
DEAD = pl.when(ROW < 5).then(pl.lit("dead"))

ACCIDENTS = {
    "last month's file": (JANUARY, "repeated", 40),
    "sorted otherwise": (JANUARY.sort("turnover"), "repeated", 40),
    "with a few values changed": (turnover_where(ROW < 4, pl.col("turnover") + 7, JANUARY), "repeated", 36),
    "blanks as 0": (turnover_where(ROW < 9, 0), "constant", 9),
    "blanks as -9": (turnover_where(ROW < 4, -9), "constant", 4),
    "blanks as 9": (turnover_where(ROW < 6, 9), "constant", 6),
    "a new currency": (turnover_where(True, pl.col("turnover") / 1.95583), "factor", 40),
    "a currency worth half as much again": (turnover_where(True, pl.col("turnover") * 1.5), "factor", 40),
    "rows of another month": (
        FEBRUARY.with_columns(period=pl.when(ROW < 4).then(pl.lit("2025-12")).otherwise(pl.lit("Feb 2026"))),
        "other-period",
        4,
    ),
}


@pytest.mark.parametrize(("table", "cause", "count"), ACCIDENTS.values(), ids=ACCIDENTS)
def test_an_accident_is_held_with_its_count_until_the_file_is_corrected(survey, table, cause, count):
    doubt = next(each.text for each in census(survey, february=table).store() if each.is_doubt)
    assert holds(survey) == {cause: count}
    assert f"{count} " in doubt
    assert "accept the unit_id * in decisions/2026-02.csv" in doubt

    census(survey, february=FEBRUARY).store()
    assert not survey.history().open_reviews
    assert change(survey) == pytest.approx(GROWTH)


def test_a_sound_file_is_not_held(survey):
    census(survey, february=turnover_where(ROW < 2, 0)).store()
    assert holds(survey) == {}


def test_last_months_file_is_known_when_it_is_saved_again_as_a_workbook(survey):
    census(survey)
    rows = [JANUARY.columns, *JANUARY.reverse().rows()]
    (survey.path / "responses/2026-02.xlsx").write_bytes(workbook_of(rows))
    survey.store()
    assert holds(survey) == {"repeated": 40}


def test_a_held_period_is_not_approved_without_a_reason(survey):
    census(survey, february=JANUARY).store()
    refused = survey.approve("--period", "2026-02")
    assert refused.status == 2
    assert "needs review" in refused.err


@pytest.mark.slow
def test_a_decision_clears_what_it_saw_and_not_a_later_accident(survey):
    census(survey, february=JANUARY).store()
    survey.put("decisions", "2026-02", ACCEPT_ALL)
    survey.store()
    assert not survey.history().open_reviews

    census(survey, february=turnover_where(ROW < 9, 0)).store()
    assert holds(survey) == {"constant": 9}
    assert differences(survey) == []


def test_half_a_file_in_place_of_a_whole_one_is_held_and_loses_nothing(survey):
    census(survey).store()
    doubt = next(each.text for each in census(survey, JANUARY.head(22)).store() if each.is_doubt)
    assert doubt.startswith("18 of the 40 returns")
    assert survey.query("SELECT count(*) FROM internal.response WHERE status = 'responded'") == [(62,)]

    census(survey, JANUARY.head(23)).store()
    assert holds(survey) == {"vanished": 17}
    census(survey).store()
    assert holds(survey) == {}


def test_to_blank_one_wrong_value_is_an_ordinary_correction(survey):
    census(survey).store()
    census(survey, turnover_where(ROW == 3, None, JANUARY)).store()
    assert holds(survey) == {}


@pytest.mark.parametrize("rows", [40, 30])
def test_a_file_that_is_cut_in_the_middle_of_a_number_is_held(survey, rows):
    census(survey, february=FEBRUARY.head(rows).cast({"turnover": int}).write_csv()[:-3]).store()
    assert "cut-short" in holds(survey)


def test_a_whole_file_need_not_end_its_last_line(survey):
    census(survey, february=FEBRUARY.write_csv().rstrip()).store()
    assert holds(survey) == {}


def test_a_renamed_status_column_is_held_until_it_is_read(survey):
    closed = turnover_where(ROW < 5, None).with_columns(response_status=DEAD)
    findings = census(survey, JANUARY.with_columns(status=pl.lit("responded")), closed).store()
    assert holds(survey) == {"column-gone": 5, "column": 1}
    assert any("responses.status" in each.text for each in findings)

    census(survey, None, closed.rename({"response_status": "status"})).store()
    assert holds(survey) == {}
    assert level(survey) == pytest.approx(FEBRUARY["turnover"][5:].sum())


def test_rows_of_another_month_are_refused_once_the_column_is_named(survey):
    census(survey, JANUARY.with_columns(period=pl.lit("2026-01")), period="period").store()
    census(survey, None, ACCIDENTS["rows of another month"][0], period="period")
    with pytest.raises(InputError, match=r"2026-02.csv, line 2: period is not 2026-02 \(and in 3 more"):
        survey.store()
    assert survey.query("SELECT DISTINCT period FROM responses") == [("2026-01",)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "make", [lambda path: texas(path)[0], returns_gate.airlines], ids=["bars", "airlines"]
)
def test_real_returns_are_seldom_held(make, tmp_path, data_folder):
    survey = make(tmp_path / "survey")
    for file in sorted((survey.path / "responses").iterdir())[14:]:
        file.unlink()
    assert len(returns_gate.months_held(returns_gate.stored(survey))) <= 1


@pytest.mark.parametrize(("closed", "held"), [(13, {"closed": 13}), (4, {})])
def test_a_third_of_the_sample_does_not_close_unnoticed(survey, closed, held):
    table = turnover_where(closed > ROW, None).with_columns(status=pl.when(closed > ROW).then(pl.lit("dead")))
    census(survey, february=table).store()
    assert holds(survey) == held
