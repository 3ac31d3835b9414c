"""Prefect's runner, which starts the runs of the surveys' deployments when they are due."""

import asyncio
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from prefect.runner import Runner

from occasio.flows.server.address_note import prefect_home

_POLL_SECONDS = 3
_PAUSE_SECONDS = 10
_STOP_SECONDS = 60


def new_runner() -> Runner:
    # Prefect gives its folder a fixed name among the temporary files, which another account may have taken.
    usual, tempfile.tempdir = tempfile.tempdir, str(prefect_home())
    try:
        # One run at a time: a large frame takes much memory, and surveys may share a store.
        # The schedules stay on at shutdown, so that a run is waiting after any downtime.
        return Runner(
            "occasio", query_seconds=_POLL_SECONDS, prefetch_seconds=0, limit=1, pause_on_shutdown=False
        )
    finally:
        tempfile.tempdir = usual


@contextmanager
def running(runner: Runner, report: Callable[[str], None]) -> Iterator[threading.Event]:
    """Keep the runner at work on a thread. Gives an event that is set when the block ends."""
    stopping = threading.Event()

    def work() -> None:
        if sys.platform != "win32":
            # The runs inherit this, so that Ctrl-C has them cancelled and does not crash them.
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        while not stopping.is_set():
            try:
                asyncio.run(runner.start())
            except Exception as error:
                # It gives up on a server that has not answered for a few minutes.
                report(f"Warning: The runner has stopped ({type(error).__name__}), and is started again.")
            stopping.wait(_PAUSE_SECONDS)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        yield stopping
    finally:
        stopping.set()
        deadline = time.monotonic() + _STOP_SECONDS
        while thread.is_alive() and time.monotonic() < deadline:
            if runner.started:
                # This cancels a run under way, which the store survives at any point.
                runner.execute_in_background(runner.astop)
            thread.join(0.5)
