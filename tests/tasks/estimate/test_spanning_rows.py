"""Yearly changes, totals over periods, and the series that they are published in."""

import shutil

import numpy as np
import polars as pl
import pytest

from occasio.cli.demos.register import generate
from occasio.schemas.writing import csv_bytes
from occasio.tasks.series.loading import load_series
from occasio.tasks.series.own_series import own_series
from occasio.tasks.series.rows import as_rows
from testkit.surveys import SurveyFolder

ESTIMATES = {
    "totals": ["turnover", "staff"],
    "stocks": ["staff"],
    "ratios": {"per_head": ["turnover", "staff"]},
    "window": 2,
}
QUARTERS = [f"{2025 + number // 4}-Q{number % 4 + 1}" for number in range(7)]


def populations(periods):
    tables = generate(len(periods), 300, 1)
    return {
        period: table.with_columns(staff=pl.col("employees") + 1)
        for period, table in zip(periods, tables, strict=True)
    }


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    survey = SurveyFolder(
        tmp_path_factory.mktemp("spans") / "survey", frequency="quarterly", estimates=ESTIMATES
    )
    survey.add(populations(QUARTERS)).work()
    return survey.path


@pytest.fixture
def quarterly(finished, survey):
    shutil.copytree(finished, survey.path, dirs_exist_ok=True)
    return survey.set(frequency="quarterly", estimates=ESTIMATES)


def series_of(survey):
    return pl.read_csv(survey.path / "output" / "series.csv")


def assert_follows_from_its_levels(series, periods, per_year):
    key = ("period", "variable", "domain", "estimator")
    level = {row[:4]: row[4] for row in series.filter(statistic="level").select(*key, "estimate").rows()}
    derived = series.filter(pl.col("statistic") != "level", ~pl.col("statistic").str.contains("like"))
    for period, *figure, statistic, estimate in derived.select(*key, "statistic", "estimate").rows():
        past = [level[each, *figure] for each in periods[: periods.index(period) + 1]][::-1]
        if statistic.endswith("change"):
            before = past[per_year if statistic.startswith("year") else 1]
            expected = (past[0] - before) * (100 / abs(before) if "percent" in statistic else 1)
        else:
            span = past[: per_year if statistic.startswith("year") else 3]
            expected = np.mean(span) if statistic.endswith("mean") else sum(span)
        assert estimate == pytest.approx(expected, rel=1e-9, abs=1e-9)
    assert derived["standard_error"].null_count() == 0
    assert ((derived["ci_low"] <= derived["estimate"]) & (derived["estimate"] <= derived["ci_high"])).all()
    return set(derived["statistic"])


def test_the_stored_series_is_the_one_that_its_vintages_give(quarterly):
    history, key = quarterly.history(), ["period", "variable", "domain", "statistic", "estimator"]
    stored, vintages = own_series(history), list(history.latest_vintages.values())
    assert stored.rows() == quarterly.query("SELECT * EXCLUDE (survey) FROM series")
    assert csv_bytes(stored) == (quarterly.path / "output" / "series.csv").read_bytes()
    made = pl.concat(as_rows(load_series(history, vintages, each)) for each in ("direct", "composite"))
    assert made.drop("status").sort(key).equals(stored.sort(key))


def test_every_figure_of_the_series_follows_from_its_levels(quarterly):
    series = series_of(quarterly)
    found = assert_follows_from_its_levels(series, QUARTERS, 4)
    assert found == {
        "change",
        "percent_change",
        "year_change",
        "year_percent_change",
        "year_total",
        "year_mean",
    }
    assert quarterly.query("SELECT count(*) FROM series") == [(len(series),)]


def test_flows_are_summed_stocks_are_averaged_and_ratios_are_neither(quarterly):
    sums = series_of(quarterly).filter(pl.col("statistic").str.contains("total|mean"))
    assert set(sums.select("period", "variable", "statistic").rows()) == {
        ("2025-Q4", "turnover", "year_total"),
        ("2025-Q4", "staff", "year_mean"),
    }


@pytest.mark.slow
def test_a_correction_revises_just_the_periods_that_rest_on_it(quarterly, tmp_path):
    tables = populations(QUARTERS)
    tables["2025-Q1"] = tables["2025-Q1"].with_columns(turnover=pl.col("turnover") * 1.2 + 100)
    quarterly.put("responses", "2025-Q1", tables["2025-Q1"])
    quarterly.work()
    assert quarterly.query("SELECT period, reason FROM vintages WHERE vintage > 1 ORDER BY period") == [
        ("2025-Q1", "new responses for 2025-Q1"),
        ("2025-Q2", "new responses for 2025-Q1"),
        ("2025-Q3", "new estimates for 2025-Q2"),
        ("2025-Q4", "new estimates for 2025-Q1, 2025-Q2"),
        ("2026-Q1", "new estimates for 2025-Q1"),
        ("2026-Q2", "new estimates for 2025-Q2"),
    ]
    fresh = SurveyFolder(tmp_path / "fresh", frequency="quarterly", estimates=ESTIMATES)
    fresh.add(tables).work()
    assert series_of(fresh).drop("vintage").equals(series_of(quarterly).drop("vintage"))
    assert quarterly.cli("verify").status == 0


def test_a_series_that_lacks_a_period_gives_no_figure_that_needs_it(quarterly):
    history = quarterly.history()
    chosen = [each for each in history.latest_vintages.values() if each.period != "2025-Q2"]
    rows = as_rows(load_series(history, chosen, "direct")).filter(variable="turnover", domain="all")
    blank = rows.filter(pl.col("estimate").is_null(), ~pl.col("statistic").str.contains("percent"))
    assert blank.select("period", "statistic").rows() == [
        ("2025-Q3", "change"),
        ("2025-Q4", "year_total"),
        ("2026-Q2", "year_change"),
    ]
    assert blank["standard_error"].is_null().all()


@pytest.mark.slow
def test_a_deleted_series_is_written_again_and_an_altered_one_fails_verify(quarterly):
    path = quarterly.path / "output" / "series.csv"
    written = path.read_bytes()
    path.unlink()
    quarterly.work()
    assert path.read_bytes() == written
    path.write_bytes(written.replace(b"1", b"2", 5))
    assert "series.csv differs" in quarterly.cli("verify").err


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["prn", "des-raj"])
def test_a_monthly_survey_has_quarters_years_and_yearly_changes(survey, scheme):
    months = [f"{2025 + number // 12}-{number % 12 + 1:02}" for number in range(14)]
    method = "sps" if scheme == "prn" else "pps-wr"
    survey.set(
        design={"method": method, "sample_size": 120},
        rotation={"scheme": scheme},
        estimates={"totals": ["turnover", "staff"]},
    )
    survey.add(populations(months)).work()
    found = assert_follows_from_its_levels(series_of(survey), months, 12)
    assert found >= {"quarter_total", "year_total", "year_change", "year_percent_change"}
