import polars as pl
import pytest

from occasio.schemas.errors import InputError
from testkit.surveys import SurveyFolder, registers

FIRST, SECOND, THIRD = registers(3).values()
UNIT, INDUSTRY = pl.col("unit_id"), pl.col("industry")


@pytest.mark.parametrize(
    ("frame", "limit"),
    [
        (SECOND.head(len(SECOND) // 2), "count_change"),
        (SECOND.with_columns(pl.col("employees") * 1000), "size_change"),
        (SECOND.with_columns(UNIT + "x"), "births"),
        (SECOND.with_columns(UNIT + "x"), "deaths"),
        (SECOND.filter(INDUSTRY != "transport"), "vanished_strata"),
    ],
)
def test_an_implausible_frame_is_stopped(survey, frame, limit):
    survey.add({"2026-01": FIRST}, responses=False).store()
    before = survey.load().store.read_bytes()
    with pytest.raises(InputError, match=rf"frames/2026-02.csv: .* gate.{limit}"):
        survey.add({"2026-02": frame}, responses=False).store()
    assert survey.load().store.read_bytes() == before


def test_an_override_is_recorded_and_a_limit_can_be_raised(survey):
    survey.add({"2026-01": FIRST, "2026-02": SECOND.head(300)}, responses=False).store(
        period="2026-02", override="half moved"
    )
    assert survey.query("SELECT override FROM draws WHERE period = '2026-02'") == [("half moved",)]
    assert survey.query("SELECT count(*) > 0 FROM findings WHERE topic = 'override'") == [(True,)]
    survey.set(gate={"count_change": 2, "size_change": 2, "births": 1}).add({"2026-03": THIRD}).store()
    assert len(survey.read("2026-03")) == 80


def test_ids_that_lost_their_leading_zeros_are_stopped_even_with_an_override(survey):
    survey.add({"2026-01": FIRST, "2026-02": SECOND.with_columns(UNIT.cast(int))}, responses=False)
    with pytest.raises(InputError, match=r"2026-02.csv, line 2: .* only in its leading zeros"):
        survey.store(override="hurry")


def test_one_id_that_lost_its_zeros_is_stopped_too(survey):
    survey.add(
        {"2026-01": FIRST, "2026-02": SECOND.with_columns(UNIT.replace("0000003", "3"))}, responses=False
    )
    with pytest.raises(InputError, match=r"line 4: .* leading zeros"):
        survey.store()


def test_a_first_frame_without_its_zeros_can_be_redrawn_with_them(survey):
    survey.add({"2026-01": FIRST.with_columns(UNIT.cast(int))}, responses=False).store()
    survey.add({"2026-01": FIRST}, responses=False).redraw("the zeros were lost")
    with pytest.raises(InputError, match="leading zeros"):
        survey.add({"2026-02": SECOND.with_columns(UNIT.cast(int))}, responses=False).store(override="hurry")


def test_a_second_survey_is_stopped_if_its_ids_lack_the_stores_zeros(survey, tmp_path):
    survey.add({"2026-01": FIRST}, responses=False).store()
    other = SurveyFolder(tmp_path / "other", name="other", store=str(survey.load().store))
    with pytest.raises(InputError, match="leading zeros"):
        other.add({"2026-01": FIRST.with_columns(UNIT.cast(int))}, responses=False).store()


def test_codes_that_lost_their_leading_zeros_are_stopped(survey):
    first, second = (
        table.with_columns(region=pl.lit(code)) for table, code in ((FIRST, "01"), (SECOND, "1"))
    )
    with pytest.raises(InputError, match='region has "1" where 2026-01 had "01"'):
        survey.add({"2026-01": first, "2026-02": second}, responses=False).store()


def cleaned_by_the_survey(survey):
    """Field a first period in which a quarter of the sample is dead, and take those off the next frame."""
    survey.add({"2026-01": FIRST}, responses=False).store()
    dead = survey.read("2026-01").filter(~pl.col("take_all"))["unit_id"].gather_every(4).implode()
    status = pl.when(UNIT.is_in(dead)).then(pl.lit("dead"))
    survey.put("responses", "2026-01", FIRST.with_columns(status=status))
    survey.add({"2026-02": FIRST.filter(~UNIT.is_in(dead))})
    return dead[0]


def test_a_frame_cleaned_from_the_sample_holds_its_period_until_it_is_drawn_again(survey):
    cleaned_by_the_survey(survey)
    assert any("keep_departed" in finding.text and finding.is_doubt for finding in survey.store())
    assert survey.query("SELECT period FROM holds WHERE cause = 'feedback'") == [("2026-02",)]
    survey.set(frame={"keep_departed": True}).redraw("The survey had cleaned the frame")
    survey.store()
    assert survey.query("FROM holds WHERE cause = 'feedback'") == []


@pytest.mark.slow
def test_departed_units_can_be_kept_as_zeros_until_confirmed(survey):
    dead = cleaned_by_the_survey(survey.set(frame={"keep_departed": True}, estimates={"calibrate": {}}))
    assert not any("feedback" in finding.text for finding in survey.store())
    kept = "SELECT unit_id, columns['region'] FROM frames WHERE kept AND period = '{}' ORDER BY unit_id"
    expected = FIRST.filter(UNIT.is_in(dead.implode())).select("unit_id", "region").rows()
    assert survey.query(kept.format("2026-02")) == expected
    sample = survey.read("2026-02").join(FIRST.select("unit_id", "turnover"), on="unit_id")
    assert sample["kept"].any()
    total = sample.filter(~pl.col("kept")).select(pl.col("weight").dot("turnover")).item()
    assert survey.estimate("2026-02")["estimate"] == pytest.approx(total)
    dead[:5].to_frame("unit_id").write_csv(survey.path / "gone.csv")
    survey.set(frame={"confirmed_departures": "gone.csv"})
    survey.add({"2026-03": FIRST.filter(~UNIT.is_in(dead.implode()))}).store()
    assert survey.query(kept.format("2026-03")) == expected[5:]
    assert survey.cli("verify").status == 0
