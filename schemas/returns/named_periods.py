"""The period that a row says it is for."""

import re
from datetime import date

import polars as pl

from occasio.schemas.periods import CALENDARS, calendar_of
from occasio.schemas.reading.dates import ORDERS, full_year, month_number, parse_date

_YEAR = r"(?P<year>(?:19|20)\d\d)"
_SPELLINGS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        _YEAR,
        rf"{_YEAR}[-/._ ]?m?(?P<month>\d\d?)",
        rf"(?P<month>\d\d?)[-/. ]{_YEAR}",
        rf"{_YEAR}[-/. ]?(?P<month>[a-z]{{3,9}})",
        r"(?P<month>[a-z]{3,9})[-/.,' ]*(?P<year>(?:19|20)?\d\d)",
        rf"{_YEAR}[-/._ ]?[qk](?P<quarter>[1-4])",
        rf"[qk](?P<quarter>[1-4])[-/. ]*{_YEAR}",
    )
]


def periods_named(text: str) -> list[str]:
    """The years, quarters or months that a text may mean: none, or two for a date such as 01/02/2026."""
    for spelling in _SPELLINGS:
        if found := spelling.fullmatch(text.strip().lower()):
            parts = found.groupdict()
            year, month = full_year(parts["year"]), parts.get("month")
            if month is None:
                return [f"{year}-Q{parts['quarter']}" if "quarter" in parts else str(year)]
            number = int(month) if month.isdecimal() else month_number(month) or 0
            return [f"{year}-{number:02}"] if 1 <= number <= 12 else []
    days = (parse_date(text, order) for order in ORDERS)
    return [CALENDARS["monthly"].containing(day) for day in days if day and 1900 <= day.year < 2100]


def days_of(period: str) -> tuple[date, date]:
    """The first and the last."""
    return calendar_of(period).first_day(period), calendar_of(period).last_day(period)


def other_periods(column: pl.Series, period: str) -> pl.Series:
    """For each row, the period that it names if that shares no day with `period`; "" if it names none."""
    first, last = days_of(period)

    def other(text: str) -> str | None:
        named = periods_named(text)
        if any(start <= last and end >= first for start, end in map(days_of, named)):
            return None
        return named[0] if named else ""

    spellings = column.drop_nulls().unique()
    others = pl.Series([other(each) for each in spellings], dtype=pl.String)
    return column.replace_strict(spellings, others, default=None, return_dtype=pl.String)
