"""Frames that serve several periods, and rotation that is less frequent than the survey."""

from datetime import UTC, datetime
from itertools import pairwise

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from occasio.schemas.errors import InputError
from occasio.sql.connection import reading
from occasio.tasks.run.agenda import make_agenda, overdue_period
from testkit.surveys import SurveyFolder, registers

FIRST, *_, SECOND = registers(6, units=300).values()
FRAMES = {"2026": FIRST, "2027": SECOND}
ANNUAL = {"frequency": "annual"}


def due(survey, **options):
    return [step.period for step in make_agenda(survey.load(), **options).steps if step.kind == "draw"]


def view(survey, name):
    with reading(survey.load().store) as connection:
        rows = connection.sql(f"FROM {name} ORDER BY ALL").pl()
    return rows.drop("drawn_at", strict=False)


def stored_frames(survey):
    return survey.query("SELECT count(DISTINCT entry) FROM internal.frame_unit")[0][0]


@pytest.fixture
def yearly(survey):
    return survey.set(frame=ANNUAL).add(FRAMES, responses=False)


def test_a_run_by_hand_goes_one_period_past_the_responses(yearly):
    assert due(yearly) == ["2026-01"]
    assert due(yearly, until="2026-05", only="2026-05") == ["2026-05"]
    assert due(yearly, until="2026-02") == ["2026-01", "2026-02"]
    for period in ("2026-11", "2026-12"):
        yearly.put("responses", period, FIRST)
    assert due(yearly) == ["2026-11", "2026-12", "2027-01"]
    assert due(yearly, until="2026-12", only="2026-12") == ["2026-11", "2026-12"]
    assert due(yearly, until="2026-10", only="2026-10") == ["2026-10"]
    assert "`occasio run --period 2027-02`" in yearly.store()[-1].text
    assert due(yearly) == []
    assert due(yearly, until="2027-03", only="2027-03") == ["2027-02", "2027-03"]
    assert not make_agenda(yearly.load()).problems
    for period, message in (("2026-03", "since a later period has been"), ("2028-02", "frames/2028.csv")):
        (problem,) = make_agenda(yearly.load(), until=period, only=period).problems
        assert message in problem.describe(confidential=True)
    yearly.put("responses", "2026-10", FIRST)
    assert "2026-10.csv is not read, since the survey has started after it" in yearly.store()[-1].text


def test_a_frame_is_overdue_only_when_its_year_has_come(yearly):
    (yearly.path / "frames" / "2027.csv").unlink()
    yearly.draw("2026-11")
    opened = yearly.load()

    def late(*day):
        moment = datetime(*day, tzinfo=UTC)
        return overdue_period(opened, make_agenda(opened, until=f"{moment:%Y-%m}"), moment)

    assert late(2026, 12, 31) is None
    yearly.draw("2026-12")
    assert [late(2027, 1, 7), late(2027, 1, 8), late(2027, 3, 1)] == [None, "2027", "2027"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"prn": {"start": 0.9}, "rotation": {"rest": True}},
        pytest.param(
            {
                "prn": {"start": 0.8, "share": 0.4},
                "rotation": {"rest": True},
                "design": {"allocation": "neyman"},
            },
            marks=pytest.mark.slow,
        ),
        pytest.param({"rotation": {"scheme": "chotai"}, "design": {"method": "rhc"}}, marks=pytest.mark.slow),
    ],
)
def test_a_frame_stored_once_gives_what_a_copy_for_each_month_does(yearly, tmp_path, settings):
    copies = SurveyFolder(tmp_path / "copies").set(**settings)
    yearly.set(**settings)
    steered = "design" in settings
    periods = ("2026-12", "2027-01", "2027-02", "2027-03", "2027-04")
    for before, period in pairwise((None, *periods)):
        copies.put("frames", period, FRAMES[period[:4]].drop("turnover"))
        for each in (yearly, copies):
            # A smaller sample turns take-all units into take-some units, whose windows follow no rule.
            each.set(design={"sample_size": 60 if period > "2027-02" else 120})
            if before and (steered or period == periods[-1]):
                each.put("responses", before, FRAMES[before[:4]])
                each.store()
            else:
                each.draw(period)
    assert (stored_frames(yearly), stored_frames(copies)) == (2, 5)
    for name in ("frames", "samples", "strata", "occasions", "estimates"):
        shared, apart = view(yearly, name), view(copies, name)
        if name == "frames":
            gap = (shared["window_start"] - apart["window_start"]).abs()
            assert gap.max() < 1e-12
        assert_frame_equal(shared, apart)
    # Only a change of design gives a take-some unit a row of its own.
    own_rows = (
        "SELECT count(*) FROM internal.own_window JOIN internal.ledger USING (entry) WHERE period = '2027-02'"
    )
    assert steered or yearly.query(own_rows) == [(yearly.read("2027-02")["take_all"].sum(),)]
    assert yearly.read("2027-04").equals(copies.read("2027-04"))
    assert yearly.cli("verify").status == 0


