"""Where each period's figures stand: in need of review, ready to approve, or published."""

from dataclasses import dataclass

from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Catalogue, Vintage, load_doubts
from occasio.sql.connection import reading


@dataclass(frozen=True)
class Review:
    """A period whose latest vintage is in doubt, and not approved."""

    vintage: Vintage
    doubts: list[str]
    opened_by: int
    """The entry of the vintage since which the period has been in doubt. Late returns do not move it."""

    @property
    def period(self) -> str:
        return self.vintage.period


def latest_vintages(catalogue: Catalogue) -> dict[str, Vintage]:
    """The latest vintage of each period that has one, in period order."""
    latest = (catalogue.vintage_of(draw) for draw in catalogue.draws.values())
    return {vintage.period: vintage for vintage in latest if vintage}


def approved_vintages(catalogue: Catalogue) -> dict[str, Vintage]:
    """The vintage that was approved last for each period, in period order. It outlasts a redraw."""
    approved = {approval.vintage for approval in catalogue.approvals}
    return dict(sorted({each.period: each for each in catalogue.vintages if each.entry in approved}.items()))


def is_chained(vintage: Vintage) -> bool:
    """Its level is a product of links, so a slip in any earlier period is in it in full."""
    return vintage.settings.prices is not None or vintage.settings.estimates.relatives == "previous-period"


def open_reviews(survey: Survey, catalogue: Catalogue) -> dict[str, Review]:
    """By period, in order. A correction or a decision closes one with a new vintage, as an approval does."""
    if not catalogue.vintages:
        return {}
    with reading(survey.store) as connection:
        doubts = load_doubts(connection, survey.name)
    unsettled = doubts.keys() - {approval.vintage for approval in catalogue.approvals}
    opened_by: dict[str, int] = {}
    for vintage in catalogue.vintages:
        if vintage.entry in unsettled:
            opened_by.setdefault(vintage.period, vintage.entry)
        else:
            opened_by.pop(vintage.period, None)
    return {
        period: Review(vintage, doubts[vintage.entry], opened_by[period])
        for period, vintage in latest_vintages(catalogue).items()
        if vintage.entry in unsettled
    }
