"""Printing for people. Users' text is never read as markup or as control characters."""

import io
import json
import logging
import math
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from occasio.schemas.findings import Finding
from occasio.tasks.progress import LOGGER

SurveyPath = Annotated[Path, Parameter(help="The survey's folder, or its survey.toml.")]
HERE = Path()


def console(*, stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
        stream.reconfigure(errors="backslashreplace")
    made = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not made.is_terminal:
        made.width = 240
    return made


def show(text: str = "", style: str = "", *, stderr: bool = False) -> None:
    console(stderr=stderr).print(_plain(text, style), soft_wrap=True)


def complain(text: str) -> None:
    show(text, "red", stderr=True)


def show_findings(findings: Iterable[Finding]) -> None:
    for finding in findings:
        word, style = ("Warning", "yellow") if finding.warning else ("Note", "")
        show(f"{word}: {finding.text}", style)


def show_table(
    title: str, headings: Sequence[str], rows: Iterable[Sequence[object]], *, text: int = 1
) -> None:
    """The first `text` columns, and any whose heading ends in a space, stand to the left."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False, padding=(0, 1))
    for position, heading in enumerate(headings):
        left = position < text or heading.endswith(" ")
        table.add_column(_plain(heading.strip()), justify="left" if left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(_plain(cell if isinstance(cell, str) else number(cell)) for cell in row))
    if title:
        show(title, "bold")
    console().print(table)
    show()


def number(value: object, digits: int = 5) -> str:
    """Whole numbers in full, and others to at least `digits` significant digits."""
    if not isinstance(value, int | float) or (isinstance(value, float) and not math.isfinite(value)):
        return "" if value is None or isinstance(value, float) else str(value)
    if value == int(value):
        return f"{int(value):,}"
    return f"{value:,.{min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), 10)}f}"


def percent(share: float | None) -> str:
    return "" if share is None else f"{share:.0%}"


def toml(value: object) -> str:
    """JSON's strings and lists are TOML's too, once the last control characters are escaped."""
    text = json.dumps(value, ensure_ascii=False)
    return re.sub(r"[\x7f-\x9f]", lambda found: f"\\u{ord(found[0]):04x}", text)


@contextmanager
def progress(first: str) -> Iterator[None]:
    """Print what the work says as it goes, with a spinner for the present step on a terminal."""
    out = console()
    with out.status(_plain(first)) as spinner:

        class Printer(logging.Handler):
            def emit(self, record: logging.LogRecord) -> None:
                text = record.getMessage()
                if record.levelno == logging.DEBUG:
                    spinner.update(_plain(text))
                elif record.levelno < logging.WARNING:
                    out.print(_plain(text), soft_wrap=True)
                else:
                    out.print(_plain(f"Warning: {text}", "yellow"), soft_wrap=True)

        LOGGER.addHandler(printer := Printer())
        try:
            yield
        finally:
            LOGGER.removeHandler(printer)


def _plain(text: str, style: str = "") -> Text:
    """Letters that the console's code page lacks are spelled out here, so that tables still line up."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    visible = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "\ufffd", text)
    return Text(visible.encode(encoding, "backslashreplace").decode(encoding), style=style)
