import re

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from benchmarks.series import retail_gaps, retail_series
from occasio.schemas.errors import InputError
from occasio.schemas.x13_specification import read_specification
from occasio.tasks.release.adjustment.seasonal_fits import NotAdjusted
from occasio.tasks.release.adjustment.x13 import X13, ProgramFault
from occasio.tasks.release.draft_record import Drafts
from testkit.series_surveys import (
    approve,
    back_series,
    firms,
    needs_x13,
    published,
    released,
    steady,
)
from testkit.surveys import SurveyFolder

ADJUSTED = {"history": "history.csv", "base": "2021", "seasonal": "x13"}


@needs_x13
@pytest.mark.slow
def test_the_season_is_removed_and_the_release_needs_the_program_no_more(survey, monkeypatch):
    odd = 'a"} x11{ #'
    frame = firms(range(20)).with_columns(pl.col("region").replace("north", odd))
    steady(survey, 3, frame).set(release=ADJUSTED).store()
    back_series(survey, ["all", f"region={odd}"])
    approve(survey, "2025-Q2")
    told = survey.approve().out
    assert "Revised by new seasonal and calendar factors" in told
    for domain in ("all", f"region={odd}"):
        changes = list(released(survey, "seasonally_adjusted_percent_change", domain=domain).values())
        assert changes == pytest.approx([1] * 26, abs=2)
        for statistic in ("seasonally_adjusted_index", "calendar_adjusted_index"):
            assert np.mean(list(released(survey, statistic, domain=domain).values())[8:12]) == pytest.approx(
                100
            )
    assert max(released(survey, "percent_change").values()) > 20
    assert np.ptp(list(released(survey, "calendar_adjusted_index").values())[8:12]) > 20
    assert survey.query("SELECT DISTINCT program FROM seasonal_adjustments") == [(X13.find().version,)]

    monkeypatch.setenv("OCCASIO_X13", str(survey.path / "nothing"))
    content = (path := survey.path / "published/series.csv").read_bytes()
    path.unlink()
    survey.work()
    assert path.read_bytes() == content
    assert survey.cli("verify").status == 0


@needs_x13
@pytest.mark.slow
def test_no_adjusted_figure_depends_on_a_hidden_level(tmp_path):
    """One firm dominates the north in one quarter, so both regions are hidden. Only their sum is alike."""

    def release_with(largest):
        survey = steady(SurveyFolder(tmp_path / str(largest)), 4)
        survey.set(release=ADJUSTED, disclosure={"enabled": True, "hold": 0})
        answers = pl.read_csv(survey.path / "responses/2025-Q3.csv")
        values = {"u000": largest, "u001": 60_000 - largest}
        turnover = pl.col("unit_id").replace_strict(values, default=pl.col("turnover").round())
        survey.put("responses", "2025-Q3", answers.select("unit_id", turnover=turnover))
        survey.store()
        back_series(survey, ["all", "region=north", "region=south"])
        for period in survey.history().latest_vintages:
            approve(survey, period, "A test")
        north = released(survey, "seasonally_adjusted_level", domain="region=north")
        assert (north["2025-Q3"], north["2025-Q2"] > 0) == (None, True)
        return published(survey).drop("note")

    assert_frame_equal(release_with(40_000), release_with(25_000))


def test_without_the_program_check_and_approve_say_how_to_install_it(survey, monkeypatch):
    steady(survey, 1).set(release={"seasonal": "x13"}).store()
    monkeypatch.delenv("OCCASIO_X13", raising=False)
    monkeypatch.setenv("PATH", str(survey.path))
    for outcome in (survey.cli("check"), survey.approve()):
        assert outcome.status == 2
        assert "conda-forge x13as" in " ".join(outcome.err.split())
    assert survey.query("FROM approvals") == []


def adjusted_levels(survey):
    return released(survey, "seasonally_adjusted_level")


@needs_x13
@pytest.mark.slow
def test_only_the_window_is_revised_but_by_a_review_or_the_years_first_release(survey):
    steady(survey, 2).set(release={**ADJUSTED, "revision_window": 2}).store()
    back_series(survey, ["all"])

    def revised_by(approving):
        before = adjusted_levels(survey)
        approving()
        return [
            period for period, level in adjusted_levels(survey).items() if before.get(period, level) != level
        ]

    approve(survey)
    steady(survey, 3).store()
    assert revised_by(lambda: approve(survey)) == ["2025-Q2"]

    digest = re.search(
        r"--review --draft (\w+)", " ".join(survey.cli("approve", "--review", "--dry-run").out.split())
    )[1]
    assert survey.cli("approve", "--review").status == 2
    reviewed = pl.read_csv(survey.path / "output/seasonal.csv").filter(domain="all").row(0, named=True)
    assert (reviewed["reviewed"], reviewed["model"], reviewed["m7"] < 1) == (
        "2025-Q3",
        "log (0 1 1)(0 1 1)",
        True,
    )
    assert len(revised_by(lambda: survey.cli("approve", "--draft", digest))) == 27
    assert survey.cli("approve", "--review", "--draft", digest).status == 0
    assert not Drafts(survey.load(), survey.history()).is_wanted

    steady(survey, 5).store()
    assert revised_by(lambda: approve(survey, "2025-Q4")) == ["2025-Q3"]
    assert len(revised_by(lambda: approve(survey))) == 28


