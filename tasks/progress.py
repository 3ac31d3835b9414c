"""Telling whoever watches a run, in a terminal or in Prefect, how it goes."""

import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from occasio.schemas.findings import Finding, Topic, listed

LOGGER = logging.getLogger("occasio")
LOGGER.addHandler(logging.NullHandler())
LOGGER.setLevel(logging.DEBUG)
LOGGER.propagate = False
_TOLD: ContextVar[dict[tuple[Topic, str, bool], list[str]]] = ContextVar("told")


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
    """Within `each_cause_once`, a remark that was made on another period goes to Prefect's log alone."""
    told = _TOLD.get(None)
    for finding in findings:
        text = f"{period}: {finding.text}" if period else finding.text
        level = logging.WARNING if finding.warning else logging.INFO
        periods = told.setdefault(finding.kind, []) if told is not None and not finding.is_doubt else []
        periods.append(period)
        (say if periods[0] == period else record)(text, level)


@contextmanager
def each_cause_once() -> Iterator[None]:
    """For a run that may catch up on many periods. It ends by saying which had the same remarks."""
    told: dict[tuple[Topic, str, bool], list[str]] = {}
    token = _TOLD.set(told)
    try:
        yield
    finally:
        _TOLD.reset(token)
    if again := sorted({each for first, *later in told.values() for each in later if each and each != first}):
        say(f"Some of these remarks hold for {listed(again)} too. Each period's report has all its own.")
