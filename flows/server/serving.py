"""What `serve` does: it starts a server and a runner, starts them again if they end, and stops them."""

import os
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from ipaddress import ip_address
from typing import Any
from urllib.parse import urlsplit

from occasio.flows.server.address_note import Address, only_server, prefect_home, served_address
from occasio.flows.server.children import Child, interruptible, quick_imports
from occasio.flows.server.session import QUIET, configured_url, server_environment
from occasio.schemas.errors import InputError, OccasioError, Problem
from occasio.schemas.survey import Survey

DEFAULT_PORT = 4200
_LONGEST_PAUSE = 60
Report = Callable[[str], None]


def serve_surveys(
    surveys: Sequence[Survey], host: str | None, port: int | None, show_units: bool, report: Report
) -> None:
    """Run until SIGINT or SIGTERM."""
    _refuse_twins(surveys)
    with suppress(KeyboardInterrupt), interruptible(), ExitStack() as stack:
        with quick_imports():
            url = configured_url()
        interface, password = _interface(host or "127.0.0.1", show_units)
        runner = _Kept("runner", "The runner", {**QUIET, **os.environ})
        if url and not _is_ours_to_start(url, interface, port):
            if show_units:
                remedy = 'Set PREFECT_API_URL="" for a server of its own, or leave the flag out.'
                raise InputError(Problem("", "--show-units has no page on a server that is joined", remedy))
            if host or port:
                report("Warning: PREFECT_API_URL names a server to join, so --host and --port are not used.")
            served = served_address()
            client = served.environment() if served and served.url == url.rstrip("/") else {}
            kept = [runner]
            stack.callback(runner.stop)
            runner.spawn()
        else:
            announce = stack.enter_context(only_server())
            server, address = _own_server(interface, port or DEFAULT_PORT, password)
            kept, client = [server, runner], address.environment()
            for each in kept:
                stack.callback(each.stop)
                each.spawn()
            pages = {"paths": {each.name: str(each.path) for each in surveys}, "show_units": show_units}
            server.begin(host=interface, port=port or DEFAULT_PORT, temporary=False, pages=pages)
            announce(replace(address, surveys={each.name: str(each.folder) for each in surveys}))
        answer = runner.begin(environment=client, plans=[_plan(survey) for survey in surveys])
        if answer["surveys"]:
            report(f"Start at {answer['surveys']}, which shows what each survey needs.")
        for line in answer["lines"]:
            report(line)
        report(f"The Prefect UI is at {answer['ui']}. Stop with Ctrl-C.")
        while True:
            time.sleep(0.5)
            for each in kept:
                each.revive(report)


class _Kept:
    """A child that is started again, with the same order, whenever it has ended."""

    def __init__(self, module: str, title: str, environment: dict[str, str]) -> None:
        self._arguments = (module, title, environment)
        self._child: Child | None = None
        self._order: dict[str, object] = {}
        self._pause, self._not_before = 1.0, 0.0

    def spawn(self) -> None:
        self._child = Child(*self._arguments)

    def begin(self, **order: object) -> dict[str, Any]:
        assert self._child is not None
        self._order = order
        self._child.order(**order)
        return self._child.answer()

    def revive(self, report: Report) -> None:
        if (self._child and self._child.running) or time.monotonic() < self._not_before:
            return
        report(f"Warning: {self._arguments[1]} has stopped, and is being started again.")
        self.stop()
        self.spawn()
        try:
            self.begin(**self._order)
        except OccasioError as error:
            self.stop()
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)
            report(f"Warning: {error}")
        else:
            self._pause = 1.0
            report(f"{self._arguments[1]} is running again.")
        self._not_before = time.monotonic() + self._pause

    def stop(self) -> None:
        if self._child is not None:
            self._child.stop()
            self._child = None


def _refuse_twins(surveys: Sequence[Survey]) -> None:
    first: dict[str, Survey] = {}
    for survey in surveys:
        if (other := first.setdefault(survey.name, survey)) is not survey:
            cause = f'the name "{survey.name}" is also that of {other.path}'
            raise InputError(
                Problem(str(survey.path), cause, "Surveys served together need different names.")
            )


def _interface(host: str, show_units: bool) -> tuple[str, str | None]:
    """The IP address to listen on, and the server's password."""
    from prefect.settings import get_current_settings

    try:
        interface = ip_address("127.0.0.1" if host == "localhost" else host)
    except ValueError:
        remedy = "Give one of this machine's, or 0.0.0.0 for all of them."
        raise InputError(Problem("", f'--host "{host}" is not an IP address', remedy)) from None
    secret = get_current_settings().server.api.auth_string
    password = secret.get_secret_value() if secret else ""
    remedy = 'Set PREFECT_SERVER_API_AUTH_STRING to "user:password".'
    if not password.isascii():
        raise InputError(Problem("", "Prefect takes only ASCII characters in a password", remedy))
    is_blank = not password.split(":", 1)[-1].strip()
    if show_units and is_blank:
        raise InputError(Problem("", "--show-units shows single units' values, and needs a password", remedy))
    if not interface.is_loopback and is_blank:
        cause = f"Without a password, anyone who can reach {host} could run programs on this machine"
        raise InputError(Problem("", cause, remedy))
    return str(interface), password or None


def _is_ours_to_start(url: str, interface: str, port: int | None) -> bool:
    """Many profiles name the very server that `--port` asks for."""
    with suppress(ValueError):
        parts = urlsplit(url)
        if port and parts.port == port and parts.hostname in ("127.0.0.1", "localhost", interface):
            return _obstacle(interface, port) is None
    return False


def _obstacle(interface: str, port: int) -> OSError | None:
    try:
        socket.create_server(
            (interface, port), family=socket.AF_INET6 if ":" in interface else socket.AF_INET
        ).close()
    except OSError as error:
        return error
    return None


def _own_server(interface: str, port: int, password: str | None) -> tuple[_Kept, Address]:
    from prefect.settings import get_current_settings

    if obstacle := _obstacle(interface, port):
        raise OccasioError(
            f"Port {port} of {interface} cannot be used: {os.strerror(obstacle.errno or 0).lower()}. "
            "Choose another with --port. If a Prefect server is there, set PREFECT_API_URL to join it."
        )
    reached = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(interface, interface)
    page = f"http://[{reached}]:{port}" if ":" in reached else f"http://{reached}:{port}"
    settings = get_current_settings()
    environment = {
        **server_environment(password),
        **Address(f"{page}/api", password).environment(),
        # The UI has to call the API by the name that the browser used, or the guard would refuse it.
        "PREFECT_SERVER_UI_API_URL": "/api",
        # A page says that a store is held, rather than keep its reader waiting.
        "OCCASIO_WAIT": "3",
        "PREFECT_UI_URL": settings.ui_url or page,
        # Prefect would otherwise write the UI's files into its installation, which may be read-only.
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": settings.server.ui.static_directory
        or str(prefect_home() / "ui"),
    }
    return _Kept("process", "Prefect's server", environment), Address(f"{page}/api", password)


def _plan(survey: Survey) -> dict[str, str | None]:
    schedule = survey.settings.schedule
    return {
        "name": survey.name,
        "path": str(survey.path),
        "cron": schedule.cron,
        "backup_cron": schedule.backup_cron,
        "timezone": schedule.timezone,
    }
