"""Deciding on a period's next vintage, and storing it together with the responses behind it."""

from dataclasses import dataclass

import polars as pl

from occasio.schemas.findings import Finding
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Catalogue, Draw, ResponseSet, Vintage
from occasio.sql.ledger import Tables, append
from occasio.tasks.collect.collecting import Collected
from occasio.tasks.collect.usable_responses import as_published, basis_of, estimated_otherwise
from occasio.tasks.draw.drawing import provenance
from occasio.tasks.estimate.estimating import estimate_period


@dataclass(frozen=True)
class NewVintage:
    number: int
    tables: Tables
    findings: list[Finding]


def estimate(
    survey: Survey, catalogue: Catalogue, draw: Draw, collected: Collected | None, revise: bool = False
) -> NewVintage | None:
    """The period's next vintage; None if it has to wait, or if the last one still holds."""
    last = catalogue.vintage_of(draw)
    survey = survey if revise else as_published(survey, last)
    settings = survey.settings
    if collected is not None:
        catalogue = collected.added_to(catalogue)
    basis = basis_of(catalogue, draw, settings.estimates.window, settings.responses.minimum_rate)
    entries = [each.entry for each in basis]
    new_settings = revise and last is not None and estimated_otherwise(last.settings, settings)
    if not basis or (last and last.responses == entries and not new_settings):
        return None
    pending = {collected.heading.entry: collected.answers} if collected and not collected.repeated else {}
    estimated = estimate_period(survey, catalogue, basis, pending)
    number = 1 + sum(each.period == draw.period for each in catalogue.vintages)
    heading = {
        "draw": draw.entry,
        "vintage": number,
        "reason": "the settings changed" if new_settings else _reason(catalogue, last, basis, number),
        "settings": settings.for_the_record(),
        "samples": [each.sample for each in basis],
        "responses": entries,
    }
    tables = {
        "vintage": pl.DataFrame([heading]),
        **estimated.tables(),
        **provenance(None, estimated.findings),
    }
    return NewVintage(number, tables, estimated.findings)


def store_estimates(
    survey: Survey, catalogue: Catalogue, draw: Draw, collected: Collected | None, vintage: NewVintage | None
) -> list[Finding]:
    """Store the responses and the vintage in one transaction, and return what was found on the way."""
    entries: dict[str, Tables] = {}
    if collected is not None:
        entries["responses"] = collected.tables()
    if vintage is not None:
        entries["vintage"] = vintage.tables
    append(survey.store, survey.name, draw.period, entries, after=catalogue.last_entry)
    return [*(collected.findings if collected else ()), *(vintage.findings if vintage else ())]


def _reason(catalogue: Catalogue, last: Vintage | None, basis: list[ResponseSet], number: int) -> str:
    if last is None:
        return "first estimate" if number == 1 else "the sample was drawn again"
    if last.samples[-1] != basis[-1].sample:
        return "the sample was topped up"
    changed = [catalogue.draw(each.draw).period for each in basis if each.entry not in last.responses]
    return f"new responses for {', '.join(changed)}" if changed else "the settings changed"
