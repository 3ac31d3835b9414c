"""Deciding on a period's next vintage, and storing it together with the responses behind it."""

from dataclasses import dataclass

import polars as pl

from occasio.methods.estimation.version import METHOD_VERSION
from occasio.schemas.findings import Finding
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Catalogue, Draw, ResponseSet, Vintage
from occasio.sql.ledger import Tables, append
from occasio.tasks.collect.collecting import Collected
from occasio.tasks.collect.usable_responses import as_published, basis_of, why_revise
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
    asked_for = why_revise(last, settings) if revise and last else None
    if not basis or (last and last.responses == entries and not asked_for):
        return None
    pending = {collected.heading.entry: collected.answers} if collected and not collected.repeated else {}
    estimated = estimate_period(survey, catalogue, basis, pending)
    number = 1 + sum(each.period == draw.period for each in catalogue.vintages)
    heading = {
        "draw": draw.entry,
        "vintage": number,
        "reason": asked_for or _reason(catalogue, last, basis, number),
        "settings": settings.for_the_record(),
        "samples": [each.sample for each in basis],
        "responses": entries,
        "method": METHOD_VERSION,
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
    cause = _new_input(catalogue, last, basis)
    return cause if last.method == METHOD_VERSION else f"{cause}, estimated by method {METHOD_VERSION}"


def _new_input(catalogue: Catalogue, last: Vintage, basis: list[ResponseSet]) -> str:
    if last.samples[-1] != basis[-1].sample:
        return "the sample was topped up"
    changed = [catalogue.draw(each.draw).period for each in basis if each.entry not in last.responses]
    return f"new responses for {', '.join(changed)}" if changed else "the settings changed"