@pytest.mark.slow
def test_the_rate_applies_in_january_alone(yearly):
    yearly.set(rotation={**ANNUAL, "rate": 0.5})
    for period in ("2026-11", "2026-12", "2027-01", "2027-02"):
        yearly.draw(period)
    overlap = [row[0] for row in yearly.query("SELECT overlap FROM occasions ORDER BY period")]
    assert (overlap[1], overlap[3]) == (1, 1)
    moved = view(yearly, "frames").filter(unit_id=FIRST["unit_id"][0]).sort("period")
    step = 0.5 * moved["planned_probability"][1]
    assert moved["window_start"].to_list() == pytest.approx([0, 0, step, step])


@pytest.mark.slow
def test_a_frame_that_changes_during_its_year_meets_the_gate_and_is_stored_anew(yearly):
    yearly.draw("2026-01")
    yearly.put("frames", "2026", FIRST.head(100))
    assert "otherwise 2026-02 is drawn from the file as it is" in yearly.store()[0].text
    with pytest.raises(InputError, match="shrunk to 100 units from 300"):
        yearly.draw("2026-02")
    yearly.put("frames", "2026", FIRST.head(290))
    assert "has changed since 2026-01" in yearly.draw("2026-02")[0].text
    yearly.draw("2026-03")
    assert "frame-changed" not in [finding.topic for finding in yearly.store()]
    assert yearly.query("SELECT units FROM occasions ORDER BY period") == [(300,), (290,), (290,)]
    assert stored_frames(yearly) == 2
    yearly.set(frame={"strata": ["region"]}).redraw("the wrong strata")
    assert set(yearly.read("2026-03")["stratum"]) == set(FIRST["region"])
    assert yearly.cli("verify").status == 0


@pytest.mark.slow
def test_top_ups_and_kept_units_on_a_shared_frame(yearly):
    yearly.set(frame={"keep_departed": True, "confirmed_departures": "gone.csv"}, prn={"share": 0.5})
    (yearly.path / "gone.csv").write_text("unit_id\nnobody\n")
    yearly.draw("2026-11")
    yearly.draw("2026-12")
    sample = yearly.read("2026-12")
    dead = sample.filter(~pl.col("take_all"))["unit_id"].head(3)
    is_dead = pl.col("unit_id").is_in(dead.implode())
    answers = FIRST.with_columns(
        status=pl.when(is_dead).then(pl.lit("dead")), turnover=pl.when(~is_dead).then(1)
    )
    yearly.put("responses", "2026-12", answers)
    yearly.top_up("2026-12")
    waiting = view(yearly, "frames").filter(period="2026-12").join(sample, on="unit_id", how="anti")
    prn = pl.col("prn")
    score = pl.when(prn < 0.5).then((prn - pl.col("window_start")) % 0.5).otherwise(prn) / pl.col("size")
    stratum = sample.filter(unit_id=dead[0])["stratum"].item()
    next_on_list = waiting.filter(stratum=stratum).sort(score)["unit_id"][0]
    assert next_on_list in yearly.read("2026-12", "top-up-1")["unit_id"]

    yearly.put("frames", "2027", FIRST.filter(~is_dead).drop("turnover"))
    yearly.draw("2027-01")
    yearly.draw("2027-02")
    (yearly.path / "gone.csv").write_text(f"unit_id\n{dead[0]}\n")
    yearly.draw("2027-03")
    kept = "SELECT count(*) FILTER (kept) FROM frames WHERE period > '2027' GROUP BY period ORDER BY period"
    assert yearly.query(kept) == [(3,), (3,), (2,)]
    assert stored_frames(yearly) == 3
    assert yearly.cli("verify").status == 0


def test_a_running_survey_can_change_to_one_frame_a_year(survey):
    survey.add({"2026-01": FIRST}, responses=False).store()
    survey.set(frame=ANNUAL).add({"2026": FIRST.head(295)}, responses=False)
    assert not any(finding.warning for finding in survey.store())
    assert due(survey, until="2026-02", only="2026-02") == ["2026-02"]


def test_check_tries_a_frame_once_whatever_it_serves(yearly):
    yearly.draw("2026-01")
    for period in ("2026-02", "2026-03"):
        yearly.put("responses", period, FIRST)
    out = yearly.cli("check").out
    assert (out.count("frames/2026.csv: 300 units"), out.count("frames/2027.csv: ")) == (1, 1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"frequency": "annual", "frame": {"frequency": "monthly"}}, "frame.frequency cannot be monthly"),
        ({"rotation": {"frequency": "yearly"}}, 'rotation.frequency cannot be "yearly"'),
        ({"rotation": {"scheme": "independent", "rest": True}}, "rotation.rest cannot run"),
        ({"prn": {"share": 0}}, "prn.share cannot be 0"),
        ({"frame": {"predecessor": "unit_id"}}, "frame.predecessor names the same column"),
    ],
)
def test_settings_that_make_no_sense_are_refused(survey, settings, message):
    with pytest.raises(InputError, match=rf"line \d+: {message}"):
        survey.set(**settings).load()
