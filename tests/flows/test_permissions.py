"""What other accounts may do with the files that Occasio makes."""

import os
import stat
import threading

import duckdb
import pytest

from occasio.api import open_survey
from occasio.cli.main import execute
from occasio.schemas.permissions import private_files
from testkit.surveys import registers
from tests.flows.services import BAD_FRAME, Command, month, populations
from tests.sql.test_released_stores import unpacked

INPUTS = ("survey.toml", "frames", "responses")


@pytest.fixture(autouse=True)
def usual_umask():
    before = os.umask(0o022)
    yield
    assert os.umask(before) == 0o022, "a caller's own files are none of Occasio's business"


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def open_to_others(folder, bits=0o077):
    """The names of what a group or the world may use, but for the user's own inputs."""
    found = (path.relative_to(folder) for path in folder.rglob("*") if mode(path) & bits)
    return sorted(path.as_posix() for path in found if path.parts[0] not in INPUTS)


def published(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.glob("published/**/*"))


def assert_only_published_is_open(folder):
    assert open_to_others(folder) == ["published", *published(folder)]
    assert (mode(folder / "published"), mode(folder / "published/series.csv")) == (0o755, 0o644)


@pytest.mark.slow
def test_the_commands_open_only_what_is_published(survey, tmp_path):
    survey.add(registers(1))
    (home := tmp_path / "home").mkdir()
    assert Command(home, "run", survey.path).finish() == 0
    assert survey.approve("--reason", "a trial").status == 0
    for command in (["export", "--replicates", 2], ["backup"]):
        assert survey.cli(*command).status == 0
    assert all((survey.path / name).exists() for name in ("output", "export", "backups", ".occasio"))
    assert_only_published_is_open(survey.path)
    assert ((home / "prefect.db").exists(), open_to_others(home)) == (True, [])


def test_the_flows_do_so_too(deployed):
    deployed.survey.add(populations(-2)).put("frames", month(-1), BAD_FRAME)
    assert deployed.run()["state_name"] == "BadFrame"
    assert (
        deployed.submit("approve", by="Ann", reason="a trial", draft=deployed.survey.digest())["state_name"]
        == "Approved"
    )
    assert (deployed.survey.path / "problems").exists()
    assert_only_published_is_open(deployed.survey.path)


def test_neither_the_copy_of_an_upgraded_store_nor_the_library_opens_a_file(survey):
    _, store = unpacked(3, survey.path)
    with duckdb.connect(store, read_only=True) as old:
        survey.set(name=old.sql("SELECT survey FROM occasions").fetchall()[0][0])
    assert survey.cli("status").status == 0
    assert (survey.path / "history.format-3.duckdb").exists()
    assert open_survey(survey.path).series().height
    assert open_to_others(survey.path) == ["history.duckdb"]


def test_a_new_survey_s_folder_leads_to_published_and_to_nothing_else(tmp_path):
    registers(1)["2026-01"].write_csv(frame := tmp_path / "2026-01.csv")
    folder = tmp_path / "office/retail"
    assert execute(["init", str(folder), "--frame", str(frame)]) == 0
    assert (mode(folder.parent), mode(folder)) == (0o755, 0o755)
    assert [mode(folder / name) for name in INPUTS] == [0o600, 0o700, 0o700]


def test_a_running_survey_s_files_are_closed_to_the_world_but_not_to_its_group(survey):
    survey.add(registers(1)).work()
    for path in survey.path.rglob("*"):
        path.chmod(0o775 if path.is_dir() else 0o664)
    assert survey.cli("backup").status == 0
    modes = {name: mode(survey.path / name) for name in ("history.duckdb", "output", ".occasio", "frames")}
    assert modes == {"history.duckdb": 0o660, "output": 0o770, ".occasio": 0o770, "frames": 0o775}
    assert [mode(path) for path in (survey.path / "backups").iterdir()] == [0o600]


def test_a_umask_that_shares_with_a_group_is_followed(survey):
    survey.set(schedule={"backup_keep": None}).add(registers(1)).work()
    os.umask(0o027)
    try:
        assert survey.approve("--reason", "a trial").status == 0
    finally:
        os.umask(0o022)
    assert [mode(survey.path / name) for name in ("backups", "published/series.csv")] == [0o750, 0o640]


def test_a_thread_that_leaves_first_opens_nothing_for_another(tmp_path):
    entered, may_write = threading.Event(), threading.Event()

    def write():
        with private_files():
            entered.set()
            may_write.wait()
            (tmp_path / "late").touch()

    with private_files():
        (thread := threading.Thread(target=write)).start()
        entered.wait()
    may_write.set()
    thread.join()
    assert mode(tmp_path / "late") == 0o600