@needs_x13
def test_a_fault_of_the_program_approves_nothing_and_withdrawing_a_series_takes_a_reason(survey, monkeypatch):
    steady(survey, 3).set(release=ADJUSTED).store()
    back_series(survey, ["all"])
    approve(survey, "2025-Q2")
    (faulty := survey.path / "x13").write_text(f'#!/bin/sh\n"{X13.find().path}" "$@"\nexit 1\n')
    faulty.chmod(0o700)
    monkeypatch.setenv("OCCASIO_X13", str(faulty))
    with pytest.raises(ProgramFault):
        approve(survey, reason="No reason can help")
    with pytest.raises(InputError, match='withdraws the seasonally adjusted series of "turnover, all"'):
        approve(survey.set(release={"seasonal": "none"}))
    assert len(survey.history().releases) == 1


@needs_x13
def test_one_series_may_have_a_specification_of_its_own(survey):
    steady(survey, 2).set(release={**ADJUSTED, "x13_specs": {"turnover/region=nort": "own.spc"}}).store()
    back_series(survey, ["all", "region=north"])
    (survey.path / "own.spc").write_text("x11{mode=add}")
    with pytest.raises(InputError, match='Did you mean "turnover/region=north"'):
        approve(survey)
    approve(survey.set(release={"x13_specs": {"turnover/region=north": "own.spc"}}))
    own = survey.query(
        "SELECT domain FROM seasonal_adjustments WHERE specification NOT LIKE '%arima%' AND m7 < 1"
    )
    assert own == [("region=north",)]


@needs_x13
@pytest.mark.slow
def test_the_retail_series_come_close_to_the_official_adjustment(data_folder):
    to_2019, to_2020 = (retail_series("2010-01", f"{year}-12", data_folder) for year in (2019, 2020))
    assert np.median(retail_gaps(to_2019)) <= 0.5
    assert retail_gaps(to_2020).max() < 8


@needs_x13
def test_the_offices_own_specification_is_used_and_its_slip_is_told(survey):
    steady(survey, 2).set(release={**ADJUSTED, "x13_spec": "own.spc"}).store()
    back_series(survey, ["all"])
    lines = [
        "# Säsong",
        "transform{function=log}",
        "arima{model=(0 1 1)(0 1 1)}",
        "SEATS { save=(s10",
        "s12) }",
    ]
    text = "\r\n".join(lines)
    (survey.path / "own.spc").write_text(text.replace("arima", "arma"), "utf-8-sig")
    with pytest.raises(InputError, match="arma is not a valid spec name"):
        approve(survey)
    assert survey.query("FROM approvals") == []
    (survey.path / "own.spc").write_text(text, "utf-8-sig")
    approve(survey)
    assert list(released(survey, "seasonally_adjusted_percent_change").values()) == pytest.approx(
        [1] * 25, abs=2
    )
    assert survey.query(
        "SELECT m7, specification LIKE '%SEATS%' FROM seasonal_adjustments WHERE failure IS NULL"
    ) == [(None, True)]
    short = published(survey).filter(statistic="seasonally_adjusted_level", domain="region=south")
    assert set(short.select("estimate", "note").rows()) == {(None, NotAdjusted.TOO_SHORT)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x11{}\nSeries {file='a.dat'}", "line 2: it has a block that gives the data"),
        ("x11{}\n\nregression{user=a file='a.dat'}", "line 3: it reads another file"),
        ("x11{}\nhistory{}", "line 2: it has a block whose results no release keeps"),
        ("x11{}\nx11regression{variables=td}", "line 2: x11regression gives no calendar adjusted series"),
        ("outlier{}\n# x11{}", "needs one method"),
    ],
)
def test_a_specification_that_a_release_could_not_keep_or_use_is_refused(tmp_path, text, message):
    (path := tmp_path / "own.spc").write_text(text)
    with pytest.raises(InputError, match=message):
        read_specification(path, path.name)
