"""The child process of `serve` that registers the deployments and starts their runs when they are due."""

import asyncio
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from occasio.flows.server.address_note import prefect_home
from occasio.flows.server.children import Parent, end_with_children, quick_imports
from occasio.flows.server.session import check_server, use_environment
from occasio.schemas.errors import OccasioError

if TYPE_CHECKING:
    from prefect.runner import Runner

_POLL_SECONDS = 3
_STOP_SECONDS = 60


def main() -> None:
    parent = Parent()
    with quick_imports():
        from prefect.runner import Runner

        from occasio.flows.server.deployments import Plan, register
        from occasio.flows.server.locating import hyperlinks_of
        from occasio.flows.server.reminders import keep_reviews_shown
    order = parent.order()
    use_environment(order["environment"])
    # One at a time: a large frame takes much memory, and surveys may share a store.
    # The schedules stay on at shutdown, so that a run is waiting after any downtime.
    runner = Runner(
        "occasio", query_seconds=_POLL_SECONDS, prefetch_seconds=0, limit=1, pause_on_shutdown=False
    )
    try:
        runner._tmp_dir = _own_folder()
        check_server()
        plans = [Plan(**plan) for plan in order["plans"]]
        lines = [line for plan in plans for line in register(runner, plan)]
        links = hyperlinks_of(None)
    except OccasioError as error:
        parent.refuse(str(error))
    stopping = threading.Event()
    parent.on_stop(stopping.set)
    surveys = links.surveys and links.from_outside(links.surveys)
    parent.answer(lines=lines, surveys=surveys, ui=links.origin + links.ui.removesuffix("/v2"))
    paths = [plan.path for plan in plans]
    threading.Thread(target=keep_reviews_shown, args=(paths, stopping), daemon=True).start()
    asyncio.run(_run(runner, stopping))


def _own_folder() -> Path:
    """Prefect's choice is a fixed name in the temporary folder, which another account may have taken."""
    home = prefect_home()
    try:
        return Path(tempfile.mkdtemp(prefix="runner-", dir=home))
    except OSError as error:
        raise OccasioError(f"{home}: {error.strerror}. Set PREFECT_HOME to a writable folder.") from None


async def _run(runner: "Runner", stopping: threading.Event) -> None:
    polling: asyncio.Task[Any] = asyncio.create_task(runner.start())
    while not polling.done() and not stopping.is_set():
        await asyncio.sleep(0.1)
    if runner.started and not polling.done():
        # This cancels a run under way, which the store survives at any point.
        with suppress(Exception):
            await asyncio.wait_for(runner.astop(), _STOP_SECONDS)
            await asyncio.wait([polling], timeout=10)
    elif polling.done() and (error := polling.exception()):
        print(f"The runner stopped: {type(error).__name__}: {error}", flush=True)
    end_with_children()


if __name__ == "__main__":
    main()
