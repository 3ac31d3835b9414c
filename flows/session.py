"""Choosing the Prefect server that a command's flows report to."""

import os
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def prefect_session() -> Iterator[None]:
    """Enter before Prefect is imported. The command prints its own progress, so Prefect stays quiet."""
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_ENABLED", "true")
    yield
