"""What the calendar gives each period: its leap day, and its days of the week under a country's holidays."""

from collections.abc import Container, Sequence
from datetime import date, timedelta
from functools import cache

import numpy as np

from occasio.methods.arrays import Floats
from occasio.schemas.periods import calendar_of

_SUNDAY = 6
_USUAL_YEARS = range(2000, 2028)
"""Days of the week repeat after 28 years."""


def holidays_of(code: str) -> Container[date]:
    """The public holidays of a country such as "SE", or of a part such as "DE-BY". Raises `KeyError`."""
    import holidays

    country, _, part = code.partition("-")
    try:
        return holidays.country_holidays(country, part or None)
    except (NotImplementedError, AttributeError, TypeError):
        raise KeyError(code) from None


def leap_factors(periods: Sequence[str]) -> Floats:
    """Each period's length over its mean length."""
    months = calendar_of(periods[0]).months
    usual = 28.25 if months == 1 else 90.25
    has_february = np.array([period[5:] in ("02", "Q1") for period in periods])
    is_leap = np.array([int(period[:4]) % 4 == 0 for period in periods])
    return np.where(has_february, (usual - 0.25 + is_leap) / usual, 1.0)


@cache
def weekday_contrasts(code: str, period: str) -> Floats:
    """How many more Mondays to Saturdays than Sundays a period has, less what is usual at its time of year.

    A holiday counts as a Sunday.
    """
    days = _days(code, period) - np.mean(
        [_days(code, f"{year}{period[4:]}") for year in _USUAL_YEARS], axis=0
    )
    return np.asarray(days[:_SUNDAY] - days[_SUNDAY])


@cache
def _days(code: str, period: str) -> Floats:
    calendar, free = calendar_of(period), holidays_of(code)
    first, last = calendar.first_day(period), calendar.last_day(period)
    days = (first + timedelta(step) for step in range((last - first).days + 1))
    return np.bincount([_SUNDAY if day in free else day.weekday() for day in days], minlength=7).astype(float)
