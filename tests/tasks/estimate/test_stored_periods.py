"""The terms that are kept of earlier periods, and the threads, save time and change no figure."""

import shutil

import polars as pl
import pytest

from testkit.price_surveys import differences
from testkit.surveys import SurveyFolder, registers

ESTIMATES = {
    "totals": ["turnover", "pay"],
    "ratios": {"share": ["pay", "turnover"]},
    "domains": ["region", "exporter"],
    "calibrate": {"size": ["region"]},
}


def surveyed(survey):
    survey.set(estimates=ESTIMATES)
    for t, (period, table) in enumerate(registers(3).items()):
        answers = table.with_columns(pay=pl.col("turnover") ** 0.9, exporter=pl.col("employees") > 5 + t)
        survey.put("frames", period, table.drop("turnover"))
        survey.put("responses", period, answers.filter((pl.int_range(pl.len()) + t) % 7 > 0))
    return survey


def figures(survey):
    return survey.query("SELECT * FROM series ORDER BY ALL")


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    survey = surveyed(SurveyFolder(tmp_path_factory.mktemp("terms") / "survey"))
    survey.store()
    assert differences(survey) == []
    return figures(survey)


@pytest.mark.parametrize(("threads", "files"), [("1", "lost"), ("3", "damaged"), ("2", "swapped")])
def test_the_figures_are_the_same_to_the_byte(survey, expected, monkeypatch, threads, files):
    monkeypatch.setenv("OCCASIO_THREADS", threads)
    surveyed(survey).store(period="2026-02")
    kept = list((survey.path / ".occasio/terms").rglob("*.parquet"))
    assert len(kept) == 6
    for path in kept if files == "damaged" else ():
        content, middle = path.read_bytes(), path.stat().st_size // 3
        path.write_bytes(content[:middle] + bytes(middle // 2) + content[middle + middle // 2 :])
    if files == "swapped":
        first, second = sorted({path.parent for path in kept})
        aside = first.rename(first.with_name("aside"))
        second.rename(first)
        aside.rename(second)
    if files == "lost":
        shutil.rmtree(survey.path / ".occasio")
    survey.store()
    assert figures(survey) == expected


def test_a_period_whose_terms_are_kept_is_not_fitted_again(survey, expected, monkeypatch):
    monkeypatch.delattr("occasio.tasks.estimate.compared_periods.fit")
    surveyed(survey).store()
    assert figures(survey) == expected
