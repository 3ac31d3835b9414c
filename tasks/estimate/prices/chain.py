"""The vintages that make up the index, and those that a change has left behind. No unit is read."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from pathlib import Path

from occasio.schemas.discovery import find_files
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.periods import CALENDARS
from occasio.schemas.settings import PriceSettings
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Catalogue, ChainLink, Vintage, load_chain
from occasio.sql.connection import Connection, reading
from occasio.tasks.input_files import Checksums


@dataclass(frozen=True)
class Chain:
    survey: Survey
    catalogue: Catalogue
    links: Mapping[int, ChainLink]
    """Every vintage of the index, superseded ones included."""

    @cached_property
    def vintages(self) -> dict[int, Vintage]:
        return {each.entry: each for each in self.catalogue.vintages}

    @cached_property
    def standing(self) -> dict[str, ChainLink]:
        """Each period's latest vintage, in period order."""
        latest = {each.draw: each.entry for each in self.catalogue.vintages}
        entries = {period: latest.get(draw.entry, -1) for period, draw in self.catalogue.draws.items()}
        return {period: self.links[entry] for period, entry in entries.items() if entry in self.links}

    def before(self, period: str) -> ChainLink | None:
        return next((link for each, link in reversed(self.standing.items()) if each < period), None)

    def ancestry(self, link: ChainLink | None) -> Iterator[ChainLink]:
        """A vintage, and then those that it was chained on to, backwards."""
        while link is not None:
            yield link
            link = None if link.follows is None else self.links[link.follows]

    def reference_periods(self, reference: str | None) -> list[str]:
        calendar = self.survey.calendar
        if reference is None or calendar.is_period(reference):
            return [reference] if reference else []
        return [
            calendar.containing(date(int(reference), month, 1)) for month in range(1, 13, calendar.months)
        ]

    def covering(self, periods: Sequence[str], anchor: ChainLink | None) -> list[ChainLink | None]:
        """The vintages behind `anchor` for all of `periods`, or none. None stands for the chain's start."""
        behind = list(self.ancestry(anchor))
        found: dict[str, ChainLink | None] = {
            link.period: link for link in behind if link.linked or not link.follows
        }
        if behind and behind[-1].linked:
            found[self.survey.calendar.shift(behind[-1].period, -1)] = None
        return [found[each] for each in periods] if all(each in found for each in periods) else []

    def anchor(self, reference: str | None, own: ChainLink | None = None) -> ChainLink | None:
        """The vintage that completes the reference, with `own` in place of its period's."""
        periods, standing = (
            self.reference_periods(reference),
            {**self.standing, **({own.period: own} if own else {})},
        )
        last = min((each for each in standing if periods and each >= periods[-1]), default=None)
        return standing[last] if last and self.covering(periods, standing[last]) else None


def open_chain(connection: Connection, survey: Survey, catalogue: Catalogue) -> Chain:
    return Chain(survey, catalogue, load_chain(connection, survey.name))


def scale_of(reference: str | None, anchor: ChainLink | None) -> str:
    """Equal for two vintages just when their levels can be compared."""
    return f"{reference} {anchor.fingerprint}" if anchor else "start"


def with_series_reference(survey: Survey, catalogue: Catalogue) -> Survey:
    """All periods share one reference. Until a revision changes it, that is the newest vintage's."""
    prices, newest = (
        survey.settings.prices,
        catalogue.vintages[-1].settings.prices if catalogue.vintages else None,
    )
    if prices is None or newest is None:
        return survey
    prices = prices.model_copy(update={"reference": newest.reference})
    return replace(survey, settings=survey.settings.model_copy(update={"prices": prices}))


def left_behind(survey: Survey, catalogue: Catalogue) -> dict[str, str]:
    """The periods whose index rests on something that has changed, each with the next vintage's reason."""
    if not catalogue.vintages or not (survey.settings.prices or catalogue.vintages[-1].settings.prices):
        return {}
    with reading(survey.store) as connection:
        chain = open_chain(connection, survey, catalogue)
    newest = catalogue.vintages[-1].settings.prices
    reference, checksums = newest.reference if newest else None, Checksums(survey)
    scale, reasons, previous = scale_of(reference, chain.anchor(reference)), {}, None
    for period, link in chain.standing.items():
        followed = None if link.follows is None else chain.links[link.follows].fingerprint
        file = weights_file(survey, chain.vintages[link.entry].settings.prices, period)
        if file is not None and checksums.of(file) != link.weights_checksum:
            reasons[period] = f"new weights for {period[:4]}"
        elif previous is not None and previous.fingerprint != followed:
            reasons[period] = f"the index for {previous.period} changed"
        elif newest is not None and link.scale != scale:
            reasons[period] = "the index is 100 at its start" if scale == "start" else f"{reference} is 100"
        previous = link
    return reasons


def period_number(survey: Survey, period: str) -> int:
    """Counts from the first period of the year 0."""
    calendar = survey.calendar
    start = calendar.first_day(period)
    return (start.year * 12 + start.month - 1) // calendar.months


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
