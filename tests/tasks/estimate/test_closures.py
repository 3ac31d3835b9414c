"""A unit that was reported closed, and has no row in the files that follow."""

import numpy as np
import polars as pl
import pytest

from benchmarks.closures import closure_study
from occasio.tasks.history.continuity import open_history
from occasio.tasks.outputs.export import microdata
from testkit.price_surveys import differences
from tests.monte_carlo import within

SIZES = {"large": 600, **{f"u{number}": 10 for number in range(39)}}


def month(survey, number, *, dead=(), silent=(), sizes=SIZES, **columns):
    """Every unit's turnover is twice its size."""
    frame = pl.DataFrame({"unit_id": list(sizes), "employees": list(sizes.values())}).with_columns(**columns)
    is_dead = pl.col("unit_id").is_in(list(dead))
    answers = frame.select(
        "unit_id",
        turnover=pl.when(~is_dead).then(2 * pl.col("employees")),
        status=pl.when(is_dead).then(pl.lit("dead")),
    )
    survey.put("frames", f"2026-{number:02}", frame)
    survey.put("responses", f"2026-{number:02}", answers.filter(~pl.col("unit_id").is_in(list(silent))))


def levels(survey, estimator="direct"):
    where = f"statistic = 'level' AND estimator = '{estimator}'"
    return [level for (level,) in survey.query(f"SELECT estimate FROM series WHERE {where} ORDER BY period")]


@pytest.fixture
def steady(survey):
    """The same sample each month, whose window is soon past a closure."""
    survey.set(frame={"strata": None}, design={"sample_size": 14}, rotation={"rate": 0})
    return survey.set(estimates={"domains": [], "window": 2}, gate={"size_change": 10})


@pytest.mark.slow
def test_a_take_all_unit_stays_closed_past_the_window_until_it_answers(steady):
    month(steady, 1, dead=["large"])
    for number in (2, 3, 4, 6):
        month(steady, number, silent=["large"])
    month(steady, 5)
    told = [each for each in steady.store() if each.topic == "closed"]
    assert levels(steady) == levels(steady, "composite") == pytest.approx([780] * 4 + [1980] * 2)
    assert [(each.warning, "50 to 100% of the frame's size" in each.text) for each in told] == [
        (True, True)
    ] * 3
    assert steady.read("2026-04", "nonrespondents")["unit_id"].to_list() == ["large"]


def test_take_some_units_count_alike_whether_or_not_their_status_is_repeated(steady):
    month(steady, 1)
    steady.draw("2026-01")
    closed = steady.read("2026-01").filter(~pl.col("take_all"))["unit_id"][:3]
    month(steady, 1, dead=closed)
    month(steady, 2, dead=closed)
    for number in (3, 4):
        month(steady, number, silent=closed)
    told = [each for each in steady.store() if each.topic == "closed"]
    assert levels(steady) == pytest.approx([1200 + 780 * 10 / 13] * 4)
    assert [(each.warning, "5 to 10% of the frame's size" in each.text) for each in told] == [
        (True, True)
    ] * 2


@pytest.mark.slow
def test_a_corrected_closure_revises_the_months_after_it_and_every_vintage_replays(steady):
    month(steady, 1, dead=["large"])
    for number in (2, 3, 4):
        month(steady, number, silent=["large"])
    steady.store()
    opened = steady.load()
    first = open_history(opened).vintages[-1]
    month(steady, 1)
    steady.store()
    assert levels(steady) == pytest.approx([1980] * 4)
    assert differences(steady) == []
    (exported,) = microdata(opened, open_history(opened), first, 10)
    assert exported.weight @ exported.values["turnover"] == pytest.approx(780)


def test_a_correction_passes_a_month_that_has_no_estimate(steady):
    month(steady, 1, dead=["large"])
    for number in (2, 3, 4):
        month(steady, number, silent=["large"])
    (steady.path / "responses/2026-03.csv").unlink()
    steady.store()
    month(steady, 1)
    steady.store()
    assert levels(steady) == pytest.approx([1980] * 3)


def test_a_small_units_closure_gets_no_warning(steady):
    steady.set(design={"sample_size": 30})
    month(steady, 1)
    steady.draw("2026-01")
    closed = steady.read("2026-01").filter(~pl.col("take_all"))["unit_id"][:1]
    month(steady, 1, dead=closed)
    month(steady, 2, silent=closed)
    assert not [each for each in steady.store() if each.topic == "closed"]


def test_a_closure_ends_when_the_unit_leaves_the_frame(steady):
    month(steady, 1, dead=["large"])
    month(steady, 2, sizes={unit: size for unit, size in SIZES.items() if unit != "large"})
    month(steady, 3, silent=["large"])
    steady.store()
    assert levels(steady) == pytest.approx([780, 780, 1980])


def test_a_silent_successor_that_is_imputed_from_its_predecessors_closure_is_held(steady):
    steady.set(frame={"predecessor": "was"})
    month(steady, 1, dead=["large"], was=pl.lit(None, pl.String))
    renamed = {"heir" if unit == "large" else unit: size for unit, size in SIZES.items()}
    month(steady, 2, silent=["heir"], sizes=renamed, was=pl.when(unit_id="heir").then(pl.lit("large")))
    told = [each for each in steady.store() if "imputed as zero" in each.text]
    assert levels(steady) == pytest.approx([780, 780])
    assert [(each.is_doubt, "imputed.csv" in each.text) for each in told] == [(True, True)]


@pytest.mark.slow
@pytest.mark.parametrize("persistence", [0, 1])
@pytest.mark.parametrize(("imputes_all", "replicates"), [(False, 1000), (True, 150)])
def test_carried_closures_leave_no_bias_whether_refusal_lasts_or_not(persistence, imputes_all, replicates):
    studies = closure_study(1 / 24, persistence, replicates, imputes_all=imputes_all)
    for estimator in ("direct", "composite"):
        assert within(np.abs(studies["carried", estimator].bias_in_sd()), 0, 0)
        assert within(studies["carried", estimator].coverage(), 0.95, 0.95)
        assert studies["taken for nonrespondents", estimator].bias_in_sd()[0] > 1
