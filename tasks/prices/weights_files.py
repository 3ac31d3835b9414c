"""Finding a year's weights file."""

from pathlib import Path

from occasio.schemas.discovery import find_files
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.periods import CALENDARS
from occasio.schemas.settings import PriceSettings
from occasio.schemas.survey import Survey


def weights_file(survey: Survey, prices: PriceSettings | None, period: str) -> Path | None:
    """The file that is named for the period's year, or for a period of that year."""
    if prices is None or prices.weights is None:
        return None
    year, calendars = period[:4], (CALENDARS["annual"], survey.calendar)

    def in_year(name: str) -> bool:
        return name.startswith(year) and any(each.is_period(name) for each in calendars)

    found = find_files(survey.folder, prices.weights, in_year)
    if found.conflicts:
        raise InputError(*found.conflicts.values())
    if not found.files:
        return None
    first, *others = found.files.values()
    if others:
        cause = f"{year} also has {survey.shown(others[0])}"
        raise InputError(
            Problem(survey.shown(first), cause, "Weights are renewed once a year: keep one file.")
        )
    return first
