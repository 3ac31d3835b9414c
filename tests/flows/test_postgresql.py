"""`serve` as the container runs it: on a real PostgreSQL, with a password and another address for the UI."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import httpx
import pytest

from tests.conftest import free_port
from tests.flows.services import PATIENCE, Api, Command, month, populations, until, webhook, with_slip

PROGRAMS = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
DEPLOY = Path(__file__).parents[2] / "deploy"

pytestmark = [pytest.mark.slow, pytest.mark.skipif(PROGRAMS is None, reason="PostgreSQL is not installed")]


@pytest.fixture
def postgresql():
    """Gives the port of a new cluster, and a function that asks it for one value."""
    # PostgreSQL refuses to run as root.
    user, port = "postgres" if os.geteuid() == 0 else None, free_port()
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments):
            command = [PROGRAMS.with_name(program), *arguments]
            done = subprocess.run(
                command, user=user, cwd=folder, capture_output=True, text=True, timeout=PATIENCE
            )
            assert done.returncode == 0, done.stderr
            return done.stdout.strip()

        run("initdb", "-D", "data", "-U", "prefect", "--auth=trust", "--no-sync", "-E", "UTF8")
        options = f"-h 127.0.0.1 -p {port} -k {folder} -c jit=off -c fsync=off"
        run("pg_ctl", "start", "-D", "data", "-l", "log", "-t", str(PATIENCE), "-o", options)
        try:
            yield (
                port,
                lambda sql: run("psql", "-h", folder, "-p", str(port), "-Atc", sql, "postgres", "prefect"),
            )
        finally:
            run("pg_ctl", "stop", "-D", "data", "-m", "immediate")


def is_healthy(port):
    """The Dockerfile's health check, on the test's port."""
    check = json.loads(re.search(r"HEALTHCHECK .*\n +CMD (.*)", (DEPLOY / "Dockerfile").read_text())[1])
    program = check[-1].replace("4200", str(port))
    return subprocess.run([sys.executable, "-c", program], capture_output=True).returncode == 0


def test_serve_runs_alerts_and_backs_up_on_postgresql(survey, postgresql, tmp_path):
    (database, ask), port, tables = postgresql, free_port(), populations(-2, -1)
    survey.add({month(-2): tables[month(-2)]}).add(tables, responses=False).work()
    survey.put("responses", month(-1), with_slip(survey, month(-1), tables[month(-1)])[0])
    # A file stands for a folder that is another account's, which would not stop root.
    (tmp_path / "temporary").mkdir()
    (tmp_path / "temporary/runner_storage").touch()
    environment = {
        "PREFECT_SERVER_API_AUTH_STRING": "operator:long-and-odd",
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"postgresql+asyncpg://prefect@127.0.0.1:{database}/postgres",
        "PREFECT_UI_URL": "https://surveys.example.org",
    }
    assert all(f"      {name}: " in (DEPLOY / "compose.yaml").read_text() for name in environment)
    api, home = Api(f"http://127.0.0.1:{port}/api", "operator:long-and-odd"), tmp_path / "home"
    # Prefect's own tries, four within a moment, would all be refused.
    with webhook([500] * 4) as (hook, messages):
        survey.set(schedule={"notify": hook, "backup_cron": "* * * * *", "backup_keep": 1})
        arguments = ("serve", survey.path, "--port", port)
        with Command(home, *arguments, TMPDIR=str(tmp_path / "temporary"), **environment) as command:
            command.says("The Prefect UI is at")
            assert is_healthy(port)
            run = api.ended(api.start("trade"))
            (alert,) = until(lambda: messages, "the alert")
            assert until(lambda: api.runs("trade backup", "COMPLETED"), "a backup")[0]["auto_scheduled"]
            api.call(f"/deployments/{api.deployment('trade backup')['id']}/pause_deployment")
            until(lambda: not api.runs("trade backup", "PENDING", "RUNNING"), "the last backup")
            overview = api.latest("occasio-overview")["data"]
            assert f"| trade | {month(-1)} needs review |" in overview
            assert f"| – | {month(-2)} to {month(-1)} | [BackedUp]" in overview
            secret = ("operator", "long-and-odd")
            page = httpx.get(
                f"http://127.0.0.1:{port}/surveys", auth=secret, trust_env=False, timeout=PATIENCE
            )
            assert f'/v2/runs/flow-run/{run["id"]}">NeedsReview' in page.text
        assert not is_healthy(port)
    assert (run["state_name"], alert["subject"]) == ("NeedsReview", f"trade {month(-1)}: NeedsReview")
    assert alert["body"].endswith(f"https://surveys.example.org/v2/runs/flow-run/{run['id']}")
    assert "All surveys: https://surveys.example.org/surveys" in alert["body"]
    assert ask("SELECT count(*) FROM flow_run WHERE state_name = 'NeedsReview'") == "2"
    assert ask("SELECT count(*) FROM events WHERE payload::text LIKE '%secret-hook%'") == "0"
    assert not (home / "prefect.db").exists()
    assert len(list((survey.path / "backups").glob("*.duckdb"))) == 1
    assert "status 500" in command.output
    assert [each for each in ("secret-hook", "Traceback", "has stopped") if each in command.output] == []
