"""The decision `correct`."""

import polars as pl
import pytest

from occasio.schemas.errors import InputError
from testkit.price_surveys import month, priced, series

HEADER = "unit_id,decision,reason,value\n"
CORRECTIONS = "SELECT unit_id, reported, value, applied FROM corrections"


@pytest.fixture
def census(survey):
    survey.set(frame={"strata": [], "size": None}, estimates={"domains": []})
    survey.put("frames", "2026-01", "unit_id\na\nb\nc\nd\ne\n")
    return survey


def level(survey, answers=None, decisions=None):
    if answers:
        rows = "".join(f"{unit},{value}\n" for unit, value in answers.items())
        survey.put("responses", "2026-01", f"unit_id,turnover\n{rows}")
    if decisions is not None:
        survey.put("decisions", "2026-01", HEADER + decisions)
    survey.store()
    return survey.estimate("2026-01")["estimate"]


ANSWERS = {"a": 10_000, "b": 20, "c": 30, "d": 40, "e": 50}


def test_a_correction_replaces_the_report_until_it_is_withdrawn_and_the_store_keeps_both(census):
    assert level(census, ANSWERS) == 10_140
    assert level(census, decisions="a,correct,in thousands,10\n") == 150
    assert census.query(CORRECTIONS) == [("a", 10_000, 10, True)]
    assert level(census, {**ANSWERS, "b": 21}) == 151, "it outlasts a late return"
    (census.path / "decisions/2026-01.csv").unlink()
    assert level(census, {**ANSWERS, "b": 22}) == 152, "and the loss of its file"
    assert level(census, decisions="") == 10_142
    assert census.query(CORRECTIONS) == []
    assert census.cli("verify").status == 0


def test_a_correction_gives_way_to_a_later_report_until_it_is_reworded(census):
    level(census, ANSWERS, "a,correct,in thousands,10\n")
    assert level(census, {**ANSWERS, "a": 12}) == 152
    assert census.query(CORRECTIONS) == [("a", 10_000, 10, False)]
    assert level(census, decisions="a,correct,ten is right after all,10\n") == 150


def test_a_nonrespondent_s_answer_can_be_entered(census):
    assert level(census, dict.fromkeys("bcde", 20), "a,correct,by telephone,7\n") == 87
    assert census.read("2026-01", "response_rates")["response_rate"].item() == 1


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a,correct,why,", "line 2: correct has no value"),
        ("a,accept,why,3", "line 2: correct has no value, or another decision has one"),
        ("*,correct,why,3", "needs a unit"),
        ("e,correct,why,3", "dead, out of scope"),
    ],
)
def test_a_faulty_correction_is_refused_and_nothing_is_stored(census, row, cause):
    census.put("responses", "2026-01", "unit_id,turnover,status\na,1,\nb,2,\nc,3,\nd,4,\ne,,dead\n")
    with pytest.raises(InputError, match=f"decisions/2026-01.csv.*{cause}"):
        level(census, decisions=f"{row}\n")
    assert census.history().response_sets == ()


@pytest.mark.parametrize(
    ("value", "cause"), [("#DIV/0!", "a number"), ("about 10", "a number"), ("inf", "inf")]
)
def test_a_correction_that_is_no_number_is_refused(census, value, cause):
    level(census, ANSWERS)
    with pytest.raises(InputError, match=f"line 2: value is .*{cause}"):
        level(census, decisions=f"a,correct,in thousands,{value}\n")
    assert census.query(CORRECTIONS) == []


def test_only_a_unit_outside_a_joint_return_can_be_corrected(census):
    rows = "unit_id,turnover,reported_with\na,60,\nb,,a\nc,30,\nd,40,\ne,50,\n"
    census.put("responses", "2026-01", rows)
    assert level(census, decisions="c,correct,a slip,3\n") == 153
    with pytest.raises(InputError, match="in a joint return"):
        level(census, decisions="b,correct,a slip,3\n")


def test_a_correction_needs_the_responses_file(census):
    level(census, ANSWERS)
    (census.path / "responses/2026-01.csv").unlink()
    with pytest.raises(InputError, match="Put that file back"):
        level(census, decisions="a,correct,in thousands,10\n")


def test_a_corrected_quote_gives_the_index_of_the_true_price(survey):
    month(month(priced(survey), "2026-01"), "2026-02", a={"x": 1100}).store()
    assert "2026-02" in survey.history().open_reviews
    fixed = pl.DataFrame(
        {"unit_id": ["a"], "decision": "correct", "reason": "in cents", "product": "x", "value": 11}
    )
    survey.put("decisions", "2026-02", fixed)
    survey.store()
    corrected = series(survey)
    survey.put("decisions", "2026-02", fixed.clear())
    month(survey, "2026-02", a={"x": 11}).store()
    assert (corrected, survey.history().open_reviews) == (pytest.approx(series(survey)), {})
