import polars as pl
import pytest

from occasio.schemas.errors import InputError
from occasio.sql.connection import writing
from testkit.surveys import SurveyFolder
from tests.tasks.review.firms import (
    TURNOVER,
    UNIT,
    answer,
    decide,
    differences,
    doubts,
    drawn,
    firms,
    lightest,
    suspects,
    vintages,
    with_turnover,
)

JANUARY = "2026-01"


def with_an_outlier(survey):
    """January, estimated with one small firm's true but huge turnover. Gives its id and the returns."""
    months = firms()
    unit = lightest(drawn(survey, months)[JANUARY])
    table = with_turnover(months[JANUARY], unit, 60_000)
    answer(survey, {JANUARY: table})
    return unit, table


def as_if_take_all(survey, table, unit, column="turnover", period=JANUARY):
    """The strata's ratio estimates by hand, with the unit moved among the take-all units."""
    sample = survey.read(period).join(table.select("unit_id", y=column).drop_nulls(), on="unit_id")
    certain, total = pl.col("take_all") | (unit == UNIT), 0
    for (industry,), rows in sample.group_by("stratum"):
        own, others = rows.filter(certain), rows.filter(~certain)
        rest = table.filter(industry=industry)["employees"].sum() - own["size"].sum()
        total += own["y"].sum() + rest * others["weight"].dot(others["y"]) / others["weight"].dot(
            others["size"]
        )
    return total


@pytest.mark.slow
def test_a_true_outlier_at_weight_one_stands_for_itself_alone(survey):
    unit, table = with_an_outlier(survey.set(estimates={"calibrate": {}}))
    assert survey.estimate(JANUARY)["estimate"] > 2 * table["turnover"].sum()
    assert suspects(survey, JANUARY) == [unit]
    decide(survey, JANUARY, f"{unit},weight-one,sold a ship")
    for estimator in ("direct", "composite"):
        found = survey.estimate(JANUARY, estimator=estimator)["estimate"]
        assert found == pytest.approx(as_if_take_all(survey, table, unit))
    assert doubts(survey, JANUARY) == suspects(survey, JANUARY) == differences(survey) == []
    listed = survey.read(JANUARY, "influence").filter(unit_id=unit, domain="all")
    assert listed.select("value", "weight", "decision").rows() == [(60_000, 1, "weight-one")]
    assert survey.query("SELECT unit_id, decision, reason, checked FROM decisions") == [
        (unit, "weight-one", "sold a ship", '{"turnover": 60000.0}')
    ]
    assert survey.query(f"SELECT value FROM responses WHERE unit_id = '{unit}'") == [(60_000,)]
    assert survey.query("SELECT reason FROM vintages WHERE vintage = 2") == [("new decisions for 2026-01",)]
    # The first vintage still says what it had flagged.
    assert survey.query("SELECT vintage, unit_id FROM reviews WHERE suspect") == [(1, unit)]


def test_weight_one_holds_for_a_ratio_with_nonresponse_and_leaves_other_variables_alone(survey):
    survey.set(
        estimates={"ratios": {"per_hour": ["turnover", "hours"]}, "impute": "take-all", "calibrate": {}}
    )
    table = firms()[JANUARY].with_columns(hours=150 * pl.col("employees") + pl.int_range(pl.len()))
    sample = drawn(survey, {JANUARY: table})[JANUARY]
    unit = lightest(sample)
    table = with_turnover(table, unit, 60_000)
    silent = sample.filter(~pl.col("take_all"), unit != UNIT)["unit_id"][::5]
    answer(survey, {JANUARY: table.filter(~UNIT.is_in(silent.implode()))})
    total = survey.estimate(JANUARY)["estimate"]
    decide(survey, JANUARY, f"{unit},Weight one,sold a ship,per_hour")
    answered = table.with_columns(pl.when(~UNIT.is_in(silent.implode())).then(pl.col("turnover", "hours")))
    top, bottom = (as_if_take_all(survey, answered, unit, column) for column in ("turnover", "hours"))
    assert survey.estimate(JANUARY, variable="per_hour")["estimate"] == pytest.approx(top / bottom)
    assert survey.estimate(JANUARY)["estimate"] == total
    assert [text.split()[0] for text in doubts(survey, JANUARY)] == ["turnover"]


