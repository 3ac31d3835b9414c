"""The answers of a year before a window's occasions, which help to impute a seasonal variable."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

from occasio.schemas.periods import Calendar
from occasio.sql.catalogue import Catalogue, Vintage
from occasio.sql.connection import Connection
from occasio.sql.responses import load_answers
from occasio.sql.successions import renaming
from occasio.tasks.estimate.window import Window, YearBefore


def with_year_before(
    connection: Connection,
    catalogue: Catalogue,
    calendar: Calendar,
    windows: Sequence[Window],
    rests_on: Sequence[Sequence[Vintage]],
) -> Iterator[Window]:
    """Each window, with the answers behind the vintage of a year before among those that it rests on.

    The windows come as `load_windows` gives them: the latest first, and all under its keys.
    """
    last = windows[0].surveyed[-1].draw

    @cache
    def load(entry: int) -> YearBefore:
        responses = catalogue.response_set(entry)
        draw, answers = catalogue.draw(responses.draw), load_answers(connection, responses)
        return YearBefore(draw.period, renaming(connection, catalogue, draw, last).answers(answers))

    def a_year_before(period: str) -> str | None:
        return calendar.shift(period, -12 // calendar.months) if calendar.months < 12 else None

    for window, earlier in zip(windows, rests_on, strict=True):
        entries = {
            catalogue.draw(catalogue.response_set(entry).draw).period: entry
            for vintage in earlier
            if vintage.period == a_year_before(window.surveyed[-1].draw.period)
            for entry in vintage.responses
        }
        found = (entries.get(a_year_before(each.draw.period) or "") for each in window.surveyed)
        surveyed = [
            replace(each, year_before=None if entry is None else load(entry))
            for each, entry in zip(window.surveyed, found, strict=True)
        ]
        yield replace(window, surveyed=surveyed)
