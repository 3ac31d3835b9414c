"""Prefect's server behind the guard, for `serve` or for one command.

It runs on a thread of the command's own process, so it cannot outlive the command.
"""

import os
import socket
import threading
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from uuid import UUID

import httpx
import uvicorn
from filelock import FileLock
from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import TaskRunFilter
from prefect.runtime import task_run
from starlette.routing import BaseRoute, Router

from occasio.flows.results import NoResults
from occasio.flows.server.address_note import Address, prefect_home
from occasio.flows.server.busy import PatientForms
from occasio.flows.server.connection import environment, send_records
from occasio.flows.server.guard import OwnPagesOnly
from occasio.schemas.errors import OccasioError

SERVER_SETTINGS = {
    "PREFECT_SERVER_API_BASE_PATH": "/api",
    # Written in bulk, task records cost the server far less.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "500",
    # Prefect cuts this to whole seconds, so with less than one the server would never rest.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
}
_STOP_SECONDS = 60


def listen(interface: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in interface else socket.AF_INET
    try:
        listener = socket.create_server((interface, port), family=family)
    except OSError as error:
        raise OccasioError(
            f"Port {port} of {interface} cannot be used: {os.strerror(error.errno or 0).lower()}. "
            "Choose another with --port. If a Prefect server is there, set PREFECT_API_URL to join it."
        ) from None
    # Otherwise each answer's body waits 40 ms for its headers to be acknowledged. Connections inherit this.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def origin_of(listener: socket.socket) -> str:
    """The scheme, host and port by which this machine reaches the listener."""
    interface, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(interface, interface)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextmanager
def own_server(listener: socket.socket, password: str, pages: Sequence[BaseRoute] = ()) -> Iterator[None]:
    """Run a server, and point this process at it. Without `pages`, it has no UI and keeps no schedule."""
    client = Address(f"{origin_of(listener)}/api", password).environment()
    with environment({**SERVER_SETTINGS, **client, "PREFECT_SERVER_API_AUTH_STRING": password}):
        from prefect.server.api.server import create_app

        prefect = create_app(ephemeral=not pages)
        faults: list[Exception] = []

        @asynccontextmanager
        async def lifespan(_: object) -> AsyncIterator[None]:
            try:
                async with prefect.router.lifespan_context(prefect):
                    yield
            except Exception as error:
                faults.append(error)
                raise

        app = Router(pages, redirect_slashes=False, default=PatientForms(prefect), lifespan=lifespan)
        guarded = OwnPagesOnly(app)
        server = uvicorn.Server(
            uvicorn.Config(guarded, lifespan="on", log_config=None, timeout_graceful_shutdown=10)
        )
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        try:
            # Two servers that set up one new database together would both fail.
            with FileLock(prefect_home() / "occasio-database.lock"):
                thread.start()
                while thread.is_alive() and not server.started:
                    time.sleep(0.05)
            if not server.started:
                raise _failure_to_start(faults)
            try:
                yield
            finally:
                _wait_for_task_records()
                send_records()
        finally:
            server.should_exit = True
            # Even after Ctrl-C it stops in good order: a half-made database would fail every later run.
            if thread.is_alive():
                thread.join(_STOP_SECONDS)


def _failure_to_start(faults: list[Exception]) -> OccasioError:
    cause = "".join(f" ({type(fault).__name__}: {fault}".partition("\n")[0] + ")" for fault in faults)
    return OccasioError(
        f"Prefect's server could not start{cause}. "
        f"Check {prefect_home()}, which holds no survey's history, or set PREFECT_HOME."
    )


def _wait_for_task_records() -> None:
    """Task records reach the database through a queue, which Prefect drops when it stops.

    The queue keeps its order, so all have arrived once the record of one last task has.
    """

    @task(name="stop-server", cache_policy=NO_CACHE, persist_result=False, result_serializer=NoResults())
    def last_task() -> UUID:
        return UUID(task_run.get_id())

    deadline = time.monotonic() + _STOP_SECONDS
    with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
        with environment({"PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW": "ignore"}):
            last = last_task()
        recorded = TaskRunFilter.model_validate(
            {"id": {"any_": [last]}, "state": {"type": {"any_": ["COMPLETED"]}}}
        )
        while not client.read_task_runs(task_run_filter=recorded) and time.monotonic() < deadline:
            time.sleep(0.1)
        client.request("DELETE", "/task_runs/{id}", path_params={"id": last})