@pytest.mark.slow
def test_accept_keeps_the_figure_and_vouches_only_for_the_value_that_was_checked(survey):
    unit, table = with_an_outlier(survey)
    before = survey.read(JANUARY, "estimates")
    decide(survey, JANUARY, f"{unit},accept,confirmed by phone")
    assert survey.read(JANUARY, "estimates").equals(before)
    assert doubts(survey, JANUARY) == []
    assert unit not in survey.read(JANUARY, "review")["unit_id"]
    answer(survey, {JANUARY: with_turnover(table, unit, 60_000_000)})
    decide(survey, JANUARY, "u000,accept,another matter", f"{unit},accept,confirmed by phone")
    assert suspects(survey, JANUARY) == [unit]
    decide(survey, JANUARY, f"{unit},accept,confirmed again")
    assert doubts(survey, JANUARY) == []


@pytest.mark.slow
def test_saving_again_makes_no_vintage_and_an_emptied_file_withdraws(survey):
    unit, _ = with_an_outlier(survey)
    untreated = survey.estimate(JANUARY)["estimate"]
    decide(survey, JANUARY)
    assert vintages(survey) == [1]
    rows = [f"{unit},weight-one,sold a ship", "u000,accept,fine"]
    decide(survey, JANUARY, *rows)
    decide(survey, JANUARY, *reversed(rows))
    (survey.path / "decisions" / "2026-01.csv").unlink()
    assert any("stored decisions stand" in finding.text for finding in survey.store())
    assert vintages(survey) == [2]
    decide(survey, JANUARY)
    assert (vintages(survey), survey.estimate(JANUARY)["estimate"]) == ([3], untreated)
    assert survey.query("SELECT DISTINCT superseded FROM decisions") == [(True,)]
    assert differences(survey) == []


def test_bad_decisions_are_refused_with_their_lines_and_nothing_is_stored(survey):
    months = firms()
    sampled = drawn(survey, months)[JANUARY]["unit_id"]
    outside = months[JANUARY].filter(~UNIT.is_in(sampled.implode()))["unit_id"][0]
    survey.put("responses", JANUARY, months[JANUARY])
    stored = survey.query("SELECT * FROM internal.ledger")
    faults = {
        "nobody,accept,why": "not in this period's sample",
        f"{sampled[1]},accept,": "reason is blank",
        f"{sampled[2]},delete,why": "is not accept, weight-one or correct",
        f"{sampled[3]},accept,why,profit": "variable is not one that is estimated",
        "*,weight-one,why": "needs a unit",
        ",accept,why": "unit_id is blank",
        f"{sampled[4]},accept,why": "more than one decision",
    }
    with pytest.raises(InputError) as caught:
        decide(
            survey,
            JANUARY,
            *faults,
            f"{sampled[4]},weight-one,why",
            f"{outside},accept,why",
            f"{sampled[5]},accept,why",
        )
    problems = caught.value.problems
    assert [(each.file, each.lines[0]) for each in problems] == [
        ("decisions/2026-01.csv", line) for line in range(2, 9)
    ]
    assert all(cause in each.cause for each, cause in zip(problems, faults.values(), strict=True))
    assert problems[0].lines == (2, 10)
    assert "nobody" in caught.value.details
    assert "nobody" not in str(caught.value)
    assert survey.query("SELECT * FROM internal.ledger") == stored
    assert survey.cli("check").status == 2


@pytest.mark.parametrize("last", ["u000,,", "u000", "Total,accept,why", "u000,accept, "])
def test_a_faulty_last_row_is_not_taken_for_a_footnote(survey, last):
    drawn(survey, firms())
    survey.put("decisions", JANUARY, f"unit_id,decision,reason\n*,accept,why\n{last}\n")
    with pytest.raises(InputError, match=r"decisions/2026-01\.csv, line 3"):
        survey.store()


