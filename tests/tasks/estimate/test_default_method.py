"""What the estimates do with no settings: imputation, calibration, marks, and the choice of an estimator."""

import numpy as np
import polars as pl
import pytest

from occasio.api import RotatingSample
from occasio.schemas.findings import Topic
from occasio.tasks.estimate.figures import UNRELIABLE, Note
from testkit.series_surveys import approve, released
from testkit.surveys import registers

ROW = pl.int_range(pl.len())


def levels(survey, period="2026-01", estimator="composite", variable="turnover"):
    rows = survey.read(period, "estimates").filter(statistic="level", estimator=estimator, variable=variable)
    return {row["domain"]: row for row in rows.rows(named=True)}


def is_unreliable(row):
    return any(note in (row["note"] or "") for note in UNRELIABLE)


def answer(survey, table, answers=None, period="2026-01"):
    survey.put("frames", period, table.select("unit_id", "industry", "region", "employees"))
    survey.put("responses", period, table if answers is None else answers)
    return survey.store()


@pytest.mark.parametrize("calibrate", [None, {}])
@pytest.mark.parametrize("answering", [0, 0.3])
def test_a_domain_of_nonrespondents_is_near_the_truth_and_marked(survey, answering, calibrate):
    table = registers(1)["2026-01"]
    # A third of the north is otherwise one firm with 3.5 times its industry's ratio, which nothing foretells.
    noise = np.random.default_rng(0).lognormal(0, 0.2, len(table))
    table = table.with_columns(turnover=15 * table["employees"] * noise)
    survey.set(design={"sample_size": 200}, estimates={"calibrate": calibrate})
    answer(survey, table, table.filter((pl.col("region") != "north") | (10 * answering > ROW % 10)))
    found = levels(survey)
    for region, truth in table.group_by("region").agg(pl.sum("turnover")).rows():
        row = found[f"region={region}"]
        assert abs(row["estimate"] - truth) < 3 * row["standard_error"]
        assert row["estimate"] == pytest.approx(truth, rel=0.2)
        assert is_unreliable(row) == (region == "north")
    assert not is_unreliable(found["all"])


def test_the_release_gives_such_a_domain_its_status_however_small_its_error(survey):
    months = registers(2)
    survey.set(design={"sample_size": 200}, release={"max_cv": 1})
    for period, table in months.items():
        answering = (pl.col("region") != "north") | (ROW % 4 == 0)
        answer(survey, table, table.filter(answering | (period == "2026-02")), period)
    approve(survey, reason="The north is late")
    north, south = ({"column": "status", "domain": f"region={each}"} for each in ("north", "south"))
    assert released(survey, **north) == {"2026-01": "unreliable", "2026-02": None}
    assert released(survey, "change", **north) == {"2026-02": "unreliable"}
    assert set(released(survey, **south).values()) == {None}


def test_the_weights_give_each_domain_its_size_unless_told_not_to(survey):
    table = registers(1)["2026-01"].with_columns(turnover="employees")
    survey.set(design={"sample_size": 200}, estimates={"domains": ["region", "industry"]})
    findings, sizes = answer(survey, table), dict(table.group_by("region").agg(pl.sum("employees")).rows())

    def misses():
        return [abs(levels(survey)[f"region={each}"]["estimate"] / size - 1) for each, size in sizes.items()]

    assert max(misses()) < 1e-7
    assert survey.query("SELECT DISTINCT breakdown FROM calibration") == [("region",)]
    assert not [each for each in findings if each.topic == Topic.CALIBRATION]
    survey.set(estimates={"calibrate": {}}).store(revise=True)
    assert max(misses()) > 0.01


def test_the_library_calibrates_by_default_too():
    firms = registers(1)["2026-01"].drop("turnover")
    panel = RotatingSample(id="unit_id", size="employees", sample_size=200, seed=1)
    answers = panel.draw(firms).select("unit_id", staff="size")
    figures = panel.estimate(answers, totals=["staff"], domains=["region"])
    north = figures.filter(domain="region=north", estimator="composite")["estimate"].item()
    assert north == pytest.approx(firms.filter(region="north")["employees"].sum())


def test_nonrespondents_are_spread_over_the_domains_that_the_questionnaire_asks_for(survey):
    table = registers(1)["2026-01"].with_columns(turnover=10.0, employees=1, trade=ROW % 2)
    answer(survey.set(estimates={"domains": ["trade"]}), table, table.filter(ROW % 5 > 0))
    found = levels(survey)
    assert found["trade=0"]["estimate"] + found["trade=1"]["estimate"] == pytest.approx(10 * len(table))


