"""The Dask cluster that a simulation runs on: one that is started for it, or one that is up already."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec

from occasio.schemas.errors import InputError, Problem
from occasio.tasks.progress import say

_LOOPBACK = "127.0.0.1"
_SECONDS_TO_CONNECT = 10


def check_cluster(workers: int, address: str | None) -> None:
    if workers < 1:
        raise InputError(Problem("", f"--workers cannot be {workers}", "Give a number from 1 up."))
    if workers > 1 and address is not None:
        raise InputError(Problem("", "--workers cannot go with --dask", "A cluster has its own workers."))
    if (workers > 1 or address is not None) and find_spec("prefect_dask") is None:
        cause = f"{'--workers' if address is None else '--dask'} needs prefect-dask, which is not installed"
        raise InputError(Problem("", cause, 'Install Occasio with its extra "dask", or leave the flag out.'))
    if address is not None:
        _check_workers(address)


@contextmanager
def cluster(workers: int, address: str | None) -> Iterator[str | None]:
    """The scheduler's address, or None to work in this process."""
    if workers == 1:
        yield address
        return
    from distributed import LocalCluster

    with LocalCluster(  # type: ignore[no-untyped-call]
        n_workers=workers,
        threads_per_worker=1,
        host=_LOOPBACK,
        # Dask serves a few HTTP routes even with no dashboard, by default on every interface.
        dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        # Under a limit, a worker would spill the population to disk.
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    ) as started:
        yield started.scheduler_address


def _check_workers(address: str) -> None:
    from distributed import Client

    place, wanted = f"--dask {address}", version("occasio")
    try:
        with Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False) as client:  # type: ignore[no-untyped-call]
            versions = set(client.run(version, "occasio").values())
    except PackageNotFoundError:
        versions = {None}
    except (OSError, ValueError):
        remedy = "Start one, and write its address like tcp://127.0.0.1:8786."
        raise InputError(Problem(place, "no Dask scheduler answers there", remedy)) from None
    if versions - {wanted}:
        raise InputError(Problem(place, f"a worker lacks Occasio {wanted}", "Install it on every worker."))
    if not versions:
        say("The Dask cluster has no workers yet. The batches will wait for them.", logging.WARNING)
