"""Telling whoever watches a run, in a terminal or in Prefect, how it goes."""

import logging
import sys
from collections.abc import Iterable

from occasio.schemas.findings import Finding

LOGGER = logging.getLogger("occasio")
LOGGER.addHandler(logging.NullHandler())
LOGGER.setLevel(logging.DEBUG)
LOGGER.propagate = False


def doing(text: str) -> None:
    """What is going on just now. Only a terminal shows it."""
    LOGGER.debug("%s", text)


def say(text: str, level: int = logging.INFO) -> None:
    """`text` goes to Prefect's log too, so it must name no unit and quote no unit's value."""
    LOGGER.log(level, "%s", text)
    record(text, level)


def record(text: str, level: int) -> None:
    """For Prefect's log alone, if a flow is running."""
    if "prefect.context" in sys.modules:
        from prefect.context import FlowRunContext
        from prefect.logging import get_run_logger

        if FlowRunContext.get() is not None:
            get_run_logger().log(level, "%s", text)


def tell(findings: Iterable[Finding], period: str = "") -> None:
    for finding in findings:
        say(
            f"{period}: {finding.text}" if period else finding.text,
            logging.WARNING if finding.warning else logging.INFO,
        )