@pytest.mark.slow
def test_verify_replays_the_decisions(survey):
    unit, _ = with_an_outlier(survey)
    decide(survey, JANUARY, f"{unit},weight-one,sold a ship")
    with writing(survey.load().store) as connection:
        connection.execute("UPDATE internal.decision SET decision = 'accept'")
    found = differences(survey)
    assert "trade 2026-01 (decisions): the table decision was altered." in found
    assert "2026-01 vintage 2: the table estimate is not what the stored inputs give." in found


class Jumper:
    """A small firm jumps to 30,000 in February and stays there. It is sampled until April."""

    def __init__(self, survey):
        self.sound = firms(5)
        samples = list(drawn(survey, self.sound).values())
        stays = samples[0].filter(
            UNIT.is_in(samples[3]["unit_id"].implode()), ~UNIT.is_in(samples[4]["unit_id"].implode())
        )
        self.unit = lightest(stays)
        self.months = {
            p: table if p == JANUARY else with_turnover(table, self.unit, 30_000)
            for p, table in self.sound.items()
        }
        answer(survey, self.months)

    def errors(self, survey):
        """The composite's relative errors from February on."""
        return [
            survey.estimate(p, estimator="composite")["estimate"] / table["turnover"].sum() - 1
            for p, table in list(self.months.items())[1:]
        ]


@pytest.mark.slow
def test_a_stratum_jumper_is_flagged_after_it_has_left_and_until_a_decision(survey):
    jumper = Jumper(survey)
    assert [suspects(survey, period) for period in jumper.months] == [[], *[[jumper.unit]] * 4]
    assert "earlier periods" in doubts(survey, "2026-05")[0]
    row = survey.read("2026-05", "influence").row(0, named=True)
    assert (row["unit_id"], row["suspect"], row["in_sample"], row["value_period"]) == (
        jumper.unit,
        True,
        False,
        "2026-04",
    )
    # Its past value spoils the composite, which gives way to the direct figure. It is still in the change.
    assert "clearly less precise" in survey.estimate("2026-05", estimator="composite")["note"]
    assert row["effect_percent"] == row["composite_effect_percent"] == 0
    decide(survey, "2026-05", f"{jumper.unit},weight-one,has grown")
    assert vintages(survey) == [1, 1, 1, 1, 2]
    assert doubts(survey, "2026-05") == []
    decide(survey, "2026-02", f"{jumper.unit},weight-one,has grown")
    assert vintages(survey) == [1, 2, 2, 2, 3]
    assert max(map(abs, jumper.errors(survey))) < 0.1
    assert [text for period in jumper.months for text in doubts(survey, period)] == differences(survey) == []


@pytest.mark.slow
def test_decisions_outlast_the_window_until_a_later_one_says_otherwise(survey):
    jumper = Jumper(survey.set(estimates={"window": 2, "calibrate": {}}))
    untreated = survey.estimate("2026-04")["estimate"]
    decide(survey, "2026-02", f"{jumper.unit},weight-one,has grown")
    by_hand = as_if_take_all(survey, jumper.months["2026-04"], jumper.unit, period="2026-04")
    assert survey.estimate("2026-04")["estimate"] == pytest.approx(by_hand)
    assert doubts(survey, "2026-04") == []
    january = survey.estimate(JANUARY)["estimate"]
    assert survey.estimate("2026-02", statistic="previous_level")["estimate"] == pytest.approx(january)
    answer(survey, {"2026-04": with_turnover(jumper.months["2026-04"], jumper.unit, 30_000_000)})
    assert suspects(survey, "2026-04") == [jumper.unit]
    answer(survey, {"2026-04": jumper.months["2026-04"]})
    decide(survey, "2026-04", f"{jumper.unit},accept,others have grown too")
    assert survey.estimate("2026-04")["estimate"] == pytest.approx(untreated)
    assert differences(survey) == []


