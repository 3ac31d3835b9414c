"""Parquet, SAS, Stata and SPSS: formats whose columns have names and types."""

import io
from functools import partial
from importlib.util import find_spec

import polars as pl

from occasio.schemas.reading import limits
from occasio.schemas.reading.isolation import isolated
from occasio.schemas.reading.names import name_columns
from occasio.schemas.reading.plain_text.encoding import in_utf8
from occasio.schemas.reading.source import Grid, Source, numbered
from occasio.schemas.reading.text import as_text, tidy

STATISTICAL = {"sas7bdat": "SAS", "xpt": "SAS transport", "dta": "Stata", "sav": "SPSS", "zsav": "SPSS"}
_UNICODE_STATA = tuple(b"<stata_dta><header><release>%d" % release for release in range(118, 122))


def read_parquet(content: bytes, source: Source) -> Grid:
    import pyarrow as pa
    import pyarrow.parquet as pq

    source.detected["format"] = "Parquet"
    with source.parsing("Parquet file"):
        metadata = pq.read_metadata(pa.BufferReader(content))
        groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
        rows = max(metadata.num_rows, sum(group.num_rows for group in groups))
        limits.check_shape(rows, metadata.num_columns, source)
        limits.check_unpacked_size(sum(group.total_byte_size for group in groups), source)
        cells = pl.read_parquet(io.BytesIO(content))
        if cells.height != metadata.num_rows:
            raise source.damaged("Parquet file")
        return _grid(cells, source)


def read_data_frame(cells: pl.DataFrame, source: Source) -> Grid:
    return _grid(cells.clone(), source)


def read_statistical(content: bytes, extension: str, source: Source) -> Grid:
    source.detected["format"] = STATISTICAL[extension]
    if find_spec("polars_readstat") is None:
        cause = f"{STATISTICAL[extension]} files need the package polars-readstat, which this machine lacks"
        raise source.refusal(cause, "Export the file as CSV or Parquet.")
    return isolated(partial(parse_statistical, extension), content, source, len(content))


def parse_statistical(extension: str, content: bytes, source: Source) -> Grid:
    from polars_readstat import scan_readstat

    what = f"{STATISTICAL[extension]} file"
    with source.parsing(what):
        if not _is_whole(extension, content):
            raise source.damaged(what)
        scan = scan_readstat(f"table.{extension}", data=content, preserve_order=True)
        limits.check_shape(0, len(scan.collect_schema()), source)
        cells = scan.collect()
        limits.check_shape(cells.height, cells.width, source)
        if extension == "dta" and not content.startswith(_UNICODE_STATA):
            cells = _with_whole_text(cells, content, source)
        return _grid(cells, source)


def _with_whole_text(cells: pl.DataFrame, content: bytes, source: Source) -> pl.DataFrame:
    """The cells with their text from pyreadstat. Before Stata 14, polars-readstat cuts accented text."""
    import pyreadstat

    names = [column.name for column in cells if column.dtype == pl.String]
    if not names or cells.is_empty():
        return cells
    # Latin-1 leaves each byte as it is, and the file does not say what its code page is.
    texts, _ = pyreadstat.read_dta(
        io.BytesIO(content), usecols=names, encoding="latin1", output_format="dict"
    )
    joined = "\x1f".join(value or "" for name in names for value in texts[name])
    values = pl.Series(in_utf8(joined.encode("latin1"), source).decode().split("\x1f"))
    return cells.with_columns(
        values.slice(place * cells.height, cells.height).alias(name) for place, name in enumerate(names)
    )


def _is_whole(extension: str, content: bytes) -> bool:
    if extension == "xpt":
        return len(content) % 80 == 0 and _ends_with_a_whole_row(content)
    return not content.startswith(b"<stata_dta>") or b"</stata_dta>" in content[-64:]


def _ends_with_a_whole_row(transport: bytes) -> bool:
    """A SAS transport file has no row count, but only spaces may follow its last row."""
    import pyreadstat

    _, layout = pyreadstat.read_xport(
        io.BytesIO(transport), metadataonly=True, encoding="latin1", output_format="dict"
    )
    rows = transport[transport.index(b"HEADER RECORD*******OBS") + 80 :]
    return not rows[len(rows) - len(rows) % sum(layout.variable_storage_width.values()) :].strip(b" \0")


def _grid(cells: pl.DataFrame, source: Source) -> Grid:
    names = name_columns(cells.columns, source)
    cells.columns = names
    lines = numbered(1, cells.height)
    # Numbers stay numbers: they need no parsing, and a float's precision tells whether an id is exact.
    cells = pl.DataFrame([column if column.dtype.is_numeric() else as_text(column) for column in cells])
    limits.check_fields(cells, lines, source)
    return Grid(tidy(cells), lines, usual_decimal=".")
