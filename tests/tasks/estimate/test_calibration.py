"""`[estimates.calibrate]`, and the composite's fall-back to the direct figure, through a run."""

import numpy as np
import polars as pl
import pytest

from occasio.schemas.errors import InputError
from occasio.schemas.findings import Topic
from occasio.tasks.estimate.figures import Note
from testkit.surveys import registers

BY_REGION = {"calibrate": {"size": ["region"]}, "calibrate_min": 5}


def levels(survey, period, variable="turnover", statistic="level"):
    """By estimator and domain."""
    rows = survey.read(period, "estimates").filter(variable=variable, statistic=statistic)
    return {(row["estimator"], row["domain"]): row for row in rows.rows(named=True)}


def answer(survey, populations, answers, refusing=0.0):
    """Write the frames, and as responses the `answers` of all but a share of the units."""
    rng = np.random.default_rng(3)
    for period, table in populations.items():
        survey.put("frames", period, table.drop("turnover"))
        survey.put(
            "responses", period, table.with_columns(**answers).filter(rng.random(len(table)) >= refusing)
        )
    return survey


def test_both_estimators_reproduce_each_named_total_under_nonresponse(survey):
    populations = {
        period: table.with_columns(vat=pl.col("employees") * (2 + pl.int_range(pl.len()) % 3))
        for period, table in registers(3).items()
    }
    calibrate = {"size": ["region"], "vat": ["all"]}
    survey.set(
        design={"sample_size": 150},
        estimates={"totals": ["staff", "tax"], "calibrate": calibrate, "calibrate_min": 5},
    )
    for period, table in populations.items():
        survey.put("frames", period, table)
        # Take-all units answer, since what is imputed for them would not be their frame's value.
        answers = table.with_columns(staff="employees", tax="vat")
        survey.put(
            "responses", period, answers.filter((pl.int_range(pl.len()) % 5 > 0) | (pl.col("employees") > 30))
        )
    survey.store()
    last = populations["2026-03"]
    staff, tax = levels(survey, "2026-03", "staff"), levels(survey, "2026-03", "tax")
    for estimator in ("direct", "composite"):
        assert tax[estimator, "all"]["estimate"] == pytest.approx(last["vat"].sum(), rel=1e-7)
        for region, size in last.group_by("region").agg(pl.sum("employees")).rows():
            found = staff[estimator, f"region={region}"]
            assert found["estimate"] == pytest.approx(size, rel=1e-7)
            assert (found["standard_error"] or 0) < 1e-5 * size
    assert survey.query("SELECT bool_or(missed), min(min_g) > 0.33, max(max_g) < 3.01 FROM calibration") == [
        (False, True, True)
    ]


@pytest.mark.slow
def test_domains_parts_and_quarters_add_up_with_every_treatment(survey):
    survey.set(
        estimates={
            **BY_REGION,
            "totals": ["turnover", "home", "abroad"],
            "sums": {"turnover": ["home", "abroad"]},
            "ratios": {"share": ["abroad", "turnover"]},
            "domains": ["region", ["industry", "region"]],
            "outliers": "winsorise",
        }
    )
    abroad = pl.col("turnover") * (pl.int_range(pl.len()) % 4 == 0) * 0.5
    answer(
        survey, registers(3), {"abroad": abroad, "home": pl.col("turnover") - abroad}, refusing=0.15
    ).store()
    rows = survey.read("2026-03", "estimates").filter(pl.col("variable") != "share")
    assert rows.filter(statistic="level")["estimate"].min() >= 0
    for statistic in ("level", "change", "quarter_total"):
        own = rows.filter(statistic=statistic).with_columns(by=pl.col("domain").str.split("=").list.first())
        sums = own.group_by("variable", "estimator", "by").agg(pl.sum("estimate"))
        spread = sums.group_by("variable", "estimator").agg(pl.max("estimate") - pl.min("estimate"))
        assert spread["estimate"].max() < 1e-6
        wide = own.filter(by="region").pivot("variable", index=["domain", "estimator"], values="estimate")
        assert (wide["home"] + wide["abroad"]).to_list() == pytest.approx(wide["turnover"].to_list())
    assert rows.filter(statistic="quarter_total", domain="region=north")["standard_error"].min() > 0


