"""Periods, spelled `2026`, `2026-Q1` or `2026-01`. Those of one frequency sort as text."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta


@dataclass(frozen=True)
class Calendar:
    """The periods of one frequency."""

    months: int
    pattern: str
    spelling: str

    def is_period(self, text: str) -> bool:
        return re.fullmatch(self.pattern, text, re.ASCII) is not None

    @property
    def example(self) -> str:
        return self.containing(date(2026, 1, 1))

    def containing(self, day: date) -> str:
        return self.spelling.format(year=day.year, part=(day.month - 1) // self.months + 1)

    def first_day(self, period: str) -> date:
        part = int(period[5:].lstrip("Q") or 1)
        return date(int(period[:4]), (part - 1) * self.months + 1, 1)

    def last_day(self, period: str) -> date:
        return self.first_day(self.shift(period, 1)) - timedelta(days=1)

    def place_in_year(self, period: str) -> int:
        """From 1."""
        return self.last_day(period).month // self.months

    def number(self, period: str) -> int:
        """Consecutive periods have consecutive numbers. A longer period has that of its first."""
        start = calendar_of(period).first_day(period)
        return (start.year * 12 + start.month - 1) // self.months

    def between(self, first: str, last: str) -> list[str]:
        """Both ends included."""
        return [self.shift(first, steps) for steps in range(self.number(last) - self.number(first) + 1)]

    def shift(self, period: str, steps: int) -> str:
        start = self.first_day(period)
        year, month = divmod(start.year * 12 + start.month - 1 + steps * self.months, 12)
        return self.containing(date(year, month + 1, 1))

    def holding(self, period: str) -> str:
        """The period of this calendar in which a period of any calendar begins: `2026` for `2026-05`."""
        return self.containing(calendar_of(period).first_day(period))

    def within(self, period: str) -> list[str]:
        """The periods of this calendar that make up one of the same length or longer."""
        first, count = self.holding(period), calendar_of(period).months // self.months
        return [self.shift(first, steps) for steps in range(count)]


_YEAR = r"[12]\d{3}"
CALENDARS = {
    "annual": Calendar(12, _YEAR, "{year}"),
    "quarterly": Calendar(3, _YEAR + "-Q[1-4]", "{year}-Q{part}"),
    "monthly": Calendar(1, _YEAR + "-(0[1-9]|1[0-2])", "{year}-{part:02}"),
}


def calendar_of(period: str) -> Calendar:
    return CALENDARS["annual" if len(period) == 4 else "quarterly" if "Q" in period else "monthly"]


_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_RECENT_YEAR = r"(?<!\d)(?P<year>(?:19|20)\d\d)"
# The endings keep out words such as "market" and "decisions".
_MONTH_ENDING = "r?uar[yi]?|ch|t?s|il|[eiyt]|usti?|t?ember|ober"
_MONTH_NAME = rf"(?<![a-z])(?P<name>{'|'.join(_MONTHS)})(?:{_MONTH_ENDING})?(?![a-z])"
_SPELLINGS = (
    rf"{_RECENT_YEAR}[\W_]*[qk](?P<quarter>[1-4])(?!\d)",
    rf"[qk](?P<quarter>[1-4])[\W_]*{_RECENT_YEAR}",
    rf"{_RECENT_YEAR}[\W_]?m?(?P<month>\d\d?)(?:\d\d)?(?!\d)",
    rf"(?<!\d)(?P<month>\d\d?)[\W_]{_RECENT_YEAR}",
    rf"{_RECENT_YEAR}[\W_]*{_MONTH_NAME}",
    rf"{_MONTH_NAME}[\W_]*{_RECENT_YEAR}",
    rf"{_RECENT_YEAR}(?!\d)",
)


def periods_in(text: str, *, is_whole: bool = False) -> Iterator[str]:
    """The periods that a part of the text may spell, or all of it, with the most exact first."""
    for spelling in _SPELLINGS:
        if match := (re.fullmatch if is_whole else re.search)(spelling, text.lower()):
            found = match.groupdict()
            if "quarter" in found:
                yield f"{found['year']}-Q{found['quarter']}"
            elif "name" in found:
                yield f"{found['year']}-{_MONTHS.index(found['name']) + 1:02d}"
            elif "month" not in found:
                yield found["year"]
            elif 1 <= int(found["month"]) <= 12:
                yield f"{found['year']}-{int(found['month']):02d}"
