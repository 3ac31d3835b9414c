"""The files in deploy/: prefect.yaml on a real worker, and the units as systemd reads them."""

import shutil
import subprocess
import sys
import uuid
from pathlib import Path

import pytest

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


@pytest.mark.slow
def test_prefect_yaml_runs_on_a_worker_and_notifies(survey, tmp_path, prefect_server):
    from prefect.workers.process import ProcessWorker

    name, api, home = f"w{uuid.uuid4().hex[:8]}", Api(prefect_server), tmp_path / "home"
    # Only what an operator would change: the survey's path, and names of one's own.
    text = (DEPLOY / "prefect.yaml").read_text().replace("/srv/occasio/retail-turnover", str(survey.path))
    text = text.replace("name: retail-turnover", f"name: {name}").replace("name: occasio", f"name: {name}")
    (tmp_path / "prefect.yaml").write_text(text)

    def prefect(*arguments):
        command = Command(home, *arguments, program="prefect", PREFECT_API_URL=prefect_server)
        assert command.finish() == 0, command.output

    with webhook() as (url, messages):
        survey.set(name=name, schedule={"notify": url}).add(populations(-2))
        survey.put("frames", month(-1), BAD_FRAME)
        template = ProcessWorker.get_default_base_job_template()
        api.call("/work_pools/", name=name, type="process", base_job_template=template)
        prefect("--no-prompt", "deploy", "--all", "--prefect-file", "prefect.yaml")
        assert api.deployment(name)["schedules"][0]["schedule"]["timezone"] == "Europe/Stockholm"
        started = api.start(name)
        prefect("worker", "start", "--pool", name, "--limit", "1", "--run-once")
        run = api.ended(started)
        until(lambda: messages, "the message")
    api.call(f"/deployments/{run['deployment_id']}", "DELETE")
    assert run["state_name"] == "BadFrame"
    subflows = api.subflows(run)
    assert [each["state_name"] for each in subflows] == ["Drawn", "Estimated", "BadFrame"]
    until(lambda: set(DRAW_TASKS) <= api.completed_tasks(subflows[0]), "the tasks")
    assert len(survey.read(month(-2))) == 80
    assert [message["subject"] for message in messages] == [f"{run['name']}: BadFrame"]
    assert MARKER not in str(messages)
    assert not list(home.glob("storage/*"))


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
@pytest.mark.parametrize("unit", ["occasio.service", "occasio-worker.service"])
def test_systemd_finds_no_fault_in_the_units(unit, tmp_path):
    text = (DEPLOY / unit).read_text().replace("/opt/occasio/bin", str(Path(sys.executable).parent))
    (tmp_path / unit).write_text(text)
    done = subprocess.run(["systemd-analyze", "verify", tmp_path / unit], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert unit not in done.stderr
