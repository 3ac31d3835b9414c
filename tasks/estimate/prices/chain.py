"""The vintages that make up a price index, and what each takes from the others. No unit is read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from occasio.schemas.discovery import find_files
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.periods import CALENDARS
from occasio.schemas.settings import PriceSettings
from occasio.schemas.settings.prices import prices_of
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import ChainLink, Draw, Vintage
from occasio.sql.history import History
from occasio.tasks.input_files import Checksums

_START = "start"


@dataclass(frozen=True)
class ChainInputs:
    """What a vintage of the index takes from outside its own period's responses."""

    weights_checksum: str | None
    follows: tuple[str, str] | None
    """The period and the fingerprint of the link before."""
    scale: str
    reference: str | None

    def change_from(self, recorded: "ChainInputs", period: str) -> str | None:
        # Weights whose file has been put away stand as they were stored.
        if self.weights_checksum not in (None, recorded.weights_checksum):
            return f"new weights for {period[:4]}"
        if self.follows and self.follows != recorded.follows:
            return f"the index for {self.follows[0]} changed"
        if self.scale != recorded.scale:
            return "the index is 100 at its start" if self.scale == _START else f"{self.reference} is 100"
        return None


@dataclass(frozen=True)
class Chain:
    survey: Survey
    history: History

    @property
    def prices(self) -> PriceSettings:
        return prices_of(self.survey.settings.prices)

    @cached_property
    def standing(self) -> dict[str, ChainLink]:
        """Each period's latest vintage, in period order."""
        latest, links = self.history.latest_vintages, self.history.chain_links
        return {period: links[each.entry] for period, each in latest.items() if each.entry in links}

    def current_inputs(self, draw: Draw) -> ChainInputs | None:
        """None for a survey that has no price index."""
        if self.survey.settings.prices is None:
            return None
        reference, previous = self.prices.reference, self.before(draw.period)
        file = weights_file(self.survey, self.prices, draw.period)
        return ChainInputs(
            None if file is None else Checksums.shared(self.survey, self.history).of(file),
            (previous.period, previous.fingerprint) if previous else None,
            scale_of(reference, self.anchor(reference)),
            reference,
        )

    def recorded_inputs(self, vintage: Vintage) -> ChainInputs | None:
        if vintage.settings.prices is None:
            return None
        link = self.history.chain_links[vintage.entry]
        previous = self.history.chain_links.get(link.follows or 0)
        follows = (previous.period, previous.fingerprint) if previous else None
        return ChainInputs(link.weights_checksum, follows, link.scale, self.prices.reference)

    def before(self, period: str) -> ChainLink | None:
        return next((link for each, link in reversed(self.standing.items()) if each < period), None)

    def ancestry(self, link: ChainLink | None) -> Iterator[ChainLink]:
        """A vintage, and then those that it was chained on to, backwards."""
        while link is not None:
            yield link
            link = None if link.follows is None else self.history.chain_links[link.follows]

    def reference_periods(self, reference: str | None) -> list[str]:
        return self.survey.calendar.within(reference) if reference else []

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
        periods = self.reference_periods(reference)
        standing = {**self.standing, own.period: own} if own else self.standing
        last = min((each for each in standing if periods and each >= periods[-1]), default=None)
        return standing[last] if last and self.covering(periods, standing[last]) else None


def scale_of(reference: str | None, anchor: ChainLink | None) -> str:
    """Equal for two vintages just when their levels can be compared."""
    return f"{reference} {anchor.fingerprint}" if anchor else _START


def with_series_reference(survey: Survey, history: History) -> Survey:
    """All periods share one reference. Until a revision changes it, that is the newest vintage's."""
    newest = history.vintages[-1].settings.prices if history.vintages else None
    if (prices := survey.settings.prices) is None or newest is None:
        return survey
    prices = prices.model_copy(update={"reference": newest.reference})
    return replace(survey, settings=survey.settings.model_copy(update={"prices": prices}))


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
    if len(files := list(found.files.values())) > 1:
        remedy = "Weights are renewed once a year: keep one file."
        raise InputError(Problem(survey.shown(files[0]), f"{year} also has {survey.shown(files[1])}", remedy))
    return files[0] if files else None
