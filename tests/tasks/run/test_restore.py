"""A backup is put back, as the manual says, under outputs that were made after it."""

import shutil

import polars as pl
import pytest

from occasio.tasks.run.status import load_status
from testkit.surveys import registers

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
    assert pl.read_csv(restored.path / "published/series.csv")["period"].unique().to_list() == ["2026-01"]


@pytest.mark.slow
def test_an_approval_sets_them_aside_too_but_not_its_dry_run(restored):
    before = files(restored.path)
    assert restored.approve("--dry-run").status == 0
    assert not (restored.path / "set-aside").exists()
    assert restored.approve().status == 0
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