@pytest.mark.slow
def test_a_decision_revises_no_period_that_its_unit_has_no_part_in(survey):
    months = firms(4)
    samples = drawn(survey.set(estimates={"window": 2}), months)
    leaver = lightest(samples[JANUARY].filter(~UNIT.is_in(samples["2026-02"]["unit_id"].implode())))
    answer(survey, months)
    decide(survey, JANUARY, f"{leaver},weight-one,unique")
    # March's window lacks the unit, but its quarter's total holds January and February.
    assert vintages(survey) == [2, 2, 2, 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "method"), [("des-raj", "pps-wr"), ("chotai", "rhc"), ("prasad-graham", "sps")]
)
def test_weight_one_tames_an_outlier_under_the_two_phase_schemes(tmp_path, scheme, method):
    survey = SurveyFolder(tmp_path / "s", rotation={"scheme": scheme}, design={"method": method})
    months = firms(2)
    unit = lightest(drawn(survey, {JANUARY: months[JANUARY]})[JANUARY])
    months = {period: with_turnover(table, unit, 60_000) for period, table in months.items()}
    survey.put("decisions", JANUARY, f"unit_id,decision,reason\n{unit},weight-one,sold a ship\n")
    survey.add(months).store()
    for period, table in months.items():
        found = survey.estimate(period, estimator="composite")["estimate"]
        assert found == pytest.approx(table["turnover"].sum(), rel=0.15)
    assert differences(survey) == []


@pytest.mark.slow
def test_a_decision_follows_its_unit_through_a_change_of_id(survey):
    survey.set(frame={"predecessor": "was"}, rotation={"rate": 0.0}, estimates={"window": 2, "calibrate": {}})
    months = {period: table.with_columns(was=pl.lit(None, pl.String)) for period, table in firms(3).items()}
    unit = lightest(drawn(survey, {JANUARY: months[JANUARY]})[JANUARY])
    months = {period: with_turnover(table, unit, 60_000) for period, table in months.items()}
    for period in ("2026-02", "2026-03"):
        was = pl.when((unit == UNIT) & (period == "2026-02")).then(UNIT)
        months[period] = months[period].with_columns(UNIT.replace(unit, "new"), was=was)
    survey.add(months)
    decide(survey, JANUARY, f"{unit},weight-one,sold a ship")
    by_hand = as_if_take_all(survey, months["2026-03"], "new", period="2026-03")
    assert survey.estimate("2026-03")["estimate"] == pytest.approx(by_hand)
    assert doubts(survey, "2026-03") == differences(survey) == []


@pytest.mark.slow
@pytest.mark.parametrize("variable", ["", "turnover", "exports"])
def test_weight_one_keeps_a_sum_and_goes_by_the_auxiliary(survey, variable):
    parts = {"sums": {"turnover": ["home", "exports"]}, "auxiliary": {"turnover": "vat"}}
    survey.set(estimates={"totals": ["turnover", "home", "exports"], **parts})
    table = firms()[JANUARY].with_columns(vat=TURNOVER, home=TURNOVER * 0.75)
    unit = lightest(drawn(survey, {JANUARY: table})[JANUARY])
    table = with_turnover(table, unit, 60_000).with_columns(exports=TURNOVER - pl.col("home"))
    answer(survey, {JANUARY: table})
    assert len(doubts(survey, JANUARY)) == 2
    decide(survey, JANUARY, f"{unit},weight-one,sold a ship abroad,{variable}")
    whole, home, exports = (
        survey.estimate(JANUARY, variable=name)["estimate"] for name in ("turnover", "home", "exports")
    )
    # The other units follow the auxiliary exactly, so nothing is left to chance.
    assert (whole, home + exports) == pytest.approx([table["turnover"].sum()] * 2)
    assert doubts(survey, JANUARY) == []


def test_a_file_as_a_person_would_write_it_is_read(survey):
    first, second = drawn(survey.set(decisions={"path": "checked/{period}.csv"}), firms())[JANUARY][
        "unit_id"
    ][:2]
    rows = [f"Checked by phone;{first};Accept", f'"checked by phone.";{second};accept', "NA;*;accept"]
    text = "\r\n".join(["Reason;Unit_ID;Decision", *rows])
    survey.put("checked", JANUARY, text)
    survey.store()
    reasons = dict(survey.query("SELECT unit_id, reason FROM decisions WHERE decision = 'accept'"))
    assert reasons == {first: "Checked by phone", second: "checked by phone.", "*": "NA"}
