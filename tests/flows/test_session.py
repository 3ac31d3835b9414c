"""Which Prefect server a command reports to, and what is left when the command ends."""

import json
import os
import signal
import socket
import sqlite3
import threading
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest

from occasio.flows.server.address_note import served_address
from occasio.flows.server.session import prefect_session
from occasio.schemas.errors import OccasioError
from testkit.surveys import SurveyFolder, registers
from tests.flows.services import BAD_FRAME, DRAW_TASKS, ESTIMATE_TASKS, PATIENCE, Api, Command, until


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Brand new for the first test. The others spare themselves the making of Prefect's database."""
    return tmp_path_factory.mktemp("session") / "home"


@pytest.fixture
def silent_url():
    """The address of a port that is ours, where nothing listens."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{holder.getsockname()[1]}/api"


@contextmanager
def still_arriving(file):
    over = threading.Event()

    def touch():
        while not over.wait(0.05):
            file.touch()

    (writer := threading.Thread(target=touch)).start()
    try:
        yield
    finally:
        over.set()
        writer.join()


def rows(home, sql):
    with closing(sqlite3.connect(home / "prefect.db", timeout=60)) as database:
        return database.execute(sql).fetchall()


@pytest.mark.slow
def test_two_runs_on_a_new_home_keep_every_task_record(home, tmp_path):
    surveys = [SurveyFolder(tmp_path / name, name=name).add(registers(2)) for name in ("one", "two")]
    commands = [
        Command(home, "run", each.path, PREFECT_RESULTS_PERSIST_BY_DEFAULT="true") for each in surveys
    ]
    for command in commands:
        assert command.finish() == 0, command.output
        starts = ("2026-", "Warning: 2026-", "Some of these remarks", "The outputs are in", "The draft is in")
        assert all(line.startswith(starts) for line in command.output.splitlines()), command.output
    ours = "from flow_run f join {} x on x.flow_run_id = f.id where substr(f.name, 1, 3) in ('one', 'two')"
    tasks = rows(home, f"select x.name, x.state_type {ours.format('task_run')}")
    assert {state for _, state in tasks} == {"COMPLETED"}
    names = [name for name, _ in tasks]
    assert [names.count(name) for name in DRAW_TASKS + ESTIMATE_TASKS] == [4] * 7
    assert names.count("publish-artifacts") == 4, "the last task of each flow is the first to be lost"
    assert len(rows(home, f"select 1 {ours.format('log')} and x.message like '2026-0_: drew 80 %'")) == 4
    assert not list(home.glob("storage/*"))
    assert not rows(home, "select name from task_run where flow_run_id is null")


@pytest.mark.slow
def test_a_database_that_prefect_cannot_open_is_named(survey, tmp_path):
    (tmp_path / "home").mkdir()
    (tmp_path / "home/prefect.db").write_text("not a database, but long enough to be read as one" * 9)
    command = Command(tmp_path / "home", "run", survey.add(registers(1)).path)
    assert command.finish() == 1
    assert f"Check {tmp_path / 'home'}" in command.output
    assert ("not a database" in command.output, "Traceback" in command.output) == (True, False)


@pytest.mark.slow
def test_the_temporary_server_is_private_and_ctrl_c_ends_cleanly(home, survey):
    survey.set(name="stopped", schedule={"settle_seconds": 5}).add(registers(2), responses=False)
    # A frame that is still arriving holds the run within a task, so the signal always finds it there.
    waiting = (
        "select 1 from task_run t join flow_run f on t.flow_run_id = f.id "
        "where f.name = 'stopped 2026-02 draw' and t.state_type = 'RUNNING'"
    )
    with (
        still_arriving(survey.path / "frames" / "2026-02.csv"),
        Command(home, "run", survey.path, OCCASIO_WAIT=str(PATIENCE)) as command,
    ):
        command.says("drew")
        until(lambda: rows(home, waiting), "the second draw to wait for its frame")
        (address,) = command.listening()
        assert address.ip == "127.0.0.1"
        url = f"http://127.0.0.1:{address.port}/api/flows/count"
        site = {"Origin": "https://other.example"}
        assert httpx.post(url, trust_env=False, timeout=120).status_code == 401
        assert httpx.post(url, headers=site, trust_env=False, timeout=120).status_code == 403
        os.killpg(command.process.pid, signal.SIGINT)
        assert command.finish() == 130
    assert "Traceback" not in command.output
    states = rows(home, "select state_type from flow_run where name = 'stopped 2026-01 to 2026-02'")
    assert states == [("CRASHED",)]
    unfinished = "where state_type in ('RUNNING', 'PENDING') and flow_run_id in"
    assert not rows(
        home, f"select name from task_run {unfinished} (select id from flow_run where name like 'stop%')"
    )


@pytest.mark.slow
def test_the_temporary_server_is_no_process_that_could_outlive_the_command(home, survey, silent_url):
    survey.set(name="killed").add(registers(12))
    # An empty PREFECT_API_URL sets aside the server that a profile names.
    profiles = survey.path / "profiles.toml"
    profiles.write_text(f'active = "office"\n[profiles.office]\nPREFECT_API_URL = "{silent_url}"\n')
    with Command(
        home, "run", survey.path, PREFECT_API_URL="", PREFECT_PROFILES_PATH=str(profiles)
    ) as command:
        command.says("drew")
        assert (len(command.listening()), command.family()) == (1, [])
        command.process.kill()


@pytest.mark.slow
def test_the_profile_s_server_is_used_and_no_failure_is_stored(tmp_path, survey, prefect_server):
    home, name = tmp_path / "home", f"profile {os.urandom(4).hex()}"
    home.mkdir()
    settings = f'PREFECT_API_URL = "{prefect_server}"\nPREFECT_RESULTS_PERSIST_BY_DEFAULT = "true"'
    (home / "profiles.toml").write_text(f'active = "office"\n[profiles.office]\n{settings}\n')
    survey.set(name=name).add(registers(1), responses=False).work()
    survey.put("frames", "2026-01", BAD_FRAME)
    command = Command(home, "redraw", survey.path, "--reason", "a test")
    assert command.finish() == 2
    assert "Traceback" not in command.output
    runs = Api(prefect_server).call("/flow_runs/filter", flow_runs={"name": {"like_": name}})
    assert [run["state_type"] for run in runs] == ["FAILED"]
    assert not (home / "prefect.db").exists()
    assert not list(home.glob("storage/*"))


def refusal(url):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    with temporary_settings({PREFECT_API_URL: url}), pytest.raises(OccasioError) as raised, prefect_session():
        pass
    assert "\n" not in str(raised.value)
    return str(raised.value)


def test_a_server_that_does_not_answer_is_one_line_without_its_password(silent_url):
    message = refusal(silent_url.replace("//", "//operator:hidden@"))
    assert message.startswith(f"The Prefect server at {silent_url} does not answer.")


@pytest.mark.parametrize(("status", "words"), [(401, "PREFECT_API_AUTH_STRING"), (404, "it ends in /api")])
def test_a_server_that_turns_us_away_says_what_to_set(status, words):
    class Refuser(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            self.send_error(status)

        do_GET = do_POST

    with HTTPServer(("127.0.0.1", 0), Refuser) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            assert words in refusal(f"http://127.0.0.1:{server.server_port}/api")
        finally:
            server.shutdown()


def test_an_older_server_is_refused_by_a_command_and_on_a_worker(deployed, monkeypatch):
    from prefect.client.orchestration import SyncPrefectClient

    monkeypatch.setattr(SyncPrefectClient, "api_version", lambda client: "3.6.25")
    words = "has version 3.6.25, and Occasio needs 3.9.8 or later"
    assert words in refusal(deployed.api.url)
    deployed.survey.add(registers(1))
    run = deployed.run()
    assert (run["state_type"], words in run["state"]["message"], deployed.drawn()) == ("FAILED", True, [])


def test_a_note_left_by_a_dead_server_is_ignored(tmp_path, monkeypatch, silent_url):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    for text in (json.dumps({"url": silent_url, "password": "a:b"}), "{", "[]"):
        (tmp_path / "occasio-serve.json").write_text(text)
        assert served_address() is None
