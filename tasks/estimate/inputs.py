"""The earlier vintages whose levels a period's figures rest on, and whether they still stand."""

from dataclasses import dataclass

from occasio.schemas.periods import Calendar
from occasio.schemas.settings import Settings
from occasio.sql.catalogue import Catalogue, Draw, Vintage


@dataclass(frozen=True)
class ComparisonPeriods:
    """The periods that a period's figures reach back to."""

    previous: str | None
    year_before: str | None
    spans: dict[str, list[str]]
    """For the "quarter" and the "year" that the period ends, all their periods."""
    skips: bool
    """Periods were left out between `previous` and this one."""

    @property
    def periods(self) -> set[str | None]:
        return {self.previous, self.year_before, *(period for span in self.spans.values() for period in span)}


def comparison_periods(calendar: Calendar, catalogue: Catalogue, draw: Draw) -> ComparisonPeriods:
    previous = None if draw.previous_draw is None else catalogue.draw(draw.previous_draw).period
    last_month = calendar.last_day(draw.period).month
    spans = {
        name: [calendar.shift(draw.period, -steps) for steps in range(months // calendar.months)]
        for name, months in (("quarter", 3), ("year", 12))
        if months > calendar.months and last_month % months == 0
    }
    year_before = calendar.shift(draw.period, -12 // calendar.months) if calendar.months < 12 else None
    return ComparisonPeriods(
        previous, year_before, spans, previous not in (None, calendar.shift(draw.period, -1))
    )


def rests_on(settings: Settings, calendar: Calendar, catalogue: Catalogue, draw: Draw) -> list[Vintage]:
    """The standing vintages within the period's reach, oldest first. A price index keeps its own chain."""
    if not settings.estimates.names:
        return []
    wanted = comparison_periods(calendar, catalogue, draw).periods - {draw.period}
    if settings.estimates.relatives == "previous-period":
        wanted |= {calendar.shift(draw.period, -steps) for steps in range(1, 12 // calendar.months + 1)}
    found = {period: catalogue.vintage_of(each) for period, each in catalogue.draws.items()}
    # However long a gap, a chain must not start again after it, nor a correction stop at it.
    wanted.add(max((p for p, vintage in found.items() if vintage and p < draw.period), default=None))
    return [vintage for period, vintage in found.items() if vintage and period in wanted]


def recorded(catalogue: Catalogue, vintage: Vintage) -> list[Vintage]:
    return [each for each in catalogue.vintages if each.entry in vintage.rests_on]


def revised_since(vintage: Vintage, catalogue: Catalogue, standing: list[Vintage]) -> list[str]:
    """The periods whose levels are no longer those that the vintage used."""
    if vintage.fingerprint is None:
        # The first method used no other period's levels.
        return []
    then, now = (
        {(v.period, v.fingerprint or v.entry) for v in side}
        for side in (recorded(catalogue, vintage), standing)
    )
    return sorted({period for period, _ in then ^ now})
