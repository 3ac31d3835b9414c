"""One spelling for a cell, whatever the format that it came in."""

from collections.abc import Callable

import polars as pl

UNCALCULATED = "#UNCALCULATED!"
"""Stands for a formula that was saved without being calculated."""
CALCULATE = "Open the workbook in Excel or LibreOffice, have it recalculated, and save it again."

_EDGE = r"[\s\x00\x{feff}\x{200b}]"
_UNTIDY = r"^[\s\x00'=]|[\s\x00]$|[^\x01-\x0c\x0e-\x7f]|^$"


def tidy(cells: pl.DataFrame) -> pl.DataFrame:
    """Trims the text columns, composes accents and undoes guards against spreadsheets. Blank is null."""
    texts = [column for column in cells if column.dtype == pl.String]
    untidy = pl.DataFrame(texts).select(pl.all().str.contains(_UNTIDY))
    tidied = {column.name: _tidy_rows(column, rows) for column, rows in zip(texts, untidy, strict=True)}
    return pl.DataFrame([tidied.get(column.name, column) for column in cells])


def _tidy_rows(column: pl.Series, rows: pl.Series) -> pl.Series:
    if not rows.any():
        return column
    before = column.filter(rows).unique()
    after = (
        before.str.replace_all(f"^{_EDGE}+|{_EDGE}+$|\\x00", "")
        .str.normalize("NFC")
        .str.replace_many(["\xa0", "\u202f", "\r\n"], [" ", " ", "\n"])
        .str.replace(r'^="([0-9]+)"$', "${1}")
        .str.replace(r"^'('*\s*[=+\-@])", "${1}")
        .replace("", None)
    )
    return respell(column, before, after)


def respell(column: pl.Series, before: pl.Series, after: pl.Series) -> pl.Series:
    changed = before.ne_missing(after)
    return column.replace(before.filter(changed), after.filter(changed)) if changed.any() else column


def translated(text: pl.Series, meaning: Callable[[str], object], dtype: type[pl.DataType]) -> pl.Series:
    """Each cell's meaning, which is worked out once for each spelling."""
    spellings = text.drop_nulls().unique()
    meanings = pl.Series([meaning(each) for each in spellings], dtype=dtype)
    return text.replace_strict(spellings, meanings, default=None, return_dtype=dtype)


def as_text(column: pl.Series) -> pl.Series:
    """Typed values as a CSV file would spell them: 12 for 12.0, and a date without its midnight."""
    dtype = column.dtype
    if dtype == pl.String:
        return column
    if dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if dtype.is_decimal():
        return column.cast(pl.String).str.replace(r"\.0*$|(\.[0-9]*[1-9])0+$", "${1}")
    if dtype == pl.Datetime:
        return column.dt.to_string("%Y-%m-%d %H:%M:%S%.f").str.strip_suffix(" 00:00:00")
    if dtype == pl.Duration:
        return column.dt.to_string("iso")
    if dtype.is_nested() or dtype == pl.Binary:
        return pl.Series(column.name, [_spell(value) for value in column.to_list()], pl.String)
    return column.cast(pl.String)


def _spell(value: object) -> str | None:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return None if value is None else str(value)


COLUMN = pl.first()


def streamed(column: pl.Series, expression: pl.Expr) -> pl.Series:
    """The value of an expression in which `COLUMN` stands for the column."""
    query = column.to_frame("column").lazy().select(expression)
    return query.collect(engine="streaming").to_series().alias(column.name)
