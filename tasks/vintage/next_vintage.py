"""Deciding on a period's next vintage, and storing it together with the responses behind it."""

import hashlib
from dataclasses import dataclass

import polars as pl

from occasio.methods.estimation.version import METHOD_VERSION
from occasio.schemas.findings import Finding
from occasio.schemas.settings import Settings
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Catalogue, Draw, ResponseSet, Vintage
from occasio.sql.ledger import Tables, append, digest, provenance
from occasio.tasks.collect.decision_files import decisions_for
from occasio.tasks.collect.decisions import ValidatedDecisions
from occasio.tasks.collect.responses import ValidatedResponses
from occasio.tasks.estimate.decisions import load_decisions
from occasio.tasks.estimate.inputs import rests_on, revised_since
from occasio.tasks.estimate.prices.chain import left_behind, with_series_reference
from occasio.tasks.history.usable_responses import as_estimated, basis_of, why_revise
from occasio.tasks.vintage.early_lists import early_lists
from occasio.tasks.vintage.variables import estimate_period


@dataclass(frozen=True)
class NewVintage:
    number: int
    tables: Tables
    findings: list[Finding]


def estimate(
    survey: Survey,
    catalogue: Catalogue,
    draw: Draw,
    collected: ValidatedResponses | None,
    revise: bool = False,
    decided: ValidatedDecisions | None = None,
) -> NewVintage | None:
    """The period's next vintage; None if it has to wait, or if the last one still holds."""
    last = catalogue.vintage_of(draw)
    survey = survey if revise else with_series_reference(as_estimated(survey, last), catalogue)
    settings = survey.settings
    if collected is not None:
        catalogue = collected.added_to(catalogue)
    if decided is not None:
        catalogue = decided.added_to(catalogue)
    basis = basis_of(catalogue, draw, settings.estimates.window, settings.responses.minimum_rate)
    entries = [each.entry for each in basis]
    sets = decisions_for(catalogue, draw, settings.estimates.window)
    asked_for = why_revise(last, settings) if revise and last else None
    earlier = rests_on(settings, survey.calendar, catalogue, draw)
    revised = revised_since(last, catalogue, earlier) if last else []
    same_inputs = last is not None and (last.responses, last.decisions) == (entries, sets)
    if same_inputs and not asked_for:
        asked_for = left_behind(survey, catalogue).get(draw.period)
    if not basis or (same_inputs and not (asked_for or revised)):
        return None
    pending = {collected.heading.entry: collected.answers} if collected and not collected.repeated else {}
    decisions = load_decisions(survey.store, catalogue, draw, sets, decided.pending if decided else {})
    estimated = estimate_period(survey, catalogue, basis, pending, decisions, earlier)
    figures = estimated.tables()
    number = 1 + sum(each.period == draw.period for each in catalogue.vintages)
    heading = {
        "draw": draw.entry,
        "vintage": number,
        "reason": asked_for or _reason(catalogue, last, basis, sets, number, revised),
        "settings": settings.for_the_record(),
        "samples": [each.sample for each in basis],
        "responses": entries,
        "method": METHOD_VERSION,
        "decisions": sets or None,
        "rests_on": [each.entry for each in earlier] or None,
        "fingerprint": _fingerprint(figures["estimate"], entries, settings),
    }
    tables = {
        "vintage": pl.DataFrame([heading]),
        **figures,
        **provenance(None, estimated.findings),
    }
    return NewVintage(number, tables, estimated.findings)


def store_estimates(
    survey: Survey,
    catalogue: Catalogue,
    draw: Draw,
    collected: ValidatedResponses | None,
    vintage: NewVintage | None,
    decided: ValidatedDecisions | None = None,
) -> list[Finding]:
    """Store the responses, the decisions and the vintage in one transaction, and return what was found."""
    entries: dict[str, Tables] = {}
    if collected is not None:
        entries["responses"] = collected.tables()
    if decided is not None:
        entries["decisions"] = decided.tables()
    if vintage is not None:
        entries["vintage"] = vintage.tables
    elif lists := early_lists(survey, catalogue, draw, collected, decided):
        entries["review"] = lists
    append(survey.store, survey.name, draw.period, entries, after=catalogue.last_entry)
    return [finding for each in (collected, decided, vintage) if each for finding in each.findings]


def _reason(
    catalogue: Catalogue,
    last: Vintage | None,
    basis: list[ResponseSet],
    sets: list[int],
    number: int,
    revised: list[str],
) -> str:
    if last is None:
        return "first estimate" if number == 1 else "the sample was drawn again"
    knock_on = f"new estimates for {', '.join(revised)}" if revised else "the settings changed"
    cause = _new_input(catalogue, last, basis, sets) or knock_on
    return cause if last.method == METHOD_VERSION else f"{cause}, estimated by method {METHOD_VERSION}"


def _new_input(catalogue: Catalogue, last: Vintage, basis: list[ResponseSet], sets: list[int]) -> str:
    if last.samples[-1] != basis[-1].sample:
        return "the sample was topped up"
    changed = [catalogue.draw(each.draw).period for each in basis if each.entry not in last.responses]
    differing = set(sets) ^ set(last.decisions)
    decided = sorted({catalogue.draw(s.draw).period for s in catalogue.decision_sets if s.entry in differing})
    news = {"responses": changed, "decisions": decided}
    causes = [f"new {kind} for {', '.join(periods)}" for kind, periods in news.items() if periods]
    return ", and ".join(causes)


def _fingerprint(estimates: pl.DataFrame, responses: list[int], settings: Settings) -> str:
    """Changes with anything that later periods take from a vintage, and so not with its own spanning figures.

    Otherwise one correction would revise every later period, each because of the one before.
    """
    levels = estimates.filter(statistic="level").select("variable", "domain", "estimate", "standard_error")
    return hashlib.sha256(f"{digest(levels)}{responses}{settings.estimates.relatives}".encode()).hexdigest()
