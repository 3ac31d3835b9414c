"""The period that a row says it is for."""

from datetime import date

import polars as pl

from occasio.schemas.periods import CALENDARS, calendar_of, periods_in
from occasio.schemas.reading.dates import possible_dates
from occasio.schemas.reading.text import translated


def periods_named(text: str) -> list[str]:
    """The years, quarters or months that a text may mean: none, or two for a date such as 01/02/2026."""
    # A spreadsheet shows a month as Jan-26.
    days = possible_dates(text) or possible_dates("1 " + text.replace("'", " ") if text[:1].isalpha() else "")
    months = [CALENDARS["monthly"].containing(day) for day in days if 1900 <= day.year < 2100]
    return list(periods_in(text.strip(), is_whole=True)) or months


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

    return translated(column, other, pl.String)
