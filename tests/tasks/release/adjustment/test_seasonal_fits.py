"""Series of the kinds that offices have, each adjusted by itself. All are generated."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from occasio.schemas.periods import calendar_of
from occasio.schemas.working_days import holidays_of, leap_factors, weekday_contrasts
from occasio.schemas.x13_specification import read_specification
from occasio.tasks.release.adjustment import x13
from occasio.tasks.release.adjustment.seasonal import task_for, with_adjusted, within_window
from occasio.tasks.release.adjustment.seasonal_fits import NotAdjusted, SeasonalTask, fitted
from occasio.tasks.release.adjustment.x13 import X13, ProgramFault
from occasio.tasks.series.notes import SeriesNote
from testkit.series_surveys import needs_x13
from tests.tasks.series.constructed import column, constructed

pytestmark = needs_x13
SEASON = np.array([0.8, 0.82, 0.93, 0.98, 1.03, 1.08, 1.15, 1.14, 1.0, 0.97, 0.98, 1.3])


def generated(first, last, noise=0.005, season=SEASON):
    """The periods, the true adjusted levels, and the levels with a season and the leap day."""
    calendar = calendar_of(first)
    periods = calendar.between(first, last)
    trend = (
        1000 * 1.008 ** np.arange(len(periods)) * np.random.default_rng(1).lognormal(0, noise, len(periods))
    )
    factors = (season / season.mean()).reshape(-1, calendar.months).mean(axis=1)
    return (
        periods,
        trend,
        trend * factors[[calendar.place_in_year(p) - 1 for p in periods]] * leap_factors(periods),
    )


def fit(periods, levels, is_flow=True, **task):
    return fitted(X13.find(), SeasonalTask(periods, levels, is_flow, **task))


def days_in(period):
    first, last = calendar_of(period).first_day(period), calendar_of(period).last_day(period)
    return [first + timedelta(step) for step in range((last - first).days + 1)]


@pytest.mark.parametrize(
    "shock", [[0.5, 0.05, 0.4], [1, 0, 1], [np.nan] * 3], ids=["lockdown", "nil", "hidden"]
)
def test_a_shock_or_a_gap_leaves_the_other_months_as_they_would_be(shock):
    periods, true, levels = generated("2016-01", "2024-12")
    true[50:53] *= shock
    levels[50:53] *= shock
    found = fit(periods, levels)
    assert found.seasonally == pytest.approx(true, rel=0.015, nan_ok=True)
    assert found.model == "log (0 1 1)(0 1 1)"


@pytest.mark.parametrize(
    "span", [("2019-01", "2024-02"), ("2022-Q1", "2024-Q4"), ("2021-07", "2024-06"), ("2019-Q2", "2023-Q1")]
)
def test_a_span_that_is_too_short_for_a_calendar_effect_is_adjusted_without_it(span):
    periods, true, levels = generated(*span)
    assert fit(periods, levels).seasonally == pytest.approx(true, rel=0.02)
    assert fit(periods[:11], levels[:11]).failure == NotAdjusted.TOO_SHORT


def test_the_leap_day_is_taken_out_of_a_flow_with_no_trading_days_and_left_in_a_stock():
    periods, _, levels = generated("2015-01", "2020-02")
    flow, stock = (fit(periods, levels, is_flow).for_calendar / levels for is_flow in (True, False))
    assert flow[-1] / flow[-13] == pytest.approx(28 / 29, abs=0.004)
    assert stock == pytest.approx(1)


@pytest.mark.parametrize("closed", [0, np.nan], ids=["closed", "hidden"])
def test_a_series_with_no_levels_in_any_winter_is_adjusted_in_the_other_months(closed):
    periods, true, levels = generated("2019-01", "2024-08")
    is_winter = np.array([period[5:] in ("12", "01", "02") for period in periods])
    series = constructed({"all": np.where(is_winter, closed, levels)}, periods[0])
    found = fitted(X13.find(), task_for(series, 0))
    assert np.isnan(found.seasonally[is_winter]).all()
    ratios = (found.seasonally / true)[~is_winter]
    assert ratios == pytest.approx(ratios.mean(), rel=0.015)
    adjusted = with_adjusted(series, {("y", "all"): found}, "2021")
    assert (column(adjusted, "seasonally_adjusted_level", "note")["2022-01"] == SeriesNote.CLOSED) == (
        closed == 0
    )
    assert column(adjusted, "seasonally_adjusted_index")["2021-07"] == pytest.approx(100, abs=2)


def test_a_series_with_no_season_is_its_own_adjusted_series_less_any_calendar_effect():
    periods, true, _ = generated("2020-01", "2024-12", noise=0.01)
    for levels in (1000 * 1.03 ** (np.arange(60) // 17), np.full(60, 7.0), np.zeros(60), true):
        found = fit(periods, levels, is_flow=levels is not true)
        assert (found.has_season, found.seasonally.tolist()) == (False, pytest.approx(levels))
    share = np.array([np.mean([day.weekday() < 5 for day in days_in(period)]) for period in periods])
    assert fit(periods, true * share * 7 / 5).seasonally == pytest.approx(true, rel=0.04)


def test_signed_levels_are_adjusted_by_adding_and_any_unit_gives_the_same():
    periods, _, levels = generated("2015-Q1", "2024-Q4")
    plain, large, signed = (
        fit(periods, each, is_flow=False) for each in (levels, 1e13 * levels, levels - 1100)
    )
    assert large.seasonally == pytest.approx(1e13 * plain.seasonally, rel=1e-3)
    assert signed.seasonally + 1100 == pytest.approx(plain.seasonally, rel=0.02)


def test_a_countrys_holidays_count_as_sundays():
    # Ascension Day, a Thursday, fell in June in 2011 and in May in 2016. Both Junes had five Thursdays.
    assert weekday_contrasts("SE", "2011-06")[3] == pytest.approx(weekday_contrasts("SE", "2016-06")[3] - 2)
    periods, true, levels = generated("2012-01", "2024-12", noise=0.002)
    free = holidays_of("SE")
    worked = np.array([np.mean([d.weekday() < 5 and d not in free for d in days_in(p)]) for p in periods])
    errors = {
        country: np.std(np.log(fit(periods, levels * worked, country=country).seasonally / true))
        for country in (None, "SE")
    }
    assert errors["SE"] < 0.005 < 0.01 < errors[None]


def test_a_known_break_is_a_level_shift_however_small():
    periods, _, levels = generated("2018-01", "2024-01")
    found = fit(periods, levels, breaks=["2022-01", "2024-01"])
    assert {"LS 2022-01", "AO 2024-01"} <= set(found.outliers)


def test_between_reviews_the_model_stands_and_only_the_window_and_corrected_levels_are_revised():
    periods, _, levels = generated("2016-01", "2024-12", noise=0.01)
    levels *= np.array([np.mean([day.weekday() < 5 for day in days_in(period)]) for period in periods])
    levels[[50, 100]] *= 1.3
    before = review = fit(periods[:97], levels[:97])
    assert review.calendar_effects
    assert "AO 2020-03" in review.outliers
    for count in range(98, 109):
        levels = levels * np.where(np.arange(108) == count - 20, 1.02, 1)
        free = fit(periods[:count], levels[:count], standing=before)
        now = within_window(free, before, periods[count - 3], None)
        assert (now.reviewed, now.calendar_effects) == ("2024-01", review.calendar_effects)
        assert set(review.outliers) <= set(now.outliers)
        moved = np.flatnonzero(now.seasonally[:-1] != before.seasonally)
        assert moved.tolist() == [count - 20, count - 3, count - 2]
        assert now.seasonally[count - 20] == pytest.approx(1.02 * before.seasonally[count - 20])
        before = now
    assert "AO 2024-05" in now.outliers


@pytest.mark.parametrize("method", ["x11{}", "seats{}"])
def test_a_block_that_forces_the_years_totals_takes_effect(tmp_path, method):
    periods, _, levels = generated("2019-Q1", "2024-Q4", noise=0.03)
    text = (
        f"transform{{function=log}}\narima{{model=(0 1 1)(0 1 1)}}\n{method}\nforce{{type=denton save=saa}}"
    )
    (path := tmp_path / "own.spc").write_text(text)
    found = fit(periods, levels, own_specification=read_specification(path, path.name))
    assert found.seasonally.reshape(-1, 4).sum(axis=1) == pytest.approx(levels.reshape(-1, 4).sum(axis=1))


@pytest.mark.parametrize(
    "afterwards",
    ["exit 1", "kill -SEGV $$", "exec sleep 9", "truncate -s -15 series.d11", "rm series.d11 series.err"],
)
def test_a_program_that_breaks_down_gives_no_figure_and_does_not_blame_the_data(
    tmp_path, monkeypatch, afterwards
):
    program, (periods, _, levels) = X13.find(), generated("2019-Q1", "2024-Q4")
    (faulty := tmp_path / "x13").write_text(f'#!/bin/sh\n"{program.path}" "$@"\n{afterwards}\n')
    faulty.chmod(0o700)
    monkeypatch.setattr(x13, "SECONDS_PER_SERIES", 0.5 if "sleep" in afterwards else 60)
    with pytest.raises(ProgramFault):
        fitted(replace(program, path=str(faulty)), SeasonalTask(periods, levels, is_flow=True))
