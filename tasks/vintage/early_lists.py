"""The lists for responses that cannot be estimated yet, which is when the calls have to be made."""

from dataclasses import replace

import polars as pl

from occasio.methods.estimation.auxiliary import against
from occasio.schemas.settings import Settings
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Catalogue, Draw, ResponseSet
from occasio.sql.connection import reading
from occasio.sql.ledger import Tables
from occasio.tasks.collect.decision_files import decisions_for
from occasio.tasks.collect.decisions import ValidatedDecisions
from occasio.tasks.collect.responses import ValidatedResponses
from occasio.tasks.estimate.decisions import load_decisions
from occasio.tasks.estimate.window import Window
from occasio.tasks.estimate.window_loading import load_window
from occasio.tasks.history.usable_responses import as_estimated, basis_of, continues
from occasio.tasks.review.screening import Grouping, Screened, everyone, screen_variable, wholes_above
from occasio.tasks.review.selective_editing import editing_candidates
from occasio.tasks.review.worklists import worklists


def early_lists(
    survey: Survey,
    catalogue: Catalogue,
    draw: Draw,
    collected: ValidatedResponses | None,
    decided: ValidatedDecisions | None,
) -> Tables:
    """The tables to store where new responses or decisions make no vintage. None if nothing is new."""
    news = [each for each in (collected, decided) if each is not None and not each.repeated]
    for each in news:
        catalogue = each.added_to(catalogue)
    vintage, responses = catalogue.vintage_of(draw), catalogue.responses_to(draw)
    if not news or not responses or (vintage and vintage.responses[-1] == responses[-1].entry):
        return {}
    survey = as_estimated(survey, vintage)
    wanted = survey.settings.estimates
    sets = decisions_for(catalogue, draw, wanted.window)
    decisions = load_decisions(survey.store, catalogue, draw, sets, decided.pending if decided else {})
    basis = [*_earlier(survey, catalogue, draw), responses[-1]]
    pending = {collected.heading.entry: collected.answers} if collected and not collected.repeated else {}
    auxiliaries = set(wanted.auxiliary.values())
    with reading(survey.store) as connection:
        window = load_window(connection, catalogue, basis, wanted.domains, pending, decisions, auxiliaries)
    candidates = [
        editing_candidates(_screened(survey.settings, window, variable)) for variable in wanted.names
    ]
    lists = {table: pl.concat(parts) for table, parts in worklists(window, candidates).items()}
    return {"early_list": pl.DataFrame({"draw": [draw.entry], "responses": [responses[-1].entry]}), **lists}


def _screened(settings: Settings, window: Window, variable: str) -> Screened:
    wanted = settings.estimates
    if column := wanted.auxiliary.get([variable, *wholes_above(settings, variable)][-1]):
        auxiliaries = [each.auxiliaries.get(column) for each in window.surveyed]
        window = replace(window, panel=against(window.panel, auxiliaries))
    groupings = [
        Grouping(of.names, window.codes(key)) for key, of in window.domain_sets.items() if len(of.values)
    ]
    return screen_variable(settings, window, variable, [everyone(window), *groupings])


def _earlier(survey: Survey, catalogue: Catalogue, draw: Draw) -> list[ResponseSet]:
    """The responses of the periods before, as far as the estimates will be able to use them."""
    settings = survey.settings
    window = settings.estimates.window
    for before in reversed(catalogue.lineage(draw)[-window:-1]):
        if not continues(before.settings, draw.settings):
            break
        if basis := basis_of(catalogue, before, window, settings.responses.minimum_rate):
            return [each for each in basis if catalogue.draw(each.draw).number > draw.number - window]
    return []
