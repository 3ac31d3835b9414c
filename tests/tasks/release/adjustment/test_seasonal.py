import numpy as np
import polars as pl
import pytest

from occasio.schemas.errors import InputError
from occasio.schemas.x13_specification import default_specification, read_specification
from occasio.tasks.release.adjustment import x13
from occasio.tasks.release.adjustment.x13 import X13, Failure, Job
from testkit.series_surveys import (
    approve,
    back_series,
    firms,
    needs_x13,
    pattern,
    published,
    released,
    steady,
)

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
    short = published(survey).filter(pl.col("statistic").str.contains("adjusted"), domain="region=south")
    assert set(short.select("estimate", "note").rows()) == {(None, Failure.TOO_SHORT)}
    [(specification, program)] = survey.query(
        "SELECT DISTINCT specification, program FROM seasonal_adjustments"
    )
    assert (specification, program) == (default_specification(is_flow=True), X13.find().version)

    monkeypatch.setenv("OCCASIO_X13", str(survey.path / "nothing"))
    content = (path := survey.path / "published/series.csv").read_bytes()
    path.unlink()
    survey.work()
    assert path.read_bytes() == content
    assert survey.cli("verify").status == 0


def test_without_the_program_check_and_approve_say_how_to_install_it(survey, monkeypatch):
    steady(survey, 1).set(release={"seasonal": "x13"}).store()
    monkeypatch.delenv("OCCASIO_X13", raising=False)
    monkeypatch.setenv("PATH", str(survey.path))
    for outcome in (survey.cli("check"), survey.approve()):
        assert outcome.status == 2
        assert "conda-forge x13as" in " ".join(outcome.err.split())
    assert survey.query("FROM approvals") == []


@needs_x13
def test_a_series_that_cannot_be_adjusted_holds_up_no_other(monkeypatch):
    noise = np.random.default_rng(1).lognormal(0, 0.01, 60)
    good = noise * [pattern(step) for step in range(60)]
    series = [np.ones(60), noise, good[:11], good, 1e13 * good, good - 1.2]
    jobs = [Job("2010-Q3", each, default_specification(is_flow=True)) for each in series]
    constant, random, short, plain, large, signed = (program := X13.find()).adjust_all(jobs)
    assert (constant, random, short) == (Failure.REFUSED, Failure.NO_SEASON, Failure.TOO_SHORT)
    assert plain.seasonally == pytest.approx(1.01 ** np.arange(60), rel=0.04)
    assert large.seasonally == pytest.approx(1e13 * plain.seasonally, rel=1e-3)
    assert signed.seasonally + 1.2 == pytest.approx(plain.seasonally, rel=0.05)
    monkeypatch.setattr(x13, "SECONDS_PER_SERIES", 0)
    assert program.adjust(jobs[3]) == Failure.TIMED_OUT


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
    assert survey.query("SELECT DISTINCT m7, specification LIKE '%SEATS%' FROM seasonal_adjustments") == [
        (None, True)
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x11{}\nSeries {file='a.dat'}", "line 2: it has a block that gives the data"),
        ("x11{}\n\nregression{user=a file='a.dat'}", "line 3: it reads another file"),
        ("outlier{}\n# x11{}", "needs one method"),
    ],
)
def test_a_specification_that_a_release_could_not_keep_or_use_is_refused(tmp_path, text, message):
    (path := tmp_path / "own.spc").write_text(text)
    with pytest.raises(InputError, match=message):
        read_specification(path, path.name)
