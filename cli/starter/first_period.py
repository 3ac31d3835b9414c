"""Which period a new survey starts at, and how often its frame is renewed."""

from dataclasses import dataclass
from datetime import UTC, datetime

from occasio.schemas.discovery import periods_in
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.periods import CALENDARS


@dataclass(frozen=True)
class Timing:
    period: str
    frequency: str
    frame_frequency: str
    is_assumed: bool
    """Nothing named a period, so it is the present one."""

    @property
    def frame_period(self) -> str:
        return _containing(self.period, self.frequency, self.frame_frequency)


def timing_of(
    file_name: str, period: str | None, frequency: str | None, frame_frequency: str | None
) -> Timing:
    """The flags come first, then the file's name. A monthly survey's frame called 2026 serves the year."""
    in_name = next(filter(_frequency_of, periods_in(file_name)), None)
    named_frequency = _frequency_of(in_name) if in_name else None
    if period is not None:
        first = _given(period, frequency)
        frequency = _frequency_of(first) or "monthly"
    elif in_name and named_frequency:
        frequency = frequency or named_frequency
        first = _containing(in_name, named_frequency, frequency)
    else:
        frequency = frequency or "monthly"
        first = CALENDARS[frequency].containing(datetime.now(UTC).date())
    months = CALENDARS[frequency].months
    if frame_frequency and CALENDARS[frame_frequency].months < months:
        remedy = "Give the survey's frequency with --frequency, or leave it out."
        raise InputError(
            Problem(
                "", f"--frame-frequency cannot be {frame_frequency} in a survey that is {frequency}", remedy
            )
        )
    if named_frequency and CALENDARS[named_frequency].months > months:
        serves_first = _containing(first, frequency, named_frequency) == in_name
        frame_frequency = frame_frequency or (named_frequency if serves_first else None)
    return Timing(first, frequency, frame_frequency or frequency, period is None and in_name is None)


def _given(period: str, frequency: str | None) -> str:
    spelled = period if _frequency_of(period) else next(periods_in(period), "")
    is_bare_year = spelled.isdigit() and spelled != period
    if is_bare_year or _frequency_of(spelled) is None or frequency not in (None, _frequency_of(spelled)):
        remedy = "Write it like 2026, 2026-Q1 or 2026-01, to suit the frequency."
        raise InputError(Problem("", f'--period cannot be "{period}"', remedy))
    return spelled


def _frequency_of(period: str) -> str | None:
    return next((name for name, calendar in CALENDARS.items() if calendar.is_period(period)), None)


def _containing(period: str, frequency: str, other: str) -> str:
    """The period of the `other` frequency in which this one starts."""
    return CALENDARS[other].containing(CALENDARS[frequency].first_day(period))
