"""Deciding on a period's next vintage, and storing it together with the responses behind it."""

from dataclasses import dataclass, replace

import polars as pl

from occasio.schemas.findings import Finding
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Catalogue, Draw, ResponseSet, Vintage
from occasio.sql.ledger import Tables, append
from occasio.tasks.agenda import estimated_otherwise
from occasio.tasks.basis import basis_of
from occasio.tasks.collecting import Collected
from occasio.tasks.drawing import provenance
from occasio.tasks.estimating import estimate_period


@dataclass(frozen=True)
class NewVintage:
    number: int
    tables: Tables
    findings: list[Finding]


def estimate(
    survey: Survey, catalogue: Catalogue, draw: Draw, collected: Collected | None, revise: bool = False
) -> NewVintage | None:
    """The period's next vintage; None if it has to wait, or if the last one still holds."""
    last, minimum_rate = catalogue.vintage_of(draw), survey.settings.responses.minimum_rate
    if collected is not None:
        catalogue = collected.added_to(catalogue)
    fresh = collected is not None and (revise or not collected.repeated)
    if last is not None and not (fresh and _accepted(collected, minimum_rate)):
        # A period that is revised for another's sake keeps the settings that it was published with.
        survey = replace(survey, settings=last.settings)
    basis = basis_of(catalogue, draw, survey.settings.estimates.window, minimum_rate)
    entries = [each.entry for each in basis]
    if not basis or (
        last and last.responses == entries and not estimated_otherwise(last.settings, survey.settings)
    ):
        return None
    pending = {collected.heading.entry: collected.answers} if collected else {}
    estimated = estimate_period(survey, catalogue, basis, pending)
    number = 1 + sum(each.period == draw.period for each in catalogue.vintages)
    heading = {
        "draw": draw.entry,
        "vintage": number,
        "reason": _reason(catalogue, last, basis, number),
        "settings": survey.settings.for_the_record(),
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


def _accepted(collected: Collected | None, minimum_rate: float) -> bool:
    return collected is not None and (collected.repeated or collected.heading.response_rate >= minimum_rate)


def _reason(catalogue: Catalogue, last: Vintage | None, basis: list[ResponseSet], number: int) -> str:
    if last is None:
        return "first estimate" if number == 1 else "the sample was drawn again"
    if last.samples[-1] != basis[-1].sample:
        return "the sample was topped up"
    known = {each.checksum for each in catalogue.response_sets if each.entry in last.responses}
    changed = [catalogue.draw(each.draw).period for each in basis if each.entry not in last.responses]
    if not changed or (basis[-1].entry not in last.responses and basis[-1].checksum in known):
        return "the settings changed"
    return f"new responses for {', '.join(changed)}"
