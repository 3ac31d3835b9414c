"""The files in deploy/: prefect.yaml on a real worker, and the units as systemd reads them."""

import os
import re
import shutil
import subprocess
import sys
import uuid
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest

from occasio.tasks.run.journal import Action
from occasio.tasks.run.locking import lock_of
from testkit.surveys import SurveyFolder
from tests.flows.services import (
    BAD_FRAME,
    DRAW_TASKS,
    MARKER,
    Api,
    Command,
    month,
    populations,
    until,
    webhook,
)

DEPLOY = Path(__file__).parents[2] / "deploy"
# The shortest heartbeat of a run that Prefect allows, and a worker that is soon missed.
BRISK = {
    "PREFECT_FLOWS_HEARTBEAT_FREQUENCY": "30",
    "PREFECT_WORKER_HEARTBEAT_SECONDS": "10",
    "PREFECT_WORKER_QUERY_SECONDS": "2",
}


@pytest.fixture(scope="module")
def pool(tmp_path_factory, prefect_server):
    """prefect.yaml deployed, with a real worker that has carried out one run."""
    from prefect.workers.process import ProcessWorker

    folder, name, api = tmp_path_factory.mktemp("worker"), f"w{uuid.uuid4().hex[:8]}", Api(prefect_server)
    survey, home = SurveyFolder(folder / "survey", name=name), folder / "home"
    # Only what an operator would change: the survey's path, and names of one's own.
    text = (DEPLOY / "prefect.yaml").read_text().replace("/srv/occasio/retail-turnover", str(survey.path))
    text = text.replace("name: retail-turnover", f"name: {name}").replace("name: occasio", f"name: {name}")
    (folder / "prefect.yaml").write_text(text)

    def prefect(*arguments):
        return Command(home, *arguments, program="prefect", PREFECT_API_URL=prefect_server, **BRISK)

    with webhook() as (url, messages):
        survey.set(schedule={"notify": url}).add(populations(-2)).put("frames", month(-1), BAD_FRAME)
        template = ProcessWorker.get_default_base_job_template()
        api.call("/work_pools/", name=name, type="process", base_job_template=template)
        deploying = prefect("--no-prompt", "deploy", "--all", "--prefect-file", "prefect.yaml")
        assert deploying.finish() == 0, deploying.output
        deployments = api.call("/deployments/filter", deployments={"name": {"like_": name}})
        started = api.start(name)
        with prefect("worker", "start", "--pool", name, "--limit", "1") as worker:
            run = api.ended(started)
            until(lambda: messages, "the message")
            yield SimpleNamespace(**locals())
    for deployment in deployments:
        api.call(f"/deployments/{deployment['id']}", "DELETE")


@pytest.mark.slow
def test_prefect_yaml_runs_on_a_worker_and_notifies(pool):
    api, run = pool.api, pool.run
    assert {each["name"] for each in pool.deployments} == {action.deployment(pool.name) for action in Action}
    assert api.deployment(pool.name)["schedules"][0]["schedule"]["timezone"] == "Europe/Stockholm"
    assert run["state_name"] == "BadFrame"
    subflows = api.subflows(run)
    assert [each["state_name"] for each in subflows] == ["Drawn", "Estimated", "BadFrame"]
    until(lambda: set(DRAW_TASKS) <= api.completed_tasks(subflows[0]), "the tasks")
    assert len(pool.survey.read(month(-2))) == 80
    assert [message["subject"] for message in pool.messages] == [f"{run['name']}: BadFrame"]
    assert MARKER not in str(pool.messages)
    assert not list(pool.home.glob("storage/*"))


@pytest.mark.slow
def test_a_run_that_dies_with_its_worker_is_crashed_and_both_are_told(pool):
    """This ends the module's worker. The server takes 75 seconds of silence for death."""
    api = pool.api
    with lock_of(pool.survey.load()):
        doomed = api.start(pool.name)
        until(lambda: "Waiting for another run" in api.log(doomed), "the run to be under way")
        for process in [pool.worker.process, *pool.worker.family()]:
            process.kill()
    assert api.ended(doomed)["state_name"] == "Crashed"
    until(lambda: len(pool.messages) >= 3, "the messages")
    told = {each["subject"]: each["body"] for each in pool.messages[1:]}
    assert told.keys() == {f"{pool.name}: Crashed", f"{pool.name}: no worker"}
    assert told[f"{pool.name}: Crashed"].endswith(f"/v2/runs/flow-run/{doomed['id']}")
    assert f"No worker is polling the work pool {pool.name}" in told[f"{pool.name}: no worker"]
    assert api.ended(pool.run)["state_name"] == "BadFrame", "a run that has ended is left alone"


@pytest.mark.parametrize("file", ["prefect.yaml", "occasio.service", "occasio-worker.service", "Dockerfile"])
def test_no_command_of_a_deployment_sends_telemetry(file):
    """Prefect itself reads the variables that the file sets before its first command."""
    from prefect.settings import Settings

    text = re.split(r"(?m)^(?:#   prefect |ExecStart=|ENTRYPOINT)", (DEPLOY / file).read_text())[0]
    lines = re.findall(r"(?m)^(?:#   export |Environment=|ENV )(.*)", text)
    given = dict(
        pair.split("=") for line in lines for pair in line.split() if "TRACK" in pair or "false" in pair
    )
    with mock.patch.dict(os.environ, given, clear=True):
        settings = Settings()
    switches = (
        settings.server.analytics_enabled,
        settings.cloud.enable_orchestration_telemetry,
        settings.telemetry.enable_resource_metrics,
    )
    assert (given.get("DO_NOT_TRACK"), switches) == ("1", (False, False, False))


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
@pytest.mark.parametrize("unit", ["occasio.service", "occasio-worker.service"])
def test_systemd_finds_no_fault_in_the_units(unit, tmp_path):
    text = (DEPLOY / unit).read_text().replace("/opt/occasio/bin", str(Path(sys.executable).parent))
    assert "\nOOMPolicy=continue\n" in text
    (tmp_path / unit).write_text(text)
    done = subprocess.run(["systemd-analyze", "verify", tmp_path / unit], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert unit not in done.stderr