def test_a_part_that_only_one_industry_has_is_not_imputed_to_the_others(survey):
    abroad = 0.5 * pl.col("turnover") * (pl.col("industry") == "manufacturing")
    table = registers(1)["2026-01"].with_columns(abroad=abroad, home=pl.col("turnover") - abroad)
    totals, sums = ["turnover", "home", "abroad"], {"turnover": ["home", "abroad"]}
    survey.set(
        design={"sample_size": 200}, estimates={"totals": totals, "sums": sums, "domains": ["industry"]}
    )
    answer(survey, table, table.filter((ROW % 3 > 0) | (pl.col("employees") > 10)))
    found = levels(survey, variable="abroad")
    assert survey.query("SELECT min(imputed) FROM response_rates")[0][0] > 10
    assert found["industry=manufacturing"]["estimate"] == pytest.approx(found["all"]["estimate"])


def test_a_unit_at_weight_one_stands_for_hardly_any_nonrespondent(survey):
    table = registers(1)["2026-01"].with_columns(turnover=10.0 * pl.col("employees"))
    answers = table.filter(ROW % 5 > 0)
    answer(survey, table, answers)
    unit = survey.read("2026-01").join(answers, on="unit_id", how="semi").sort("weight")["unit_id"][-1]
    survey.put("decisions", "2026-01", f"unit_id,decision,reason\n{unit},weight-one,sold a ship\n")
    answer(survey, table, answers.with_columns(pl.col("turnover") + 5000 * (pl.col("unit_id") == unit)))
    assert levels(survey)["all"]["estimate"] - table["turnover"].sum() == pytest.approx(5000, rel=0.1)


def test_a_level_whose_variance_one_unit_carries_is_marked(survey):
    table = registers(1)["2026-01"]
    survey.set(design={"sample_size": 200})
    answer(survey, table)
    assert not any(map(is_unreliable, levels(survey).values()))
    sample = survey.read("2026-01").select("unit_id", "weight").join(table, on="unit_id")
    unit = sample.filter(region="north").sort("weight")["unit_id"][-1]
    windfall = pl.col("turnover") * pl.when(pl.col("unit_id") == unit).then(60).otherwise(1)
    answer(survey, table.with_columns(windfall))
    north, south = (levels(survey)[f"region={each}"] for each in ("north", "south"))
    assert (Note.FEW_UNITS in north["note"], is_unreliable(south)) == (True, False)
    assert north["ci_high"] - north["estimate"] > north["estimate"] - north["ci_low"]
    assert north["ci_low"] == 0


def test_the_direct_figures_stand_in_for_a_composite_that_an_old_value_spoils(survey):
    months = registers(3, units=1500)
    survey.set(design={"sample_size": 150}).add(months, responses=False).store()
    before, now = (survey.read(period).filter(~pl.col("take_all")) for period in ("2026-02", "2026-03"))
    leaver = before.join(now, on="unit_id", how="anti").sort("weight")["unit_id"][-1]
    survey.add(months).store()
    assert levels(survey, "2026-03")["all"]["note"] is None
    # The unit is not seen again, so nothing in the matched units gives its value away.
    odd = pl.col("turnover") * pl.when(pl.col("unit_id") == leaver).then(15).otherwise(1)
    survey.add({"2026-02": months["2026-02"].with_columns(odd)}).store()
    direct, composite = (levels(survey, "2026-03", each) for each in ("direct", "composite"))
    for domain, row in composite.items():
        assert Note.DIRECT_FOR_PRECISION in row["note"]
        assert all(row[name] == direct[domain][name] for name in ("estimate", "standard_error"))
    whole = composite.pop("all")["estimate"]
    assert sum(row["estimate"] for row in composite.values()) == pytest.approx(whole)
    terms = "SELECT sum(composite) FROM contributions WHERE period = '2026-03' AND domain = 'all'"
    assert survey.query(terms) == [(pytest.approx(whole),)]


@pytest.mark.parametrize("total", [0.0, 1e-9, -3.0])
def test_a_signed_total_near_zero_is_calibrated_to_without_a_warning(survey, total):
    net = np.random.default_rng(1).normal(0, 4, 40)
    table = pl.DataFrame({"unit_id": range(40), "employees": 20 + np.arange(40) % 7, "industry": "a"})
    table = table.with_columns(net=net - net.mean() + total / 40, turnover=10 * pl.col("employees"))
    survey.set(design={"sample_size": 20}, estimates={"calibrate": {"net": ["all"]}, "domains": []})
    assert not [each for each in survey.add({"2026-01": table}).store() if each.topic == Topic.CALIBRATION]
    [(missed, reached)] = survey.query("SELECT missed, weighted_total FROM calibration")
    assert (missed, reached) == (False, pytest.approx(total, abs=1e-6))


@pytest.mark.parametrize("units", [1, 2, 3])
def test_a_census_of_fewer_units_than_periods_is_their_sum(survey, units):
    table = pl.DataFrame({"unit_id": range(units), "employees": 100, "industry": "a"})
    months = {f"2026-0{month}": table.with_columns(turnover=100.0 + month + ROW) for month in range(1, 6)}
    survey.set(design={"sample_size": units}, estimates={"domains": []}).add(months).store()
    row = levels(survey, "2026-05")["all"]
    assert (row["estimate"], row["standard_error"]) == pytest.approx((months["2026-05"]["turnover"].sum(), 0))
    assert not is_unreliable(row)
