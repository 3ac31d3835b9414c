"""The child process that runs Prefect's server behind the guard, for `serve` or for one command."""

import asyncio
import gc
import os
import socket
import threading
import time
from collections.abc import Callable
from typing import Any

from filelock import FileLock

from occasio.flows.server.address_note import prefect_home
from occasio.flows.server.children import Parent, collect_seldom, quick_imports

_STALLED_SECONDS = 20


def main() -> None:
    parent = Parent()
    # The parent may still be finding out whether it needs a server, so nothing is touched before its order.
    with quick_imports():
        import prefect.server.api.server  # noqa: F401

        gc.freeze()
    collect_seldom()
    order = parent.order()
    host, port = order["host"], order["port"]
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        parent.refuse(f"Prefect's server cannot listen on port {port} of {host}: {error.strerror}.")
    # Otherwise each answer's body waits 40 ms for its headers to be acknowledged. Connections inherit this.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    _serve(parent, listener, temporary=order["temporary"], pages=order.get("pages"))
    # All is on disk, and the command waits for this process: tearing Prefect down would take a second.
    os._exit(0)


def _serve(parent: Parent, listener: socket.socket, *, temporary: bool, pages: dict[str, Any] | None) -> None:
    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    from occasio.flows.server.delivery import deliver_patiently
    from occasio.flows.web.busy import PatientForms
    from occasio.flows.web.guard import OwnPagesOnly

    deliver_patiently()
    secret = get_current_settings().server.api.auth_string
    prefect = create_app(ephemeral=temporary)
    if pages:
        from occasio.flows.server.locating import base_path
        from occasio.flows.web.app import page_routes
        from occasio.flows.web.site import Site

        site = Site(base_path(get_current_settings().server.ui.serve_base), pages["show_units"])
        password = None if secret is None else secret.get_secret_value()
        prefect.router.routes[:0] = page_routes(site, pages["paths"], password)
    app = OwnPagesOnly(PatientForms(prefect), has_password=secret is not None)
    config = uvicorn.Config(
        app, lifespan="on", log_config=None, access_log=False, timeout_graceful_shutdown=10
    )

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            # Two servers that set up one new database together would both fail.
            with FileLock(prefect_home() / "occasio-database.lock"):
                # From here on it stops in good order: a half-made database would fail every later run.
                parent.on_stop(self.ask_to_stop)
                await super().startup(sockets)
            if self.started:
                parent.answer(port=listener.getsockname()[1])

        async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
            await _until_events_are_handled()
            await super().shutdown(sockets)

        def ask_to_stop(self) -> None:
            self.should_exit = True
            _after(3 * _STALLED_SECONDS, lambda: os._exit(1))

    Server(config).run([listener])


async def _until_events_are_handled() -> None:
    """Task records reach the database through queues in memory, which Prefect drops when it stops."""
    from prefect.server.utilities.messaging.memory import METRICS

    def count(what: str) -> int:
        return sum(topic[what] for topic in METRICS.values())

    handled, since = -1, time.monotonic()
    while time.monotonic() - since < _STALLED_SECONDS:
        await asyncio.sleep(0.05)
        if count("consumed") != handled:
            handled, since = count("consumed"), time.monotonic()
        elif handled >= count("published"):
            return


def _after(seconds: float, action: Callable[[], object]) -> None:
    timer = threading.Timer(seconds, action)
    timer.daemon = True
    timer.start()


if __name__ == "__main__":
    main()
