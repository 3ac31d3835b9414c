"""Choosing the Prefect server that a command's flows report to."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NoReturn

from occasio.flows.server.address_note import Address, served_address
from occasio.flows.server.connection import (
    check_server,
    configured_url,
    environment,
    quiet,
    send_records,
    the_server,
)
from occasio.flows.server.password import new_password
from occasio.schemas.errors import OccasioError, TransientError

_NO_RESULTS = {
    "PREFECT_RESULTS_PERSIST_BY_DEFAULT": "false",
    "PREFECT_RESULTS_DEFAULT_SERIALIZER": "occasio-none",
}
_TEMPORARY = {
    "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
    # No block is used. The memo must not claim that they were registered.
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
}


@contextmanager
def prefect_session() -> Iterator[None]:
    """Report to the server that the user has set, or else to that of `serve`, or else to a temporary one."""
    import httpx

    with interruptible(), quiet(), environment(_NO_RESULTS), ExitStack() as stack:
        chosen, served = configured_url(), served_address()
        if served and (not chosen or served.is_at(chosen)) and _answers(served):
            stack.enter_context(environment(served.environment()))
        elif chosen:
            check_server()
        else:
            stack.enter_context(_temporary_server())
        try:
            yield
        except httpx.HTTPError:
            send_records(seconds=0)
            raise TransientError(
                f"{the_server()} stopped answering. Nothing is half stored: run again."
            ) from None
        finally:
            send_records()


@contextmanager
def interruptible() -> Iterator[None]:
    """Ctrl-C and SIGTERM both end in KeyboardInterrupt, even if a library makes another error of it."""
    received: list[int] = []

    def interrupt(number: int, frame: object) -> NoReturn:
        received.append(number)
        raise KeyboardInterrupt

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, interrupt) for number in numbers}
    try:
        yield
    except Exception:
        if received:
            raise KeyboardInterrupt from None
        raise
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def _temporary_server() -> Iterator[None]:
    """A server for one command. It keeps its records in Prefect's database, where the UI finds them later."""
    from occasio.flows.server.own_server import listen, own_server

    with listen("127.0.0.1", 0) as listener, environment(_TEMPORARY), own_server(listener, new_password()):
        yield


def _answers(address: Address) -> bool:
    with environment(address.environment()), suppress(OccasioError):
        check_server()
        return True
    return False
