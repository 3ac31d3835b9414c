"""Delimited text, parsed by Polars, with each row's line and its count of fields."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from occasio.schemas.reading import limits
from occasio.schemas.reading.header import accept_header
from occasio.schemas.reading.names import UNNAMED
from occasio.schemas.reading.plain_text.dialect import DELIMITERS, Dialect, sniff, split_rows
from occasio.schemas.reading.plain_text.encoding import in_utf8
from occasio.schemas.reading.plain_text.fixed_width import with_tabs
from occasio.schemas.reading.source import STILL_COPYING, Grid, Source, numbered
from occasio.schemas.reading.text import tidy

_USUAL_DECIMAL = {",": ".", ";": ","}


def read_delimited(content: bytes, source: Source) -> Grid:
    source.detected["format"] = "delimited text"
    content = _plain_text(content, source)
    dialect = sniff(content, source)
    if aligned := with_tabs(content, dialect, source):
        tabs = source.format.model_copy(update={"delimiter": "\t", "quote": ""})
        content, dialect = aligned, sniff(aligned, replace(source, format=tabs))
    else:
        source.detected["delimiter"] = DELIMITERS.get(dialect.delimiter, repr(dialect.delimiter))
    header = dialect.header
    names = accept_header(header, dialect.rows, source)
    limits.check_shape(
        _count("\n", content) + (not content.endswith(b"\n")) - header.line, len(names), source
    )

    last_header_line = header.line + "".join(dialect.rows[header.line]).count("\n")
    body = b"".join(content.split(b"\n", last_header_line)[last_header_line:])
    grid = _read_rows(body, last_header_line + 1, dialect, names, source)
    limits.check_fields(grid.cells, grid.lines, source)
    return replace(
        grid,
        cells=grid.cells if _is_tidy(body, dialect) else tidy(grid.cells),
        header=tuple(cell.strip() for cell in header.cells),
        headings=tuple(map(" ".join, header.headings)),
        usual_decimal=_USUAL_DECIMAL.get(dialect.delimiter),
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


def _plain_text(content: bytes, source: Source) -> bytes:
    """The file in UTF-8, with one kind of line end."""
    # Some programs give a copy its full length first, and fill it afterwards.
    if content.endswith(bytes(512)):
        raise source.damaged("file")
    content = in_utf8(content, source).rstrip(b"\x1a")
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", content[:4096])) > 40:
        raise source.refusal("the file is not a table in a known format", "Save it as CSV, Excel or Parquet.")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not content.endswith(b"\n"):
        source.detected["last line"] = "has no line end"
    return content


def _count(mark: str, content: bytes) -> int:
    """As `bytes.count`, in a sixth of its time."""
    codes, step = np.frombuffer(content, np.uint8), 2**18
    return sum(int(np.count_nonzero(codes[at : at + step] == ord(mark))) for at in range(0, len(codes), step))


def _is_tidy(content: bytes, dialect: Dialect) -> bool:
    marks = set(" \t\v\f\0\"'=") - {dialect.delimiter}
    return content.isascii() and not any(mark.encode() in content for mark in marks)


def _read_rows(body: bytes, first_line: int, dialect: Dialect, names: list[str], source: Source) -> Grid:
    """The rows under the header."""
    quote = dialect.quote if dialect.quote.encode() in body else ""
    rows = _row_texts(body, first_line, quote) if quote else None
    if rows is not None and not rows["text"].str.contains(_standard_row(dialect)).all():
        body = _with_standard_quotes(body, first_line, dialect, source)
        rows = _row_texts(body, first_line, quote)
    with source.parsing("file"):
        # Polars takes the number of columns from the first line, which is therefore a full one.
        cells = pl.read_csv(
            dialect.delimiter.join(map(str, range(len(names)))).encode() + b"\n" + body,
            separator=dialect.delimiter,
            quote_char=quote or None,
            infer_schema=False,
            truncate_ragged_lines=True,
        )
    cells.columns = names
    lines = numbered(first_line, cells.height) if rows is None else rows["line"]
    if len(lines) != cells.height:
        raise source.damaged("file")
    grid = Grid(cells, lines)
    if rows is not None and rows["text"].str.contains("\n", literal=True).any():
        _check_swallowed_rows(grid, dialect, source)
    # Polars fills or cuts a ragged row without a word. If none is short, one total shows that none is long.
    delimiters = _count(dialect.delimiter, body)
    if not cells[:, -1].has_nulls() and delimiters == cells.height * (cells.width - 1):
        return grid
    texts = (_row_texts(body, first_line, quote) if rows is None else rows)["text"]
    return replace(grid, field_counts=_field_counts(texts, cells, dialect.delimiter, quote))


def _field_counts(texts: pl.Series, cells: pl.DataFrame, delimiter: str, quote: str) -> pl.Series:
    """How many fields each row has, or -1 if it has values past the header's last field."""
    in_cells = pl.sum_horizontal(pl.all().str.count_matches(delimiter, literal=True))
    quoted = cells.select(in_cells).to_series() if quote else 0

    def fields_in(rows: pl.Series) -> pl.Series:
        return rows.str.count_matches(delimiter, literal=True).cast(pl.Int64) + 1 - quoted

    filled = fields_in(texts.str.strip_chars_end(f"{delimiter}{quote} \t"))
    return fields_in(texts).set(filled > cells.width, -1)


def _row_texts(body: bytes, first_line: int, quote: str) -> pl.DataFrame:
    """Each row's first `line` and its `text`, which goes on to the next line while a quote is open."""
    lines = pl.read_lines(body, name="text").with_columns(line=pl.int_range(pl.len()) + first_line)
    if not quote:
        return lines
    ends_open = lines["text"].str.count_matches(quote, literal=True).cum_sum() % 2 == 1
    if not ends_open.any():
        return lines
    row = (~ends_open.shift(fill_value=False)).cum_sum().alias("row")
    return lines.group_by(row, maintain_order=True).agg(pl.col("text").str.join("\n"), pl.col("line").first())


def _standard_row(dialect: Dialect) -> str:
    """The pattern of a row whose quotes are as RFC 4180 has them, which Polars relies on."""
    quote, delimiter = dialect.quote, rf"\x{ord(dialect.delimiter):02x}"
    field = rf"(?:{quote}(?:[^{quote}]|{quote}{quote})*{quote}|[^{quote}{delimiter}]*)"
    return rf"^{field}(?:{delimiter}{field})*$"


def _with_standard_quotes(body: bytes, first_line: int, dialect: Dialect, source: Source) -> bytes:
    """The same rows on the same lines, with the likes of `5" pipe` and `1, "a"` quoted properly."""
    consumed: list[str] = []

    def lines() -> Iterator[str]:
        for raw in io.BytesIO(body):
            consumed.append(raw.decode())
            yield consumed[-1]
        consumed.append("")  # Only an open quote makes the parser ask for more within a row.

    line, text = first_line, io.StringIO()
    writer = csv.writer(text, delimiter=dialect.delimiter, quotechar=dialect.quote, lineterminator="\n")
    try:
        for cells in split_rows(lines(), dialect.delimiter, dialect.quote):
            if len(consumed) > 1 and not _is_well_quoted(consumed, dialect):
                remedy = (
                    f'Close it, or set {source.setting}.quote = "" if the file does not quote its fields.'
                )
                if not consumed[-1]:
                    remedy += " If the file is cut short, it may still be being copied."
                raise source.refusal("a quotation mark is opened and not closed", remedy, lines=line)
            writer.writerow(cells)
            line += len(consumed)
            consumed.clear()
    except csv.Error:
        raise limits.long_field(line, source) from None
    return text.getvalue().encode()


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
