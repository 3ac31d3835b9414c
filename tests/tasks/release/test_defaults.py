"""A survey that says only what to estimate publishes figures that are right, or that are marked."""

import numpy as np
import polars as pl
import pytest

from occasio.schemas.errors import InputError
from occasio.schemas.settings.estimates import EstimateSettings
from testkit.series_surveys import (
    approve,
    back_series,
    firms,
    needs_x13,
    published,
    released,
    steady,
    turning_over,
)


def test_births_are_linked(survey):
    turning_over(survey, 5).store()
    approve(survey)
    assert list(released(survey, "percent_change").values()) == pytest.approx([0] * 4, abs=0.1)


@pytest.mark.parametrize("periods", [("2025", "2026"), ("2025-Q4", "2026-Q1")])
def test_with_a_frame_for_every_period_births_are_growth(survey, periods):
    frequency = "annual" if len(periods[0]) == 4 else "quarterly"
    survey.set(frequency=frequency, frame={"strata": [], "size": "size"}, design={"sample_size": 1000})
    for period, count, value in zip(periods, (50, 60), (100, 101), strict=True):
        survey.add({period: firms(range(count)).with_columns(turnover=value)})
    survey.store(override="A boom")
    approve(survey)
    assert list(released(survey).values()) == [5000, 6060]
    assert (
        published(survey)
        .filter(pl.col("status").is_not_null() | pl.col("note").str.contains("birth"))
        .is_empty()
    )


def test_a_running_survey_is_told_once_of_the_new_defaults(survey):
    turning_over(survey, 3).set(release={"births": "none", "max_cv": 9}).store()
    approve(survey, "2025-Q1")
    survey.set(release={"births": None, "max_cv": None})
    told = approve(survey, "2025-Q2")
    assert 'births = "none"' in told
    assert "max_cv" in told
    assert "under [release]" not in approve(survey)


@pytest.mark.parametrize("seasonal", ["none", pytest.param("x13", marks=needs_x13)])
def test_an_imprecise_level_passes_its_status_and_an_error_to_every_figure(survey, seasonal):
    steady(survey, 2, firms(range(300))).set(
        design={"sample_size": 12},
        estimates={"domains": []},
        release={"history": "history.csv", "base": "2021", "seasonal": seasonal},
    )
    rng = np.random.default_rng(1)
    for period in ("2025-Q1", "2025-Q2"):
        survey.put("responses", period, firms(range(300)).with_columns(turnover=rng.lognormal(4, 1.2, 300)))
    back_series(survey, ["all"], last="2025-Q1")
    survey.store()
    approve(survey, reason="Checked")
    rows = published(survey).filter(period="2025-Q2").drop_nulls("estimate")
    level = rows.filter(statistic="level").row(0, named=True)
    assert level["cv"] > 0.2
    assert rows.filter(pl.col("status").is_null()).is_empty()
    assert len(rows) >= (4 if seasonal == "none" else 6)
    assert set(rows.select("status", pl.col("standard_error") > 0).rows()) == {("unreliable", True)}
    index = rows.filter(statistic="index").row(0, named=True)
    assert index["cv"] == level["cv"]


def test_a_stock_stops_the_approval_until_a_setting_and_a_run_have_mended_its_sums(survey):
    steady(survey, 4, totals=["turnover", "jobs"]).store()
    with pytest.raises(InputError, match=r'estimates\.stocks .* stocks = \["jobs"\]'):
        approve(survey, reason="No reason will do")
    survey.set(estimates={"stocks": ["jobs"]})
    with pytest.raises(InputError, match="Run the survey"):
        approve(survey)
    assert not [each for each in survey.store() if each.warning]
    approve(survey)
    assert released(survey, "year_mean", variable="jobs") == {"2025-Q4": 200}
    assert not released(survey, "year_total", variable="jobs")
    assert released(survey, "year_total")["2025-Q4"] == pytest.approx(sum(released(survey).values()))


def test_check_names_the_next_obstacle_and_not_one_that_is_mended(survey):
    frame = firms(range(20)).with_columns(enterprise_id=pl.int_range(20) // 2)
    steady(survey, 1, frame, totals=["turnover", "jobs"]).work()
    checked = survey.set(estimates={"stocks": ["jobs"]}).cli("check")
    assert checked.status == 2
    assert "disclosure.enterprise" in checked.err
    assert "estimates.stocks" not in checked.out + checked.err


def test_sums_that_were_published_go_once_the_stock_is_listed(survey):
    steady(survey, 4, totals=["jobs"]).store()
    assert not survey.set(estimates={"stocks": []}).store()
    approve(survey)
    assert released(survey, "year_total", variable="jobs") == {"2025-Q4": 800}
    survey.set(estimates={"stocks": ["jobs"]}).store()
    with pytest.raises(InputError, match="earlier"):
        approve(survey, earlier=False)
    approve(survey)
    assert not released(survey, "year_total", variable="jobs")


def test_a_stock_that_was_converted_is_read_again(survey):
    steady(survey, 1, totals=["turnover", "jobs"]).set(responses={"currency": "in", "rates": {"kEUR": 1000}})
    survey.put(
        "responses", "2025-Q1", firms(range(20)).with_columns(turnover=1, jobs=10, **{"in": pl.lit("kEUR")})
    )
    survey.store()
    survey.set(estimates={"stocks": ["jobs"]}).store()
    approve(survey)
    assert [released(survey, variable=name)["2025-Q1"] for name in ("turnover", "jobs")] == [20_000, 200]


def test_a_name_suggests_a_stock():
    stocks = ["Employees", "persons_employed", "sales_staff", "FTE", "closing stocks", "order_backlog"]
    flows = ["turnover", "staff_costs", "employee hours", "profit_after_tax", "inventory_change"]
    assert list(filter(EstimateSettings().may_be_stock, stocks + flows)) == stocks
