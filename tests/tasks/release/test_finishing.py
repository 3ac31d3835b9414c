"""Rounding the published figures."""

import re
from decimal import Decimal

import numpy as np
import polars as pl
import pytest

from occasio.schemas.settings.release import ReleaseRules
from occasio.tasks.release.finishing import rounded
from occasio.tasks.series.rows import as_rows
from testkit.series_surveys import approve, published, steady
from tests.tasks.series.constructed import constructed


def finished(series, **release):
    rows = as_rows([series]).with_columns(cv=pl.col("standard_error") / pl.col("estimate"))
    return rounded(rows, ReleaseRules(release=release), [])


@pytest.mark.parametrize(
    ("level", "error", "expected"),
    [
        (6199999.999999999, 120_345.0, (6_200_000, 120_000, 5_960_000, 6_440_000)),
        (1_234_567.891, 345_678.0, (1_235_000, 350_000, 545_000, 1_925_000)),
        (1_234_567.891, 345.6, (1_234_570, 350, 1_233_880, 1_235_260)),
        (0.0123456, 0.00123, (0.01235, 0.0012, 0.00985, 0.01485)),
        (-4321.987, 12.3, (-4322, 12, -4347, -4297)),
        (41_234_567_890.4, 0.0, (41_234_567_890, 0, 41_234_567_890, 41_234_567_890)),
        (0.1 + 0.2, 0.0, (0.3, 0, 0.3, 0.3)),
        (0.0, 0.0, (0, 0, 0, 0)),
    ],
)
def test_a_level_keeps_the_digits_that_its_error_warrants(level, error, expected):
    rows = finished(constructed({"all": [level]}, error=error))
    assert rows["estimate", "standard_error", "ci_low", "ci_high"].row(0) == expected


def test_figures_that_all_have_the_same_place_have_no_noise():
    rows = as_rows([constructed({"all": [1000.0, 1003.0, 1010.0, 1022.1]})])
    changes = rows.filter(statistic="percent_change").with_columns(cv=pl.lit(None, pl.Float64))
    assert rounded(changes, ReleaseRules(), [])["estimate"].to_list() == [0.3, 0.7, 1.2]


def test_a_small_fall_is_written_as_zero():
    rows = finished(constructed({"all": [1000.0, 999.99]})).filter(statistic="percent_change")
    assert rows.select("estimate").write_csv(include_header=False) == "0.0\n"


@pytest.mark.parametrize("decimals", [0, 1, 2])
def test_changes_agree_with_the_rounded_levels_and_no_number_has_noise(decimals):
    rng = np.random.default_rng(decimals)
    for size in 10.0 ** rng.uniform(-3, 13, 25):
        levels = size * rng.lognormal(0, 0.05, 12)
        series = constructed({"all": levels.tolist()}, error=size * 10 ** rng.uniform(-4, 0))
        rows = finished(series, decimals=decimals)
        shown, change, percent = (
            rows.filter(statistic=name)["estimate"].to_numpy()
            for name in ("level", "change", "percent_change")
        )
        place = 10.0**-decimals
        assert np.abs(shown / levels - 1).max() <= place / 200
        assert np.abs(np.diff(shown) - change).max() <= 1.5 * shown.max() * place / 100
        assert np.abs(100 * np.diff(shown) / shown[:-1] - percent).max() <= 1.7 * place
        assert np.abs(100 * np.diff(levels) / levels[:-1] - percent).max() <= 0.500001 * place
        amounts = rows.filter(~pl.col("statistic").str.contains("percent"))
        assert (amounts["ci_low"] < amounts["estimate"]).all()
        text = amounts.select(pl.col(pl.Float64)).write_csv(include_header=False)
        digits = [len(Decimal(each).normalize().as_tuple().digits) for each in re.findall(r"[^,\s]+", text)]
        assert max(digits) <= 9


def test_by_default_an_index_has_one_decimal_and_a_later_period_revises_nothing(survey):
    steady(survey, 6).set(release={"decimals": None, "base": 2025}).store()
    approve(survey, "2026-Q1")
    first = published(survey).drop("release")
    index = first.filter(statistic="index")["estimate"].to_list()
    assert index == [round(each, 1) for each in index] != [round(each) for each in index]
    approve(survey)
    assert published(survey).drop("release").head(len(first)).equals(first)
