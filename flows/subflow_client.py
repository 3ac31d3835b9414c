"""One connection to Prefect's server for all of a run's subflows."""

from collections.abc import Iterator
from contextlib import contextmanager

from prefect.context import AsyncClientContext
from prefect.utilities.asyncutils import run_coro_as_sync


@contextmanager
def one_client() -> Iterator[None]:
    """Otherwise Prefect makes a client for each subflow, and each loads all the certificates anew."""
    with AsyncClientContext() as context:
        # It has to start on the event loop on which Prefect will use it.
        run_coro_as_sync(context.client.__aenter__())
        try:
            yield
        finally:
            run_coro_as_sync(context.client.__aexit__(None, None, None))
