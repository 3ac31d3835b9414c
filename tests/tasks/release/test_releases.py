import gzip
import re
from pathlib import Path

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from occasio.sql.history import load_history
from occasio.tasks.release import composing
from occasio.tasks.release.editions import stored_edition
from testkit.surveys import registers

MONTHS = registers(3)


def published(survey):
    return pl.read_csv(survey.path / "published/series.csv", infer_schema_length=None)


def viewed(store, name, number):
    with duckdb.connect(store, read_only=True) as connection:
        query = "SELECT * EXCLUDE (survey) FROM released_figures WHERE survey = ? AND release = ?"
        return pl.DataFrame(connection.sql(query, params=[name, number]).to_arrow_table())


@pytest.mark.slow
def test_unprotected_the_file_is_the_composite_series_with_three_more_columns(survey):
    survey.set(disclosure={"enabled": False}).add(MONTHS).work()
    survey.approve("--earlier", "--by", "me", "--reason", "Public figures")
    table = published(survey)
    assert table.columns[-3:] == ["status", "cv", "release"]
    own = pl.read_csv(survey.path / "output/series.csv", infer_schema_length=None)
    assert_frame_equal(table[:, :-3], own.filter(estimator="composite"), check_row_order=False)
    levels = table.filter(statistic="level")
    assert levels["cv"].to_list() == pytest.approx(list(levels["standard_error"] / levels["estimate"]))
    assert table.filter(statistic="change")["cv"].is_null().all()


@pytest.mark.slow
def test_each_release_stores_only_what_changed_and_can_be_read_whole(survey):
    survey.add(MONTHS).store()
    files = []
    for period in MONTHS:
        survey.approve("--period", period, "--by", "me")
        files.append(published(survey))
    assert survey.query("SELECT count(*) FROM internal.release_row") == [(len(files[-1]),)]

    survey.set(release={"estimator": "direct", "max_cv": 0.1})
    assert "Release 4" in survey.approve("--by", "me").out
    files.append(table := published(survey))
    assert set(table["estimator"]) == {"direct"}
    imprecise = (pl.col("cv") > 0.1) | pl.col("note").fill_null("").str.contains("unreliable: ")
    flagged = table.filter(statistic="level").select(imprecise, pl.col("status") == "unreliable")
    assert set(flagged.rows()) == {(True, True), (False, None)}
    assert "stays as it is" in survey.approve("--by", "me").out
    assert survey.query("SELECT release, published FROM releases")[2:] == [(3, False), (4, True)]
    for number, file in enumerate(files, start=1):
        shown = viewed(survey.load().store, "trade", number)
        assert_frame_equal(shown, file.cast(shown.schema), check_row_order=False)

    path = survey.path / "published/series.csv"
    content = path.read_bytes()
    path.unlink()
    survey.set(release={"estimator": "composite"}).work()
    assert path.read_bytes() == content
    assert "4 releases: all is as stored" in survey.cli("verify").out


def test_a_dry_run_tells_of_the_revisions_and_changes_nothing(survey):
    survey.add({"2026-01": MONTHS["2026-01"]}).store()
    survey.approve("--by", "me")
    survey.put("responses", "2026-01", MONTHS["2026-01"].with_columns(pl.col("turnover") * 1.1))
    survey.store()
    paths = (survey.load().store, survey.path / "published/series.csv")
    before = [path.read_bytes() for path in paths]
    said = " ".join(survey.approve("--by", "me", "--dry-run").out.split())
    assert "Would approve vintage 2 of 2026-01" in said
    assert re.search(r"turnover in 2026-01 goes from .*, \+10.00%\), by vintage 2: new responses", said)
    assert [path.read_bytes() for path in paths] == before


@pytest.mark.slow
def test_verify_makes_the_release_again(survey, monkeypatch):
    def doubled(_, draft):
        return draft.with_every_series(lambda series: series.scaled(2.0, "doubled"))

    survey.add({"2026-01": MONTHS["2026-01"]}).store()
    with monkeypatch.context() as patch:
        patch.setattr(composing, "STEPS", (doubled, *composing.STEPS))
        survey.approve("--by", "me")
    assert "Release 1: its table is not what" in survey.cli("verify").err


def test_the_approvals_in_a_store_of_format_2_are_releases(tmp_path):
    store = tmp_path / "history.duckdb"
    store.write_bytes(
        gzip.decompress((Path(__file__).parents[2] / "data/format-2/history.duckdb.gz").read_bytes())
    )
    approved = {row["survey"] for row in load_history(store, "").select("burden.surveys")}
    histories = [history for name in approved if (history := load_history(store, name)).approvals]
    assert histories
    for history in histories:
        assert history.published.vintages == [each.entry for each in history.approved_vintages.values()]
        for release in history.releases:
            table = stored_edition(history, release).file()
            assert len(table) > 0
            assert_frame_equal(viewed(store, history.survey, release.number), table, check_row_order=False)
