"""Pointing this process at a Prefect server, and making sure that the server will do."""

import logging
import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from occasio.schemas.errors import OccasioError, TransientError

OLDEST_SERVER = "3.9.8"
_CONSOLE_LEVEL = "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"


@contextmanager
def environment(values: Mapping[str, str | None]) -> Iterator[None]:
    """Set environment variables for the block, also in Prefect's settings. None unsets one."""
    before = {name: os.environ.get(name) for name in values}
    _set(values)
    try:
        yield
    finally:
        _set(before)


@contextmanager
def quiet() -> Iterator[None]:
    """Keep Prefect's log off the console, where a command prints its own progress."""
    level = os.environ.get(_CONSOLE_LEVEL, "CRITICAL").upper()
    # The variable comes too late if Prefect has been imported.
    for handler in logging.getLogger().handlers:
        if handler.name == "console":
            handler.setLevel(level)
    with environment({_CONSOLE_LEVEL: level}):
        yield


def configured_url() -> str | None:
    """The server that the environment, the profile or one of Prefect's settings files names."""
    try:
        from prefect.settings import get_current_settings

        return get_current_settings().api.url or None
    except ValueError as error:
        raise OccasioError(f"Prefect's own settings are wrong: {error}") from None


def check_server() -> None:
    """Raise unless the server answers. To carry on would hide the run from those who watch the server."""
    import httpx

    try:
        refuse_old_server()
    except httpx.HTTPStatusError as error:
        if error.response.status_code in (401, 403):
            remedy = 'Set PREFECT_API_AUTH_STRING to "user:password", or PREFECT_API_KEY for Prefect Cloud.'
            raise OccasioError(f"{the_server()} needs a password, or another one. {remedy}") from None
        raise _no_answer(f"answers with status {error.response.status_code}") from None
    except (httpx.HTTPError, httpx.InvalidURL, ValueError):
        raise _no_answer("does not answer") from None


def refuse_old_server() -> None:
    from prefect.client.base import ServerType
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        client.read_flow_runs(limit=1)
        if client.server_type == ServerType.CLOUD:
            return
        version = client.api_version()
    if _numbers(version) < _numbers(OLDEST_SERVER):
        raise OccasioError(
            f"{the_server()} has version {version}, and Occasio needs {OLDEST_SERVER} or later. "
            'Upgrade it. To do without that server, set PREFECT_API_URL="".'
        )


def send_records(seconds: float = 120) -> None:
    """Wait until the task records and logs, which are sent in the background, have left this process."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    EventsWorker.drain_all(timeout=seconds)
    APILogWorker.drain_all(timeout=seconds)


def the_server() -> str:
    return f"The Prefect server at {shown_url(configured_url())}"


def shown_url(url: str | None) -> str:
    """The address without any password in it."""
    return re.sub(r"//[^/]*@", "//", url or "")


def _set(values: Mapping[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
    # Prefect reads its settings once, when it is imported, unless it is told to read them again.
    if context := sys.modules.get("prefect.context"):
        context.refresh_global_settings_context()


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)]


def _no_answer(what: str) -> TransientError:
    return TransientError(
        f"{the_server()} {what}. Start it, or correct PREFECT_API_URL (it ends in /api) in your environment "
        'or Prefect profile. To do without that server, set PREFECT_API_URL="".'
    )
