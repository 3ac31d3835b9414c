"""Lanes and rest in a running survey: the draws, and what `check`, `unit` and `burden` say of them."""

import itertools
import re

import numpy as np
import polars as pl
import pytest

from occasio.methods.planning.simulation import Period, play
from occasio.methods.selection.design import make_design
from occasio.tasks.outputs.burden import store_burden
from testkit.surveys import SurveyFolder, registers

MONTHS = registers(4, units=300)


def retained(survey, period):
    return survey.query(f"SELECT retained FROM internal.current_draw WHERE period = '{period}'")[0][0]


def test_the_pipeline_draws_what_the_library_does_as_sizes_jump_and_units_return(survey):
    rng, periods = np.random.default_rng(1), []
    survey.set(design={"sample_size": 40}, frame={"strata": []}, prn={"start": 0.8, "share": 0.4})
    survey.set(rotation={"rest": True, "frequency": "quarterly"})
    for month in range(2, 7):
        key = np.flatnonzero(rng.random(200) < 0.9)
        size = (1 + key % 7) * rng.lognormal(0, 0.4, len(key))
        table = pl.DataFrame({"unit_id": [f"u{each:03}" for each in key], "region": "n", "employees": size})
        survey.put("frames", f"2026-0{month}", table)
        periods.append(Period(key, make_design(size, 40), size))
    survey.store()
    prn = np.array([row[0] for row in survey.query("SELECT prn FROM prns ORDER BY unit_id")])
    played = play(periods, survey.load().settings.plan, None, prn=prn, rotates=[0, 0, 1, 0, 0])
    starts = survey.query("SELECT window_start FROM frames ORDER BY period, unit_id")
    assert [row[0] for row in starts] == pytest.approx(np.concatenate([each.offset for each in played]))
    sampled = survey.query("SELECT unit_id[2:]::INT FROM samples ORDER BY period, unit_id")
    assert [row[0] for row in sampled] == [key for each in played for key in each.key[each.sample.units]]


@pytest.mark.parametrize(
    ("change", "least", "most"),
    [
        ({"prn": {"share": 0.5}, "rotation": {"rest": True}}, 0, 0.25),
        ({"prn": {"start": 0.5, "share": 0.5}}, 0.5, 1),
    ],
)
def test_check_says_what_a_switch_costs(survey, tmp_path, change, least, most):
    unchanged = SurveyFolder(tmp_path / "unchanged")
    first, second = MONTHS["2026-01"], MONTHS["2026-02"]
    unchanged.add({"2026-01": first, "2026-02": second}, responses=False).store()
    survey.add({"2026-01": first}, responses=False).store()
    assert re.search(r"The change of prn.*costs \d+ unit", survey.set(**change).cli("check").out)
    foretold = survey.add({"2026-02": second}, responses=False).cli("check").out
    survey.store()
    cost = max(retained(unchanged, "2026-02") - retained(survey, "2026-02"), 0)
    assert f"costs {cost} unit" in foretold
    assert least <= cost / retained(unchanged, "2026-02") <= most
    large = (
        "SELECT count(*) FROM frames WHERE period = '2026-02' AND planned_probability > 0.5 AND NOT take_all"
    )
    assert f"Too large for the lane: {survey.query(large)[0][0]} take-some units" in foretold
    assert "costs" not in survey.cli("check").out


@pytest.fixture
def pair(survey, tmp_path):
    store = str(tmp_path / "shared.duckdb")
    survey.set(store=store, prn={"share": 0.5}, rotation={"rest": True}).add(MONTHS, responses=False).store()
    other = SurveyFolder(tmp_path / "other", name="staff", frequency="quarterly", store=store)
    other.set(prn={"start": 0.5, "share": 0.5}, design={"sample_size": 30}, frame={"strata": ["region"]})
    other.add({"2026-Q1": MONTHS["2026-01"], "2026-Q2": MONTHS["2026-04"]}, responses=False).store()
    return survey, other


def test_check_warns_of_lanes_that_overlap_and_unit_explains_the_rules(pair):
    survey, _ = pair
    assert "overlap" not in survey.cli("check").out
    outside = "SELECT unit_id FROM frames WHERE prn > 0.9 AND planned_probability < 0.1 ORDER BY ALL"
    out = " ".join(survey.cli("unit", survey.query(outside)[0][0]).out.split())
    assert "lane of length 0.5 from 0. The PRN is outside it" in out
    assert "front edge never retreats" in out
    warned = survey.set(prn={"start": 0.9}).cli("check").out
    assert re.search(r'Warning: .*"staff" \(0.5 from 0.5\) overlap on 10% of the circle', warned)


def test_the_burden_report_counts_what_the_views_hold(pair):
    survey, _ = pair
    found = store_burden(survey.load().store, 36)
    chance, sampled = {}, {}
    for name, period, unit, p in survey.query(
        "SELECT survey, period, unit_id, planned_probability FROM frames"
    ):
        chance.setdefault((name, period), {})[unit] = p
    for name, period, unit in survey.query("SELECT survey, period, unit_id FROM samples"):
        sampled.setdefault((name, period), set()).add(unit)
    together = [
        (("trade", month), ("staff", "2026-Q2" if month > "2026-03" else "2026-Q1")) for month in MONTHS
    ]
    in_both = np.mean([len(sampled[one] & sampled[other]) for one, other in together])
    by_chance = np.mean(
        [sum(p * chance[other].get(unit, 0) for unit, p in chance[one].items()) for one, other in together]
    )
    assert (found.months, *found.at_once[2]) == pytest.approx((4, in_both, by_chance))
    shared = survey.query("SELECT avg(shared_take_some) FROM survey_overlap WHERE survey = 'trade'")[0][0]
    assert found.shared["staff", "trade"][0] == pytest.approx(shared)

    own = [("trade", month) for month in MONTHS]
    leavers = back = expected_leavers = 0
    for number, (before, now) in enumerate(itertools.pairwise(own), start=2):
        left = (sampled[before] - sampled[now]) & chance[now].keys()
        leavers += len(left)
        back += len(left & set().union(*(sampled[later] for later in own[number:])))
        expected_leavers += sum(chance[before].get(unit, 0) * (1 - p) for unit, p in chance[now].items())
    spells = found.spells["trade"]
    assert (*spells.leavers, spells.back[0]) == pytest.approx((leavers, expected_leavers, back))
    assert spells.units[0] == len(set().union(*(sampled[each] for each in own)))
    assert re.search(rf"staff +trade +{shared:.1f} ", survey.cli("burden").out)
