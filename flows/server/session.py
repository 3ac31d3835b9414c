"""Choosing the Prefect server that a command's flows report to."""

import logging
import os
import re
import secrets
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import IO

from occasio.flows.server.address_note import Address, prefect_home, served_address
from occasio.flows.server.children import Child, interruptible, quick_imports
from occasio.schemas.errors import OccasioError, TransientError

QUIET = {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL"}
_NO_RESULTS = {
    "PREFECT_RESULTS_PERSIST_BY_DEFAULT": "false",
    "PREFECT_RESULTS_DEFAULT_SERIALIZER": "occasio-none",
}
_DELIVERY_SECONDS = 120
_IMPORTED_DURING_A_RUN = (
    "prefect.flow_engine",
    "prefect.task_engine",
    "prefect.utilities.visualization",
    "fastapi.encoders",
    "pyarrow",
    "pandera.backends.polars.builtin_checks",
    "occasio.tasks.outputs.report.charts",
)


@contextmanager
def prefect_session() -> Iterator[None]:
    """Enter before Prefect is imported. The command prints its own progress, so Prefect stays quiet.

    The server is the one that the user has set, or else that of `occasio serve`, or else a temporary one.
    """
    with interruptible(), ExitStack() as stack:
        served, temporary = served_address(), None
        if not os.environ.get("PREFECT_API_URL") and served is None:
            # The server's imports take longest, so they run beside ours, before we know of any profile.
            temporary = stack.enter_context(_temporary_server())
        stack.enter_context(_environment({**QUIET, **os.environ, **_NO_RESULTS}))
        with quick_imports():
            chosen = configured_url()
            if chosen and temporary:
                temporary.child.stop()
            elif temporary:
                temporary.start()
            import occasio.flows.survey  # noqa: F401
        _quieten()
        if served and (not chosen or chosen.rstrip("/") == served.url) and _answers(served):
            stack.enter_context(_environment(served.environment()))
        elif chosen:
            check_server()
        else:
            if temporary is None:
                temporary = stack.enter_context(_temporary_server())
                temporary.start()
            _import_while_waiting(temporary.child)
            stack.enter_context(_environment(temporary.address().environment()))
        stack.enter_context(_delivering())
        yield


def configured_url() -> str | None:
    """The server that the environment, the profile or one of Prefect's settings files names."""
    try:
        from prefect.settings import get_current_settings

        return get_current_settings().api.url or None
    except ValueError as error:
        raise OccasioError(f"Prefect's own settings are wrong: {error}") from None


def check_server() -> None:
    """Carrying on without the server would hide the run from those who watch it, so this is an error."""
    import httpx
    from prefect.client.orchestration import get_client

    try:
        with get_client(sync_client=True) as client:
            client.read_flow_runs(limit=1)
    except httpx.HTTPStatusError as error:
        if error.response.status_code in (401, 403):
            remedy = 'Set PREFECT_API_AUTH_STRING to "user:password", or PREFECT_API_KEY for Prefect Cloud.'
            raise OccasioError(f"{_the_server()} needs a password, or another one. {remedy}") from None
        raise _no_answer(f"answers with status {error.response.status_code}") from None
    except (httpx.HTTPError, httpx.InvalidURL, ValueError):
        raise _no_answer("does not answer") from None
    except RuntimeError as error:
        raise OccasioError(f"{_the_server()} cannot be used: {error}") from None


def server_environment(password: str | None) -> dict[str, str]:
    """The settings of any server that Occasio starts."""
    return {
        # Written in bulk, task records cost the server far less, and none is left over when it stops.
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "500",
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
        **{name: value for name, value in os.environ.items() if name != "PREFECT_SERVER_API_AUTH_STRING"},
        **({"PREFECT_SERVER_API_AUTH_STRING": password} if password else {}),
        "PREFECT_SERVER_API_BASE_PATH": "/api",
    }


def use_environment(values: Mapping[str, str]) -> None:
    """Prefect reads its settings once, when it is imported, unless it is told to read them again."""
    os.environ.update(values)
    if context := sys.modules.get("prefect.context"):
        context.refresh_global_settings_context()


def shown_url(url: str | None) -> str:
    return re.sub(r"//[^/]*@", "//", url or "")


class _Temporary:
    """A server for one command. It keeps its records in Prefect's database, where the UI finds them later."""

    def __init__(self, log: IO[bytes]) -> None:
        self._log, self._password = log, f"occasio:{secrets.token_urlsafe()}"
        environment = {
            **server_environment(self._password),
            "PREFECT_SERVER_UI_ENABLED": "false",
            "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
            # No block is used. The memo must not claim that they were registered.
            "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
            "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
        }
        self.child = Child("process", "Prefect's temporary server", environment, log)

    def start(self) -> None:
        self.child.order(host="127.0.0.1", port=0, temporary=True)

    def address(self) -> Address:
        try:
            return Address(f"http://127.0.0.1:{self.child.answer()['port']}/api", self._password)
        except OccasioError as error:
            self._log.seek(0)
            causes = re.findall(
                r"(?m)^[\w.]+(?:Error|Exception): .*", self._log.read().decode(errors="replace")
            )
            remedy = f"Check {prefect_home()}, which holds no survey's history, or set PREFECT_HOME."
            raise OccasioError(" ".join([str(error), *(f"({c})" for c in causes[-1:]), remedy])) from None


@contextmanager
def _temporary_server() -> Iterator[_Temporary]:
    with tempfile.TemporaryFile() as log:
        server = _Temporary(log)
        try:
            yield server
        finally:
            server.child.stop()


@contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    changed = {name: os.environ.get(name) for name in values if os.environ.get(name) != values[name]}
    use_environment(values)
    try:
        yield
    finally:
        for name, value in changed.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
        use_environment({})


def _import_while_waiting(server: Child) -> None:
    """The server takes longer to start than we do."""
    for name in _IMPORTED_DURING_A_RUN:
        if not server.has_answered:
            with quick_imports(), suppress(ImportError):
                import_module(name)


def _quieten() -> None:
    """The setting comes too late if Prefect was imported before the session."""
    for handler in logging.getLogger().handlers:
        if handler.name == "console":
            handler.setLevel(os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"].upper())


def _answers(address: Address) -> bool:
    with _environment(address.environment()), suppress(OccasioError):
        check_server()
        return True
    return False


@contextmanager
def _delivering() -> Iterator[None]:
    """Task records and logs are sent in the background, and must be on their way before the server stops."""
    import httpx
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    patience = _DELIVERY_SECONDS
    try:
        yield
    except httpx.HTTPError:
        patience = 0
        raise TransientError(
            f"{_the_server()} stopped answering. Nothing is half stored: run again."
        ) from None
    finally:
        EventsWorker.drain_all(timeout=patience)
        APILogWorker.drain_all(timeout=patience)


def _the_server() -> str:
    return f"The Prefect server at {shown_url(configured_url())}"


def _no_answer(what: str) -> TransientError:
    return TransientError(
        f"{_the_server()} {what}. Start it, or correct PREFECT_API_URL (it ends in /api) in your environment "
        'or Prefect profile. To do without that server, set PREFECT_API_URL="".'
    )
