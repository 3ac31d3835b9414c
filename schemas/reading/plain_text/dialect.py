"""Works out a text file's delimiter and header from its first lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from occasio.schemas.reading import limits
from occasio.schemas.reading.header import HEAD_ROWS, Header, find_header
from occasio.schemas.reading.source import STILL_COPYING, Source
from occasio.schemas.reading.stacked_header import Rows

if TYPE_CHECKING:
    from _csv import Reader

# In order of preference: a comma is the likeliest of them to be part of a value.
DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma"}
_HEAD_BYTES = 2**20


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    quote: str
    header: Header
    rows: Rows


def sniff(content: bytes, source: Source) -> Dialect:
    head = content[:_HEAD_BYTES].decode(errors="ignore")
    if re.match(r"\s*<(\?xml|!doctype|html|table|meta|head)", head, re.IGNORECASE):
        raise source.refusal("the file is a web page or XML", "Open it in Excel and save it as .xlsx or CSV.")
    declared = re.match(r'"?sep=([ -/:-@|~^\t])', head, re.IGNORECASE)
    if declared:
        head = re.sub(r"^.*", "", head)
    stated = [mark for mark in (declared and declared[1], source.format.delimiter) if mark and mark != '"']
    quote = _quote(head, source)

    dialects = []
    for delimiter in dict.fromkeys([*stated, *DELIMITERS]):
        if delimiter in head or delimiter == ",":
            rows = _first_rows(head, delimiter, quote, source)
            if header := find_header(rows, source):
                dialects.append(Dialect(delimiter, quote, header, rows))
    if not dialects:
        if len(head) > limits.FIELD_BYTES and head.strip():
            raise limits.long_field(1, source)
        raise source.refusal("the file has no header", STILL_COPYING)
    best = max(dialects, key=lambda dialect: _fit(dialect, stated))
    limits.check_shape(0, len(best.header.cells), source)
    return best


def _quote(head: str, source: Source) -> str:
    """The setting, unless the file wraps its first name in double quotes."""
    if source.format.quote is None or re.match(r'"[^"\n]+"[,;|\t\n]', head):
        return '"'
    return source.format.quote


def split_rows(text: Iterable[str], delimiter: str, quote: str, *, strict: bool = False) -> "Reader":
    return csv.reader(
        text,
        delimiter=delimiter,
        quotechar=quote or None,
        quoting=csv.QUOTE_MINIMAL if quote else csv.QUOTE_NONE,
        skipinitialspace=True,
        strict=strict,
    )


def _first_rows(head: str, delimiter: str, quote: str, source: Source) -> Rows:
    reader = split_rows(io.StringIO(head), delimiter, quote)
    rows: Rows = {}
    line, last = 1, HEAD_ROWS + (source.format.header_line or 0)
    try:
        for cells in reader:
            rows[line] = cells[: limits.COLUMNS + 1]
            line = reader.line_num + 1
            if line > last:
                break
    except csv.Error:
        pass  # An overlong field, which the full read reports with its line.
    return rows


def _fit(dialect: Dialect, stated: list[str]) -> tuple[int, bool, bool, bool, int]:
    header = dialect.header
    widths = Counter(len(cells) for line, cells in dialect.rows.items() if line > header.line and cells)
    width = len(header.cells)
    regular = widths[width] + widths[width + 1] >= 0.8 * widths.total()
    splits = width > 1
    # A file of one column is taken as comma-separated.
    preference = -header.first_line if splits else int(dialect.delimiter == ",")
    return header.matches, splits and dialect.delimiter in stated, splits and regular, splits, preference
