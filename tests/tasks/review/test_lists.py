import numpy as np
import polars as pl
import pytest

from benchmarks import review
from tests.tasks.review.firms import (
    TURNOVER,
    UNIT,
    answer,
    decide,
    differences,
    drawn,
    firms,
    lightest,
    suspects,
    with_turnover,
)

JANUARY, FEBRUARY = "2026-01", "2026-02"


@pytest.mark.slow
def test_both_lists_exist_while_a_period_waits_and_check_shows_their_top(survey):
    months = {
        p: table.with_columns(phone="0" + UNIT, weight=pl.lit("heavy")) for p, table in firms(2).items()
    }
    samples = drawn(survey, months)
    answer(survey, {JANUARY: months[JANUARY]})
    early = samples[FEBRUARY].filter(rotation="matched", take_all=False).head(15)
    slip = lightest(early)
    returns = with_turnover(months[FEBRUARY], slip, 1000 * TURNOVER).filter(
        UNIT.is_in(early["unit_id"].implode())
    )
    survey.put("responses", FEBRUARY, returns)
    before = survey.cli("check").out
    survey.work()
    for shown in (before, survey.cli("check").out):
        check, chase = shown.split("Nonrespondents to chase for 2026-02: the first 5 of 65")
        assert slip in check.split("Responses to check for 2026-02")[1]
        assert "u000" in chase
    folder = survey.path / "output" / FEBRUARY
    assert not (folder / "estimates.csv").exists()
    first = pl.read_csv(folder / "review.csv").row(0, named=True)
    assert (first["unit_id"], first["suspect"]) == (slip, True)
    assert first["reason"].endswith("times what its earlier answers suggest")
    assert first["previous_value"] == months[JANUARY].filter(unit_id=slip)["turnover"].item()
    silent = pl.read_csv(folder / "nonrespondents.csv")
    assert set(silent["unit_id"]) == set(samples[FEBRUARY]["unit_id"]) - set(early["unit_id"])
    assert silent.select("unit_id", "last_answered", "frame_weight").row(0) == ("u000", JANUARY, "heavy")
    assert silent["phone"].equals("0" + silent["unit_id"])
    assert survey.query("SELECT count(*) FROM nonrespondents") == [(65,)]

    decide(survey, FEBRUARY, f"{slip},accept,confirmed")
    survey.work()
    assert slip not in pl.read_csv(folder / "review.csv")["unit_id"]
    answer(survey, {FEBRUARY: months[FEBRUARY]})
    survey.work()
    assert pl.read_csv(folder / "nonrespondents.csv").is_empty()
    assert differences(survey) == []


def test_a_file_with_no_answer_lists_the_whole_sample_by_size(survey):
    months = firms()
    sample = drawn(survey, months)[JANUARY]
    answer(survey, {JANUARY: months[JANUARY].with_columns(turnover=None)})
    silent = survey.read(JANUARY, "nonrespondents")
    assert (len(silent), silent["unit_id"][0]) == (len(sample), "u000")
    assert silent["effect_percent"].sum() == pytest.approx(100)
    assert survey.read(JANUARY, "review").is_empty()


def test_the_order_follows_what_a_correction_does_to_the_estimate(survey):
    """The largest error in the returns is the giant's, but a small firm's weighs more."""
    months = firms(2)
    samples = drawn(survey.set(estimates={"domains": []}), months)
    small = lightest(samples[FEBRUARY].filter(rotation="matched"))
    spoiled = with_turnover(with_turnover(months[FEBRUARY], small, TURNOVER + 1000), "u000", TURNOVER + 6000)
    answer(survey, {**months, FEBRUARY: spoiled})
    top = survey.read(FEBRUARY, "review").head(2)
    assert top["unit_id"].to_list() == [small, "u000"]
    before = survey.estimate(FEBRUARY)["estimate"]
    answer(survey, {FEBRUARY: with_turnover(spoiled, small, TURNOVER - 1000)})
    fall = 100 * (1 - survey.estimate(FEBRUARY)["estimate"] / before)
    assert top["effect_percent"][0] == pytest.approx(fall, rel=0.15)


def test_a_unit_is_listed_once_and_a_blank_item_is_no_nonresponse(survey):
    table = firms()[JANUARY].with_columns(pay=TURNOVER / 3)
    unit = lightest(drawn(survey.set(estimates={"totals": ["turnover", "pay"]}), {JANUARY: table})[JANUARY])
    table = with_turnover(with_turnover(table, "u000", None), unit, 50 * TURNOVER)
    answer(
        survey, {JANUARY: table.with_columns(pl.col("pay") * pl.when(unit == UNIT).then(1000).otherwise(1))}
    )
    listed = survey.read(JANUARY, "review")
    assert listed["unit_id"].is_unique().all()
    assert listed.select("unit_id", "variable").head(2).rows() == [(unit, "pay"), ("u000", "turnover")]
    assert listed["reason"][1] == "left blank"
    assert suspects(survey, JANUARY) == [unit]
    assert survey.read(JANUARY, "nonrespondents").is_empty()


@pytest.mark.slow
def test_the_top_twentieth_of_the_texas_returns_holds_half_of_their_error(tmp_path, data_folder):
    months = review.texas_months("2015-01", "2015-12")
    survey = review.run_texas(tmp_path / "texas", months, "tax_first", n=2000, seed=11)
    whole, removed = np.sum(list(review.errors_removed(survey, months)), axis=0)
    assert removed >= 0.5 * whole > 0
