"""The flow that runs a simulation's replicates in batches, in this process or on a Dask cluster."""

from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext

from occasio.flows.results import NoResults
from occasio.tasks.run.failures import clear_problem, guarded
from occasio.tasks.simulate.experiment import Experiment
from occasio.tasks.simulate.replicates import Record, join, run_batch

_SUBJECT = "simulate"


@dataclass(repr=False)
class _Work:
    experiment: Experiment
    on_progress: Callable[[int], None]
    records: list[Record] = field(default_factory=list)


# Prefect stores a flow's parameters, so the population comes in, and the results go out, by this side door.
_WORK: ContextVar[_Work] = ContextVar("simulation")


def run_simulation(
    experiment: Experiment,
    replicates: int,
    batch_size: int,
    *,
    scheduler: str | None = None,
    on_progress: Callable[[int], None] = lambda done: None,
) -> list[Record]:
    """A record for each design. `scheduler` is a Dask address; `on_progress` hears how many are done."""
    chosen = simulate_survey
    if scheduler is not None:
        from prefect_dask.task_runners import DaskTaskRunner

        chosen = simulate_survey.with_options(task_runner=DaskTaskRunner(address=scheduler))
    token = _WORK.set(work := _Work(experiment, on_progress))
    try:
        labels = [candidate.label for candidate in experiment.candidates]
        chosen(experiment.survey.name, labels, replicates, batch_size, experiment.seed)
    finally:
        _WORK.reset(token)
    clear_problem(experiment.survey, _SUBJECT)
    return work.records


@flow(
    name="simulate-survey",
    flow_run_name="{survey} simulate",
    persist_result=False,
    result_serializer=NoResults(),
)
def simulate_survey(survey: str, designs: list[str], replicates: int, batch_size: int, seed: int) -> None:
    """Monte Carlo of a survey's designs. `occasio simulate` starts it."""
    _run_batches([(first, min(batch_size, replicates - first)) for first in range(0, replicates, batch_size)])


@task(
    name="simulate-batch",
    task_run_name="replicates from {first}",
    cache_policy=NO_CACHE,
    persist_result=False,
)
def simulate_batch(experiment: Experiment, first: int, count: int) -> list[Record]:
    return guarded(experiment.survey, _SUBJECT, lambda: run_batch(experiment, first, count))


def _run_batches(batches: list[tuple[int, int]]) -> None:
    """Apart from the flow, whose body Dask sends to the workers with every global that it names."""
    work = _WORK.get()

    def collect() -> None:
        for (first, count), records in zip(batches, _results(work.experiment, batches), strict=True):
            work.records = list(map(join, zip(work.records, records, strict=True))) if first else records
            work.on_progress(first + count)

    guarded(work.experiment.survey, _SUBJECT, collect)


def _results(experiment: Experiment, batches: list[tuple[int, int]]) -> Iterator[list[Record]]:
    context: Any = FlowRunContext.get()
    dask = getattr(context.task_runner, "client", None)
    if dask is None:
        return (simulate_batch(experiment, *batch) for batch in batches)
    # This makes the workers do their slow imports side by side.
    dask.run(_unchanged, None)
    # Sent once, and not with every batch.
    shared = dask.submit(_unchanged, experiment, pure=False)
    futures = [simulate_batch.submit(shared, *batch) for batch in batches]
    return (future.result() for future in futures)


def _unchanged(value: object) -> object:
    return value
