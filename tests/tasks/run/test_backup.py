import html
import os
import shutil
import tempfile
from datetime import UTC, datetime

import duckdb
import pytest

from occasio.flows.web.records import Records
from occasio.flows.web.site import Site
from occasio.flows.web.surveys import surveys_page
from occasio.sql.history import load_history
from occasio.tasks.run.backup import last_backup
from occasio.tasks.run.journal import Action, last_ending
from testkit.surveys import SurveyFolder, registers


def test_keeping_a_number_of_backups_removes_only_this_store_s_own(survey, tmp_path, capsys):
    shared = tmp_path / "backups"
    twin = SurveyFolder(tmp_path / "twin", capsys, schedule={"backup_to": str(shared)})
    for each in (survey, twin):
        each.add(registers(1), responses=False).store()
    assert twin.cli("backup", "--keep", 2).status == 0
    assert survey.cli("backup", "--to", shared).status == 0
    others = set(shared.iterdir())
    made = [survey.cli("backup", "--to", shared, "--keep", 2).out.splitlines()[0] for _ in range(3)]
    assert len(others) == 2
    assert others < set(shared.iterdir())
    assert [f"Backed up to {path}" for path in sorted(set(shared.iterdir()) - others)] == made[1:]


def test_a_damaged_store_pushes_out_no_backup(survey):
    survey.add(registers(1), responses=False).store()
    assert survey.cli("backup", "--keep", 1).status == 0
    (good,) = (survey.path / "backups").iterdir()
    with duckdb.connect(survey.load().store) as store:
        store.execute("UPDATE internal.register SET prn = prn / 2")
    outcome = survey.cli("backup", "--keep", 1)
    assert (outcome.status, "copy of a damaged store" in outcome.err, good.exists()) == (1, True, True)


def release(survey, period, table):
    survey.add({period: table}).work()
    outcome = survey.approve("--reason", "a trial")
    assert outcome.status == 0, outcome.err
    return outcome


def test_each_release_is_backed_up_and_the_latest_are_kept(survey):
    assert survey.set(schedule={"backup_keep": None}).load().settings.schedule.backup_keep == 10
    survey.set(schedule={"backup_keep": 2})
    for period, table in registers(3).items():
        release(survey, period, table)
    survey.cli("approve", "--dry-run")
    survey.approve("--reason", "once more, which makes no release")
    backups = sorted((survey.path / "backups").iterdir())
    assert [len(load_history(each, "trade").releases) for each in backups] == [2, 3]


def test_a_number_of_zero_makes_no_backup_of_a_release(survey):
    release(survey.set(schedule={"backup_keep": 0}), *registers(1).popitem())
    assert ((survey.path / "backups").exists(), last_backup(survey.load())) == (False, None)


def test_a_failed_backup_gives_its_cause_and_remedy_and_the_release_stands(survey):
    survey.set(schedule={"backup_to": "survey.toml/backups", "backup_keep": None})
    said = release(survey, *registers(1).popitem()).out
    assert (len(survey.history().releases), (survey.path / "published/series.csv").exists()) == (1, True)
    ending, by_hand = last_ending(survey.load(), Action.BACKUP), survey.cli("backup")
    assert (ending.failed, by_hand.status) == (True, 1)
    for text in (said, " ".join(ending.problems), by_hand.err):
        assert all(each in text for each in ("survey.toml/backups", "a file is in", "schedule.backup_to"))


def test_the_last_backup_is_the_latest_that_still_exists(survey, tmp_path):
    release(survey.set(schedule={"backup_keep": None}), *registers(1).popitem())
    (first,) = (survey.path / "backups").iterdir()
    os.utime(first, (0, datetime(2026, 2, 3, 4, 5, tzinfo=UTC).timestamp()))
    second = tmp_path / "elsewhere.duckdb"
    assert survey.cli("backup", "--to", second).status == 0
    assert last_backup(survey.load()).made.timestamp() == pytest.approx(second.stat().st_mtime, abs=1e-3)
    second.unlink()
    shutil.rmtree(survey.path / ".occasio")
    paths = {"trade": str(survey.load().path)}
    page = surveys_page(Site("", show_units=False), paths, {"trade": Records()})
    for text in (survey.cli("status").out, html.unescape(page)):
        assert "2026-02-03 04:05 UTC, on the store's own disk" in text
    first.unlink()
    assert last_backup(survey.load()) is None


def test_a_backup_on_another_file_system_is_said_to_be(survey):
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        release(survey.set(schedule={"backup_to": folder, "backup_keep": None}), *registers(1).popitem())
        assert last_backup(survey.load()).is_beside_store is False
