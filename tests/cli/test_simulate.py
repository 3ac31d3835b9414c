import os
import sys
import time

import httpx
import polars as pl
import pytest

from occasio.flows.server.session import prefect_session
from occasio.tasks.run.failures import Failure
from occasio.tasks.simulate.cluster import cluster
from occasio.tasks.simulate.preparing import Request, prepare
from testkit.surveys import registers
from tests.conftest import free_port

SECRET = "8675309"
FILES = ["accuracy.csv", "accuracy.png", "domains.csv", "inclusion.csv", "inclusion.png", "samples.csv"]


@pytest.fixture
def population(survey):
    table = pl.concat(rows.with_columns(period=pl.lit(period)) for period, rows in registers(2).items())
    table.write_parquet(path := survey.path.parent / "population.parquet")
    return path


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


@pytest.mark.slow
def test_two_dask_workers_give_the_local_result(survey, population, prefect_server, tmp_path):
    distributed = pytest.importorskip("distributed")
    survey.add(registers(1)).work()
    before = contents(survey.path)
    flags = ["--population", population, "--replicates", 12, "--nonresponse", 0.1]
    flags += ["--compare", "neyman", "--compare", "rhc:prasad-graham"]
    local = survey.cli("simulate", *flags, "--output", tmp_path / "local")
    assert local.status == 0, local.err
    assert "12/12" in local.out
    with cluster(2, None) as address, distributed.Client(address, set_as_default=False) as client:
        spread = survey.cli(
            "simulate", *flags, "--output", tmp_path / "dask", "--dask", address, "--batch-size", 1
        )
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
        hosts = client.run(_http_hosts).values()
        assert {*hosts, client.run_on_scheduler(_http_hosts)} == {("127.0.0.1",)}
    assert spread.status == 0, spread.err
    assert all(each.startswith("tcp://127.0.0.1:") for each in (address, *executed))
    assert len(executed) == 2
    assert min(executed.values()) > 0
    assert sum(executed.values()) >= 12
    assert sorted(contents(tmp_path / "local")) == FILES
    assert contents(tmp_path / "dask") == contents(tmp_path / "local")
    assert contents(survey.path) == before


_http_hosts = lambda dask_worker=None, dask_scheduler=None: tuple(  # noqa: E731 - a lambda travels by value
    {each.getsockname()[0] for each in (dask_worker or dask_scheduler).http_server._sockets.values()}
)


@pytest.mark.slow
def test_an_error_in_a_batch_shows_prefect_no_value(survey, population, prefect_server):
    name = f"leak-{os.urandom(4).hex()}"
    experiment = prepare(survey.set(name=name).load(), Request(population)).experiment
    # This error quotes a value, as a library's might.
    experiment.candidates[0].variables[0].answers = lambda refuses: float(f"{SECRET} kronor")
    with prefect_session():
        from occasio.flows.simulation import run_simulation

        with pytest.raises(Failure, match="an unexpected ValueError stopped the run"):
            run_simulation(experiment, 4, 2)
    assert SECRET in (survey.path / "problems" / "simulate.txt").read_text()

    def ask(what, **query):
        return httpx.post(f"{prefect_server}/{what}/filter", json=query, timeout=120, trust_env=False).json()

    (run,) = ask("flow_runs", flow_runs={"name": {"any_": [f"{name} simulate"]}})
    own, deadline = {"any_": [run["id"]]}, time.monotonic() + 120
    while not (
        tasks := ask("task_runs", flow_runs={"id": own}, task_runs={"state": {"type": {"any_": ["FAILED"]}}})
    ):
        assert time.monotonic() < deadline, "the task's record never came"
        time.sleep(0.3)
    logs = ask("logs", logs={"flow_run_id": own})
    assert "stopped the run" in str(logs)
    assert SECRET not in str([run, tasks, logs])
    assert set(run["parameters"]) == {"survey", "designs", "replicates", "batch_size", "seed"}
    assert (tasks[0]["cache_key"], run["state"]["data"], tasks[0]["state"]["data"]) == (None, None, None)


def test_flags_that_cannot_work_are_refused_before_prefect_starts(survey, population, monkeypatch):
    def refusal(*flags):
        outcome = survey.cli("simulate", "--population", population, *flags)
        assert outcome.status == 2
        assert "Prefect" not in outcome.out
        return outcome.err

    assert "cannot go with --dask" in refusal("--workers", 2, "--dask", f"tcp://127.0.0.1:{free_port()}")
    assert "--workers cannot be 0" in refusal("--workers", 0)
    assert "--batch-size cannot be 0" in refusal("--batch-size", 0)
    assert "cannot be written here" in refusal("--output", population)
    assert "no Dask scheduler answers" in refusal("--dask", "nonsense://127.0.0.1")
    monkeypatch.setitem(sys.modules, "prefect_dask", None)
    assert 'its extra "dask"' in refusal("--workers", 2)
