"""Delimited text. Polars reads a regular file; the csv module reads the rest, row by row."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import polars as pl

from occasio.schemas.reading import limits
from occasio.schemas.reading.header import accept_header
from occasio.schemas.reading.names import UNNAMED
from occasio.schemas.reading.plain_text.dialect import DELIMITERS, Dialect, sniff, split_rows
from occasio.schemas.reading.plain_text.encoding import to_utf8
from occasio.schemas.reading.plain_text.fixed_width import with_tabs
from occasio.schemas.reading.source import STILL_COPYING, Grid, Source, numbered
from occasio.schemas.reading.text import tidy

_BATCH_ROWS = 50_000
_USUAL_DECIMAL = {",": ".", ";": ","}


def read_delimited(content: bytes, source: Source) -> Grid:
    source.detected["format"] = "delimited text"
    content, doubtful = to_utf8(content, source)
    content = _plain_line_ends(content, source)
    dialect = sniff(content, source)
    if aligned := with_tabs(content, dialect, source):
        tabs = source.format.model_copy(update={"delimiter": "\t", "quote": ""})
        content, dialect = aligned, sniff(aligned, replace(source, format=tabs))
    else:
        source.detected["delimiter"] = DELIMITERS.get(dialect.delimiter, repr(dialect.delimiter))
    names = accept_header(dialect.header, dialect.rows, source)
    line_count = _count(content, "\n") + (not content.endswith(b"\n"))
    limits.check_shape(line_count - dialect.header.line, len(names), source)

    numbers = _plain_numbers(content, dialect, names, source)
    grid = _read_regular(content, dialect, names, line_count, numbers)
    grid = grid or _read_irregular(content, dialect, names, source)
    if numbers:
        source.detected["decimal"] = "point"
    limits.check_fields(grid.cells, grid.lines, source)
    if line_count - dialect.header.line > grid.cells.height:
        _check_swallowed_rows(grid, dialect, source)
    return replace(
        grid,
        cells=grid.cells if _is_tidy(content, dialect) else tidy(grid.cells),
        header=tuple(cell.strip() for cell in dialect.header.cells),
        headings=tuple(map(" ".join, dialect.header.headings)),
        usual_decimal=_USUAL_DECIMAL.get(dialect.delimiter),
        doubtful=doubtful,
    )


def check_field_counts(grid: Grid, source: Source) -> None:
    """Refuses rows with too few or too many fields, whose values may stand in the wrong columns."""
    counts = grid.field_counts
    if counts is None or counts.is_empty():
        return
    named = [name for name in grid.cells.columns if not name.startswith(UNNAMED)]
    width = grid.cells.get_column_index(named[-1]) + 1
    if (overfull := counts < 0).any():
        raise source.refusal(
            "the row has more fields than the header",
            f"Put quotes around values that hold the delimiter, or set {source.setting}.delimiter.",
            lines=grid.lines.filter(overfull),
        )
    accepted = source.format.ragged_rows == "accept"
    accept = f'set {source.setting}.ragged_rows = "accept"'
    short = counts < width
    if short[-1] and short.sum() == 1 and (not accepted or "last line" in source.detected):
        cause = "the last row has too few fields, so the file seems cut short"
        raise source.refusal(cause, STILL_COPYING, lines=grid.lines[-1])
    if short.any() and not accepted:
        remedy = f"Add the missing fields. If they are blanks at the end of the row, {accept}."
        raise source.refusal(
            "the row has fewer fields than the header", remedy, lines=grid.lines.filter(short)
        )
    # An unquoted delimiter can push a blank past the end only if the last column has blanks.
    longer = counts > counts.min()
    last = grid.cells[named[-1]]
    pushed = longer & last.is_not_null()
    beyond = any(column.filter(longer).count() for column in grid.cells[:, width:])
    if not accepted and pushed.any() and (beyond or last.filter(~longer).has_nulls()):
        remedy = f"Put quotes around values that hold the delimiter. If the values are in place, {accept}."
        raise source.refusal("the row has more fields than others", remedy, lines=grid.lines.filter(pushed))


def _plain_line_ends(content: bytes, source: Source) -> bytes:
    # Some programs give a copy its full length first, and fill it afterwards.
    if content.endswith(bytes(512)):
        raise source.damaged("file")
    content = content.rstrip(b"\x1a")
    if b"\r" in content:
        doubled = b"\r\r\n" in content[:65536]
        content = content.replace(b"\r\r\n" if doubled else b"\r\n", b"\n")
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in content else content
    if not content.endswith(b"\n"):
        source.detected["last line"] = "has no line end"
    return content


def _count(content: bytes | memoryview, char: str) -> int:
    """As `bytes.count`, several times faster."""
    codes, step = np.frombuffer(content, np.uint8), 2**18
    return sum(int(np.count_nonzero(codes[i : i + step] == ord(char))) for i in range(0, len(codes), step))


def _is_tidy(content: bytes, dialect: Dialect) -> bool:
    marks = set(" \t\v\f\0\"'=") - {dialect.delimiter}
    return content.isascii() and not any(mark.encode() in content for mark in marks)


def _offset_of(line: int, content: bytes) -> int:
    offset = 0
    for _ in range(line - 1):
        offset = content.index(b"\n", offset) + 1
    return offset


def _plain_numbers(content: bytes, dialect: Dialect, names: list[str], source: Source) -> list[str]:
    """The number columns that Polars may parse as it reads: with commas and no quotes, a point is decimal."""
    settings = source.format
    if dialect.delimiter != "," or settings.decimal or settings.thousands or settings.missing:
        return []
    if dialect.quote and dialect.quote.encode() in content:
        return []
    rows = [cells for line, cells in dialect.rows.items() if line > dialect.header.line]
    return [
        name
        for position, name in enumerate(names)
        if source.columns.get(name) == "number"
        and all(re.fullmatch("[0-9.eE+-]*", "".join(cells[position : position + 1])) for cells in rows)
    ]


def _read_regular(
    content: bytes, dialect: Dialect, names: list[str], line_count: int, numbers: list[str]
) -> Grid | None:
    """The rows, or None unless every line and every delimiter is accounted for."""
    quoted = bool(dialect.quote) and dialect.quote.encode() in content
    if quoted and _has_padded_quotes(content, dialect):
        return None
    first_line = dialect.header.line + 1 + "".join(dialect.rows[dialect.header.line]).count("\n")
    if first_line > line_count:
        return None
    try:
        cells = pl.read_csv(
            content,
            has_header=False,
            skip_lines=first_line - 1,
            schema={str(i): pl.Float64 if name in numbers else pl.String for i, name in enumerate(names)},
            separator=dialect.delimiter,
            quote_char=dialect.quote if quoted else None,
        )
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        return _read_regular(content, dialect, names, line_count, []) if numbers else None

    lines = numbered(first_line, cells.height)
    if extra_lines := line_count - first_line + 1 - cells.height:
        breaks = _occurrences(cells, "\n")
        if breaks.sum() != extra_lines:
            return None
        lines += breaks.cum_sum() - breaks
    if cells[:, -1].has_nulls():
        body = memoryview(content)[_offset_of(first_line, content) - 1 :]
        if not _has_full_rows(body, cells, dialect.delimiter, quoted):
            return None
    cells.columns = names
    return Grid(cells, lines)


def _has_padded_quotes(content: bytes, dialect: Dialect) -> bool:
    """As in `1, "a"`, where Polars would keep the quotes."""
    quote, before = dialect.quote, re.escape(dialect.delimiter)
    return (
        re.search(f" {quote}(?<=[{before} \n] {quote})(?!{quote}[^{before}\n])".encode(), content) is not None
    )


def _has_full_rows(body: memoryview, cells: pl.DataFrame, delimiter: str, quoted: bool) -> bool:
    """Polars fills a short row with nulls without a word, so the delimiters are counted."""
    between = _count(body, delimiter) - (int(_occurrences(cells, delimiter).sum()) if quoted else 0)
    absent = cells.height * (cells.width - 1) - between
    if absent == 0:
        return True
    empty_lines = sum(len(run) - 1 for run in re.findall(rb"\n\n+", body))
    blank_rows = cells.select(pl.all_horizontal(pl.all().is_null()).sum()).item()
    return bool(empty_lines == blank_rows and absent == empty_lines * (cells.width - 1))


def _occurrences(cells: pl.DataFrame, char: str) -> pl.Series:
    counts = pl.sum_horizontal(pl.all().cast(pl.String).str.count_matches(char, literal=True))
    return cells.select(counts.cast(pl.Int64)).to_series()


def _read_irregular(content: bytes, dialect: Dialect, names: list[str], source: Source) -> Grid:
    """Rows that have values past the header's last field get a field count of -1."""
    width = len(names)
    schema = {"line": pl.Int64, "count": pl.Int32} | {str(position): pl.String for position in range(width)}
    records = islice(_records(content, dialect, source), 1, None)
    batches = [pl.DataFrame(schema=schema)]
    while batch := [
        [
            line,
            -1 if "".join(cells[width:]).strip() else len(cells),
            *cells[:width],
            *[""] * (width - len(cells)),
        ]
        for line, cells in islice(records, _BATCH_ROWS)
    ]:
        batches.append(pl.DataFrame(batch, schema=schema, orient="row"))
    rows = pl.concat(batches)
    cells = rows[:, 2:].select(pl.all().replace("", None))
    cells.columns = names
    return Grid(cells, rows["line"], field_counts=rows["count"])


