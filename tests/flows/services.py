"""Real commands, a real webhook and a plain view of Prefect's API, for the tests of operations."""

import json
import os
import re
import subprocess
import sys
import threading
import time
import uuid
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import polars as pl
import psutil

from occasio.schemas.periods import CALENDARS
from occasio.tasks.run.agenda import make_agenda
from testkit.surveys import registers

PATIENCE = 400
DRAW_TASKS = ["validate-frame", "update-prns", "take-all", "draw-sample", "rotate"]
ESTIMATE_TASKS = ["validate-responses", "estimate"]
MARKER = "MARKER-7391"
BAD_FRAME = f"unit_id,industry,region,employees\n{MARKER},a,north,5\n{MARKER},a,north,6\n"


def until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.25)
    return found


def month(offset):
    """A period counted from the present one."""
    return CALENDARS["monthly"].shift(f"{datetime.now(UTC):%Y-%m}", offset)


def populations(*offsets):
    return dict(zip(map(month, offsets), registers(len(offsets)).values(), strict=True))


class Command:
    """A command in a process of its own, with none of this process's Prefect settings."""

    def __init__(self, home, *arguments, program="occasio", cwd=None, **environment):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
        start = (
            ["-c", "from occasio.cli.main import main; main()"] if program == "occasio" else ["-m", program]
        )
        self._log = home.with_name(f"output-{time.monotonic_ns()}.txt")
        with self._log.open("wb") as log:
            self.process = psutil.Popen(
                [sys.executable, *start, *map(str, arguments)],
                env={**inherited, "PREFECT_HOME": str(home), **environment},
                cwd=cwd or home.parent,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    @property
    def output(self):
        return self._log.read_text(encoding="utf-8")

    def says(self, text):
        until(lambda: self.process.poll() is not None or text in self.output, repr(text))
        assert text in self.output, self.output
        return self

    def password(self):
        """The one that `serve` has generated."""
        return re.search(r"The password is (\S+)", self.says("The Prefect UI is at").output)[1]

    def finish(self):
        return self.process.wait(PATIENCE)

    def family(self):
        with suppress(psutil.NoSuchProcess):
            return self.process.children(recursive=True)
        return []

    def child(self, module):
        """The descendant that runs a module, if there is one."""
        for process in self.family():
            with suppress(psutil.Error):
                if module in process.cmdline():
                    return process
        return None

    def listening(self):
        """The addresses on which the command's own process listens."""
        return [each.laddr for each in self.process.net_connections() if each.status == psutil.CONN_LISTEN]

    def __enter__(self):
        return self

    def __exit__(self, *error):
        if self.process.poll() is None:
            self.process.terminate()
            self.finish()


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            found += [process] if process.is_running() and process.status() != psutil.STATUS_ZOMBIE else []
    return found


class Api:
    def __init__(self, url, password=None):
        self.url, self.auth = url, tuple(password.split(":")) if password else None
        self._client = httpx.Client(base_url=url, auth=self.auth, timeout=PATIENCE, trust_env=False)

    def call(self, path, method="POST", **body):
        def attempt():
            # The server answers 503 while its SQLite file is busy, and Prefect's own client tries again too.
            response = self._client.request(method, path, json=body if method != "GET" else None)
            return response.status_code != 503 and response

        response = until(attempt, path).raise_for_status()
        return response.json() if response.content else None

    def deployment(self, name):
        (found,) = self.call("/deployments/filter", deployments={"name": {"any_": [name]}})
        return found

    def start(self, name, **parameters):
        """What the UI's form does."""
        return self.call(f"/deployments/{self.deployment(name)['id']}/create_flow_run", parameters=parameters)

    def ended(self, run):
        def final():
            now = self.call(f"/flow_runs/{run['id']}", "GET")
            return now["state_type"] in ("COMPLETED", "FAILED", "CRASHED", "CANCELLED") and now

        return until(final, f"the end of {run['name']}")

    def runs(self, name, *types):
        """A deployment's runs in these states, the earliest first."""
        where = {"deployment_id": {"any_": [self.deployment(name)["id"]]}, "state": {"type": {"any_": types}}}
        return self.call("/flow_runs/filter", flow_runs=where, sort="EXPECTED_START_TIME_ASC")

    def subflows(self, run):
        where = {"parent_flow_run_id": {"any_": [run["id"]]}}
        return self.call("/flow_runs/filter", flow_runs=where, sort="START_TIME_ASC")

    def completed_tasks(self, run):
        tasks = self.call("/task_runs/filter", flow_runs={"id": {"any_": [run["id"]]}})
        return {task["name"] for task in tasks if task["state_type"] == "COMPLETED"}

    def log(self, *runs):
        lines = self.call("/logs/filter", logs={"flow_run_id": {"any_": [run["id"] for run in runs]}})
        return "\n".join(line["message"] for line in lines)

    def latest(self, key):
        return self.call(f"/artifacts/{key}/latest", "GET")

    def artifacts(self, run):
        return self.call("/artifacts/filter", artifacts={"flow_run_id": {"any_": [run["id"]]}})

    def summary(self, run):
        """The text of the run's own artifact, as against those of the periods that it wrote."""
        (own,) = [each for each in self.artifacts(run) if "-last-" in each["key"]]
        return own["data"]


@contextmanager
def webhook(faults=()):
    """Gives the address of a webhook on this machine, and the list of the messages that it takes.

    Its first calls meet the `faults`: each is a status to answer with, or "hang".
    """
    messages, answers = [], iter(faults)

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if (status := next(answers, 200)) == "hang":
                # It ends when the caller gives up.
                self.rfile.read()
                return
            messages.extend([message] * (status == 200))
            self.send_response(status)
            self.end_headers()
            self.wfile.write(b"ok" if status == 200 else b"")

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/secret-hook", messages
        finally:
            server.shutdown()


class Deployed:
    """A real deployment of a survey, whose runs are carried out in the test's process."""

    def __init__(self, survey, url):
        self.name, self.api = f"s{uuid.uuid4().hex[:8]}", Api(url)
        # Two months of grace and more keep the turn of a month from changing what a test sees.
        self.survey = survey.set(name=self.name, schedule={"grace_days": 100})
        self.parameters = {"survey": str(survey.load().path), "scheduled": True}
        flow = self.api.call("/flows/", name="run-survey")
        self.id = self.api.call("/deployments/", name=self.name, flow_id=flow["id"])["id"]
        self.forms = {}

    def schedule(self, days_late=0, **parameters):
        moment = datetime.now(UTC) - timedelta(days=days_late)
        state = {"type": "SCHEDULED", "state_details": {"scheduled_time": moment.isoformat()}}
        parameters = {**self.parameters, **parameters}
        return self.api.call(f"/deployments/{self.id}/create_flow_run", parameters=parameters, state=state)

    def run(self, days_late=0, **parameters):
        return self.carry_out(self.schedule(days_late, **parameters))

    def send(self, action, **fields):
        """Submit the form of an action. Its run waits until it is carried out."""
        from occasio.flows.operations import FORMS

        if action not in self.forms:
            flow = self.api.call("/flows/", name=FORMS[action].name)
            made = self.api.call("/deployments/", name=f"{self.name} {action}", flow_id=flow["id"])
            self.forms[action] = made["id"]
        parameters = {"survey": self.parameters["survey"], **fields}
        return self.api.call(f"/deployments/{self.forms[action]}/create_flow_run", parameters=parameters)

    def submit(self, action, **fields):
        return self.carry_out(self.send(action, **fields))

    def retry(self, run):
        """What the UI's Retry button does."""
        again = {"type": "SCHEDULED", "name": "AwaitingRetry"}
        self.api.call(f"/flow_runs/{run['id']}/set_state", state=again)
        return self.carry_out(self.api.call(f"/flow_runs/{run['id']}", "GET"))

    def carry_out(self, run):
        from prefect.client.schemas.objects import FlowRun
        from prefect.flow_engine import run_flow

        from occasio.flows.operations import FORMS
        from occasio.flows.survey import run_survey

        flow = {made: FORMS[action] for action, made in self.forms.items()}.get(
            run["deployment_id"], run_survey
        )
        run_flow(flow, FlowRun.model_validate(run), run["parameters"], return_type="state")
        return self.api.ended(run)

    def drawn(self):
        return list(make_agenda(self.survey.load()).history.draws)


def looks(run):
    return run["state_type"], run["state_name"]


def with_slip(survey, period, table):
    """The responses with one sampled unit's turnover in units instead of thousands, and that unit's id."""
    unit = survey.read(period).filter(~pl.col("take_all")).sort("size")["unit_id"][-1]
    slipped = pl.col("turnover") * pl.when(unit_id=unit).then(1000).otherwise(1)
    return table.with_columns(slipped), unit


def in_doubt(survey, tables):
    """Estimate each period, the last from responses with a unit error. Gives that unit's id."""
    *earlier, last = tables
    survey.add({period: tables[period] for period in earlier}).add(tables, responses=False).work()
    slipped, unit = with_slip(survey, last, tables[last])
    survey.put("responses", last, slipped)
    survey.work()
    return unit


def with_deaths(survey, period, table):
    """The responses of the sample as it stands, in which four units are dead."""
    sampled = survey.read(period)["unit_id"]
    dead = pl.col("unit_id").is_in(sampled.head(4).implode())
    returns = table.filter(pl.col("unit_id").is_in(sampled.implode()))
    return returns.with_columns(status=pl.when(dead).then(pl.lit("dead")))