def test_a_unit_at_weight_one_adds_its_excess_once(survey):
    table = registers(1)["2026-01"].with_columns(turnover=10.0 * pl.col("employees"))
    survey.set(estimates=BY_REGION).add({"2026-01": table}).store()
    unit = survey.read("2026-01", "sample").sort("weight")["unit_id"][-1]
    windfall = pl.col("turnover") + 5000 * (pl.col("unit_id") == unit)
    survey.put("responses", "2026-01", table.with_columns(windfall))
    survey.put("decisions", "2026-01", f"unit_id,decision,reason\n{unit},weight-one,sold a ship\n")
    survey.store()
    found = levels(survey, "2026-01")["direct", "all"]["estimate"]
    assert found == pytest.approx(table["turnover"].sum() + 5000)


def test_totals_out_of_reach_are_reported_and_leave_the_strata_exact(survey):
    table = registers(1)["2026-01"].with_columns(county=pl.int_range(pl.len()) % 90, turnover="employees")
    survey.set(estimates={"calibrate": {"size": ["county"]}, "calibrate_min": 0, "domains": ["industry"]})
    findings = survey.add({"2026-01": table}).store()
    assert any(each.topic == Topic.CALIBRATION and each.warning for each in findings)
    assert survey.query("SELECT count(*) FROM calibration WHERE missed AND respondents = 0")[0][0] > 10
    for industry, size in table.group_by("industry").agg(pl.sum("employees")).rows():
        assert levels(survey, "2026-01")["direct", f"industry={industry}"]["estimate"] == pytest.approx(size)


@pytest.mark.parametrize(
    ("calibrate", "cause"),
    [
        ({"size": ["regoin"]}, "regoin"),
        ({"vta": ["all"]}, "vta"),
        ({"empty": ["all"]}, "empty.*blank"),
        ({"size": ["empty"]}, "empty.*blank"),
    ],
)
@pytest.mark.parametrize("drawn_before", [False, True])
def test_an_unknown_or_blank_column_is_refused(survey, calibrate, cause, drawn_before):
    table = registers(1)["2026-01"].with_columns(empty=None)
    survey.add({"2026-01": table}, responses=False)
    if drawn_before:
        survey.store()
    survey.put("responses", "2026-01", table)
    with pytest.raises(InputError, match=cause):
        survey.set(estimates={"calibrate": calibrate}).store()


def island(survey, *, census=False):
    """100 units of one size, with 20 sampled. The island has a unit that stays in the sample, and shrinks."""
    number = np.arange(100)
    frame = pl.DataFrame(
        {
            "unit_id": [f"u{each}" for each in number],
            "industry": "a",
            "region": np.where(np.isin(number, [10, 60]), "island", "main"),
            "employees": 10,
            "prn": (number + 0.5) / 100,
            "forced": 0,
        }
    )
    survey.set(prn={"column": "prn"}, design={"sample_size": 20}, frame={"force": "forced"})
    survey.set(estimates={"calibrate": {}})
    values = 50.0 + number * 37 % 100
    survey.add({"2026-01": frame.with_columns(turnover=np.where(number == 10, 140, values))})
    later = frame.with_columns(turnover=np.where(number == 10, 20, values))
    if census:
        # The island's one sampled unit has died, and the other is now take-all.
        later = later.filter(number != 10).with_columns(forced=(pl.col("region") == "island").cast(int))
    survey.add({"2026-02": later}).store()
    return levels(survey, "2026-02")


@pytest.mark.parametrize(("census", "note"), [(False, Note.DIRECT_FOR_SIGN), (True, None)])
def test_the_composite_gives_way_to_the_direct_figure(survey, census, note):
    found = island(survey, census=census)
    direct, composite = (found[each, "region=island"] for each in ("direct", "composite"))
    assert composite["estimate"] == direct["estimate"] == pytest.approx(70 if census else 100)
    assert composite["standard_error"] == direct["standard_error"]
    assert note in composite["note"] if note else "direct figure" not in (composite["note"] or "")
    whole = found["composite", "all"]["estimate"]
    assert composite["estimate"] + found["composite", "region=main"]["estimate"] == pytest.approx(whole)
    survey.set(estimates={"domains": []}).store(revise=True)
    assert levels(survey, "2026-02")["composite", "all"]["estimate"] == pytest.approx(whole, rel=1e-12)
    assert whole != pytest.approx(found["direct", "all"]["estimate"])