def _records(content: bytes, dialect: Dialect, source: Source) -> Iterator[tuple[int, list[str]]]:
    stream = io.BytesIO(content)
    stream.seek(_offset_of(dialect.header.line, content))
    consumed: list[str] = []

    def lines() -> Iterator[str]:
        for raw in stream:
            consumed.append(raw.decode())
            yield consumed[-1]
        consumed.append("")  # Only an open quote makes the parser ask for more within a row.

    line = dialect.header.line
    try:
        for cells in split_rows(lines(), dialect.delimiter, dialect.quote):
            if len(consumed) > 1 and not _is_well_quoted(consumed, dialect):
                remedy = (
                    f'Close it, or set {source.setting}.quote = "" if the file does not quote its fields.'
                )
                if not consumed[-1]:
                    remedy += " If the file is cut short, it may still be being copied."
                raise source.refusal("a quotation mark is opened and not closed", remedy, lines=line)
            if cells:
                yield line, cells
            line += len(consumed)
            consumed.clear()
    except csv.Error:
        raise limits.long_field(line, source) from None


def _is_well_quoted(lines: list[str], dialect: Dialect) -> bool:
    try:
        list(split_rows(lines, dialect.delimiter, dialect.quote, strict=True))
    except csv.Error:
        return False
    return True


def _check_swallowed_rows(grid: Grid, dialect: Dialect, source: Source) -> None:
    """Two stray quotes in one column, such as ditto marks, make valid CSV with whole rows inside a field."""
    width = grid.cells.width
    if source.format.quote is not None or width < 2:
        return
    for position, column in enumerate(grid.cells):
        broken = column.str.contains("\n", literal=True).fill_null(False)
        marks = (
            column.filter(broken)
            .str.split("\n")
            .list.eval(pl.element().str.count_matches(dialect.delimiter, literal=True))
        )
        swallowing = (marks.list.last() == position) & (
            marks.list.sum() == (marks.list.len() - 1) * (width - 1)
        )
        if swallowing.any():
            raise source.refusal(
                "a quoted field seems to hold whole rows",
                f"Remove the stray quotation marks, or set {source.setting}.quote: "
                'to \'"\' if the field is right, or to "" if the file does not quote its fields.',
                lines=grid.lines.filter(broken).filter(swallowing),
            )
