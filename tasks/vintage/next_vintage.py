"""Deciding on a period's next vintage, and storing it together with the responses behind it."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import polars as pl

from occasio.schemas.findings import Finding, one_for_each_cause, without_repeats
from occasio.schemas.settings import Settings
from occasio.schemas.settings.variables import VariableKind
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Draw, EntryKind, ResponseSet
from occasio.sql.history import History, load_history
from occasio.sql.ledger import Entry, append, provenance
from occasio.sql.seals import digest
from occasio.sql.tables import Tables
from occasio.tasks.collect.decisions import NewInput, with_news
from occasio.tasks.estimate.fitting import with_auxiliary
from occasio.tasks.estimate.inputs import VintageInputs, current_inputs, why_due
from occasio.tasks.estimate.occasions import load_window
from occasio.tasks.estimate.stored_occasions import StoredOccasions
from occasio.tasks.estimate.stored_periods import write_terms
from occasio.tasks.estimate.terms import VariableTerms
from occasio.tasks.history.usable_responses import basis_of, continues
from occasio.tasks.review.doubts import RESCALED
from occasio.tasks.review.gate.verdict import judge_files
from occasio.tasks.review.screening import screen_variable
from occasio.tasks.review.selective_editing import editing_candidates
from occasio.tasks.review.worklists import worklists
from occasio.tasks.series.own_series import changed_rows
from occasio.tasks.vintage.estimates import Estimates
from occasio.tasks.vintage.price_index import estimate_index
from occasio.tasks.vintage.variables import estimate_variables


@dataclass(frozen=True)
class NewVintage:
    number: int
    tables: Tables
    findings: list[Finding]
    terms: dict[str, VariableTerms]


def estimate(survey: Survey, history: History, draw: Draw, revise: bool = False) -> NewVintage | None:
    """The period's next vintage; None if it has to wait, or if the last one still holds."""
    inputs = current_inputs(survey, history, draw, revise=revise)
    if (reason := why_due(history, inputs)) is None:
        return None
    estimated, entries = estimate_from(history, inputs), [each.entry for each in inputs.responses]
    figures, number = estimated.tables(), 1 + sum(each.period == draw.period for each in history.vintages)
    heading = {
        "draw": draw.entry,
        "vintage": number,
        "reason": reason,
        "settings": inputs.settings.for_the_record(),
        "samples": [each.sample for each in inputs.responses],
        "responses": entries,
        "method": inputs.method,
        "decisions": list(inputs.decisions) or None,
        "rests_on": [each.entry for each in inputs.earlier] or None,
        "fingerprint": _fingerprint(figures["estimate"], entries, inputs.settings),
    }
    tables = {"vintage": pl.DataFrame([heading]), **figures, **provenance(None, estimated.findings)}
    return NewVintage(number, tables, estimated.findings, estimated.terms)


def estimate_from(history: History, inputs: VintageInputs) -> Estimates:
    """A vintage of totals or of prices, with its lists for review and the verdict on its files."""
    occasions = StoredOccasions(history, inputs)
    window = load_window(occasions, occasions.breakdown_keys)
    estimated = (estimate_index if inputs.settings.prices else estimate_variables)(occasions, window)
    estimated.add(worklists(window, estimated.parts.pop("review", [])))
    weights = {
        value: weight for rows in estimated.parts.get("price_weight", ()) for value, weight in rows.rows()
    }
    rescaled = [each.variable for each in estimated.findings if each.is_doubt and each.cause == RESCALED]
    verdict = judge_files(history, inputs, weights, rescaled)
    estimated.add({"hold": verdict.rows})
    estimated.findings = one_for_each_cause([*verdict.findings, *estimated.findings])
    return estimated


def store_estimates(
    survey: Survey, history: History, draw: Draw, news: Sequence[NewInput], vintage: NewVintage | None
) -> list[Finding]:
    """Store the responses, the decisions and the vintage in one transaction, and return what was found."""
    entries = [Entry(each.kind, draw.period, each.tables()) for each in news]
    if vintage is not None:
        series = {"series_row": changed_rows(history, draw, vintage.tables)}
        entries.append(Entry(EntryKind.VINTAGE, draw.period, {**vintage.tables, **series}))
    elif lists := early_lists(survey, history, draw, news):
        entries.append(Entry(EntryKind.EARLY_LISTS, draw.period, lists))
    append(history, *entries)
    if vintage is not None and vintage.terms:
        write_terms(survey, load_history(survey.store, survey.name), vintage.terms)
    return without_repeats([finding for each in (*news, vintage) if each for finding in each.findings])


def early_lists(survey: Survey, history: History, draw: Draw, news: Sequence[NewInput]) -> Tables:
    """The lists for responses that cannot be estimated yet, which is when the calls have to be made."""
    history = with_news(history, news)
    vintage, responses = history.vintage_of(draw), history.responses_to(draw)
    is_used = vintage and vintage.responses[-1] == responses[-1].entry
    if all(each.repeated for each in news) or not responses or is_used:
        return {}
    inputs = current_inputs(survey, history, draw)
    inputs = replace(inputs, responses=[*_earlier_responses(inputs.settings, history, draw), responses[-1]])
    window = load_window(
        StoredOccasions(history, replace(inputs, earlier=())), inputs.settings.estimates.domain_sets
    )
    candidates = [
        editing_candidates(screen_variable(with_auxiliary(window, variable), variable))
        for variable in inputs.settings.variables.values()
        if variable.kind != VariableKind.QUOTES
    ]
    heading = pl.DataFrame({"draw": [draw.entry], "responses": [responses[-1].entry]})
    return {"early_list": heading, **worklists(window, candidates)}


def _earlier_responses(settings: Settings, history: History, draw: Draw) -> list[ResponseSet]:
    """The responses of the periods before, as far as the estimates will be able to use them."""
    window = settings.estimates.window
    for before in reversed(history.lineage(draw)[-window:-1]):
        if not continues(before.settings, draw.settings):
            break
        if basis := basis_of(history, before, window, settings.responses.minimum_rate):
            return [each for each in basis if history.draw(each.draw).number > draw.number - window]
    return []


def _fingerprint(estimates: pl.DataFrame, responses: list[int], settings: Settings) -> str:
    """Changes with anything that later periods take from a vintage, and so not with its own spanning figures.

    Otherwise one correction would revise every later period, each because of the one before.
    """
    levels = estimates.filter(statistic="level").select("variable", "domain", "estimate", "standard_error")
    return hashlib.sha256(f"{digest(levels)}{responses}{settings.estimates.relatives}".encode()).hexdigest()
