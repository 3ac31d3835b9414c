"""Dates as people and programs write them. Only the likes of 01/02/2026 can be read in two ways."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta

import polars as pl

from occasio.schemas.reading.source import Grid, Source
from occasio.schemas.reading.text import as_text, translated
from occasio.schemas.reading.words import is_missing

DAY_FIRST, MONTH_FIRST = ORDERS = ("day-first", "month-first")
_MONTHS = "january february march april may june july august september october november december"
_TIME = re.compile(r"[ t:,]+\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|[+-]\d\d:?\d\d)?$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]? ")
_SPREADSHEET_EPOCH = date(1899, 12, 30)
_SPREADSHEET_DAYS = range(32_874, 73_051)
"""From 1990 to 2099: a date that has lost its format shows as its count of days."""


def _month_number(word: str) -> int | None:
    """Of a month's English name, or its first three letters or more."""
    found = (n for n, name in enumerate(_MONTHS.split(), start=1) if len(word) > 2 and name.startswith(word))
    return next(found, None)


def parse_date(text: str, order: str) -> date | None:
    """None if the text is no date. The `order` matters only where the month is a number and the year last."""
    text = _WEEKDAY.sub("", _TIME.sub("", text.strip().lower()))
    if re.fullmatch(r"\d{5}(?:[.,]\d+)?", text, re.ASCII) and int(text[:5]) in _SPREADSHEET_DAYS:
        return _SPREADSHEET_EPOCH + timedelta(days=int(text[:5]))
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text))
    parts = re.findall(r"[0-9]+|[^\s0-9./,-]+", text)
    if len(parts) != 3:
        return None
    if len(parts[0]) == 4 and parts[0].isdecimal():
        year, month, day = parts
    elif parts[0].isalpha() or (order == MONTH_FIRST and parts[1].isdecimal()):
        month, day, year = parts
    else:
        day, month, year = parts
    with suppress(ValueError, OverflowError):
        if len(year) in (2, 4):
            # A year of two digits is from 1970 to 2069.
            full_year = int(year) if len(year) == 4 else 1970 + (int(year) - 70) % 100
            return date(full_year, _month_number(month) or int(month), int(day))
    return None


def possible_dates(text: str, orders: Sequence[str] = ORDERS) -> list[date]:
    """None, one, or two for the likes of 01/02/2026."""
    return list(dict.fromkeys(filter(None, (parse_date(text, order) for order in orders))))


def read_dates(name: str, grid: Grid, source: Source) -> tuple[pl.Series, pl.Series]:
    """The values, and which rows could not be read."""
    text, order = as_text(grid.cells[name]), source.format.dates or _order_shown(grid, source)
    text = text.set(is_missing(text, source.format), None)
    if order is None:
        cause = f"{name} could have either its day or its month first"
        remedy = f'Write it like 2026-02-01, or set {source.setting}.dates to "day-first" or "month-first".'
        is_ambiguous = translated(text, lambda each: len(possible_dates(each)) > 1, pl.Boolean)
        source.refuse_rows(is_ambiguous, text, grid, cause, remedy)
    orders = [order] if order else ORDERS
    values = translated(text, lambda each: next(iter(possible_dates(each, orders)), None), pl.Date)
    return values, values.is_null() & text.is_not_null()


def _order_shown(grid: Grid, source: Source) -> str | None:
    """The one order that reads dates which the other cannot, in any of the wanted columns."""
    columns = (as_text(column) for column in grid.cells if source.columns.get(column.name) == "date")
    spellings = {each for column in columns for each in column.drop_nulls().unique()}
    fitting = [[order for order in ORDERS if parse_date(each, order)] for each in spellings]
    proven = {orders[0] for orders in fitting if len(orders) == 1}
    # Nobody who writes points between the numbers puts the month first.
    if not proven and any(re.match(r"\d\d?\. ?\d\d?\.", each) for each in spellings):
        proven = {DAY_FIRST}
    if len(proven) != 1:
        return None
    source.detected["dates"] = min(proven)
    return min(proven)
