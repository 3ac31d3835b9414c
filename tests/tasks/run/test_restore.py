"""A backup is put back, as the manual says, under outputs that were made after it."""

import shutil
from pathlib import Path

import polars as pl
import pytest

from occasio.tasks.outputs.files import write_published
from occasio.tasks.run.status import load_status
from testkit.series_surveys import approve, published
from testkit.surveys import registers
from tests.tasks.release.disclosure.test_protecting import EVEN, regions

MONTHS = registers(2)


@pytest.fixture
def restored(survey):
    """The backup has January, approved. The outputs also have its revision, and February."""
    survey.add({"2026-01": MONTHS["2026-01"]}).work()
    assert [survey.approve().status, survey.cli("backup", "--keep", 1).status] == [0, 0]
    survey.add(MONTHS).put("responses", "2026-01", MONTHS["2026-01"].with_columns(pl.col("turnover") + 1))
    survey.work()
    assert survey.approve("--earlier").status == 0
    shutil.copy(*(survey.path / "backups").iterdir(), survey.load().store)
    return survey


def files(folder):
    found = (
        path for name in ("output", "published") for path in (folder / name).rglob("*") if path.is_file()
    )
    return {path.relative_to(folder): path.read_bytes() for path in found}


@pytest.mark.slow
@pytest.mark.parametrize("lost", [None, "frames", ".occasio"])
def test_verify_passes_and_says_that_the_outputs_are_ahead(restored, lost):
    if lost:
        shutil.rmtree(restored.path / lost)
    outcome = restored.cli("verify")
    assert (outcome.status, outcome.err) == (0, "")
    assert "The outputs are ahead of the store" in outcome.out
    assert "Verified 1 draw" in outcome.out


@pytest.mark.slow
def test_a_run_first_sets_aside_what_may_be_the_last_copy(restored):
    before = files(restored.path)
    shutil.rmtree(restored.path / "responses")
    assert load_status(restored.load()).state == "The outputs are ahead of the store"
    assert "They are set aside in set-aside/" in restored.work()[-1].text
    assert not (restored.path / "output/2026-02/estimates.csv").exists()
    restored.work()
    (copy,) = (restored.path / "set-aside").iterdir()
    assert files(copy) == before
    outcome = restored.cli("verify")
    assert (outcome.status, "ahead" in outcome.out) == (0, False)
    assert (restored.path / "published/series.csv").read_bytes() == before[Path("published/series.csv")]


@pytest.mark.slow
def test_an_approval_sets_them_aside_too_but_not_its_dry_run(restored):
    before = files(restored.path)
    assert restored.approve("--dry-run").status == 0
    assert not (restored.path / "set-aside").exists()
    assert "from a release that the store has lost" in " ".join(restored.approve().err.split())
    assert restored.approve("--reason", "The revision is lost").status == 0
    assert files(*(restored.path / "set-aside").iterdir()) == before


@pytest.mark.slow
def test_a_store_that_lags_pushes_out_no_backup(restored):
    (older,) = (restored.path / "backups").iterdir()
    assert "No older backup was removed" in restored.cli("backup", "--keep", 1).out
    assert older.exists()


def test_an_edited_output_is_not_blamed_on_the_store(survey):
    survey.add(registers(1)).work()
    (survey.path / "output/2026-01/estimates.csv").write_text("edited")
    outcome = survey.cli("verify")
    assert (outcome.status, "needs no restoring" in outcome.err) == (1, True)
    survey.work()
    assert not (survey.path / "set-aside").exists()


@pytest.mark.parametrize("moved_away", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_what_a_lost_release_hid_stays_hidden_and_its_number_is_not_used_again(survey, moved_away):
    def hidden():
        return set(
            published(survey).filter(statistic="level", status="confidential")["period", "domain"].rows()
        )

    firms, file = {**EVEN, "three": [40, 41, 42]}, survey.path / "published/series.csv"
    regions(survey, firms=firms).store()
    approve(survey)
    backup = survey.load().store.read_bytes()
    regions(survey, "2026-02", firms, turnover=pl.col("turnover") + 1).set(
        disclosure={"min_count": 4}
    ).store()
    approve(survey, reason="A stricter rule")
    survey.work() if moved_away else write_published(survey.load())
    lost, content = hidden(), file.read_bytes()
    assert {("2026-01", "region=three"), ("2026-02", "region=three")} < lost
    if moved_away:
        file.unlink()

    survey.load().store.write_bytes(backup)
    survey.set(disclosure={"min_count": None, "hold": 0}).work()
    assert not file.exists() if moved_away else file.read_bytes() == content
    approve(survey, "2026-01", "After a restore")
    write_published(survey.load())
    shutil.rmtree(survey.path / "set-aside")
    approve(survey)
    assert hidden() == lost
    assert [each.number for each in survey.history().releases] == [1, 3, 4]
