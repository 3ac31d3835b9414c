"""Making a vintage of a price index."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict

import numpy as np
import polars as pl

from occasio.methods.prices.figures import figures_of
from occasio.schemas.errors import InputError
from occasio.schemas.findings import Finding
from occasio.schemas.settings.prices import QUOTES, prices_of
from occasio.schemas.survey import Survey, missing_file
from occasio.sql.catalogue import Catalogue, ChainLink, ResponseSet
from occasio.sql.connection import Connection, reading
from occasio.sql.ledger import Tables
from occasio.sql.price_chain import state_tables
from occasio.sql.responses import Answers, QuotedAnswers, load_quotes
from occasio.tasks.estimate.decisions import Decisions
from occasio.tasks.estimate.findings import remarks_on_closures
from occasio.tasks.estimate.prices.chain import Chain, open_chain, period_number
from occasio.tasks.estimate.prices.findings import index_findings, remarks_on_reopened, response_rates
from occasio.tasks.estimate.prices.index_figures import index_rows
from occasio.tasks.estimate.prices.linking import LinkedPeriod, link_stored, rules_of
from occasio.tasks.estimate.prices.reference import find_reference
from occasio.tasks.estimate.window_loading import load_window
from occasio.tasks.review.quotes import doubt_findings, doubtful_quotes, joint_doubts
from occasio.tasks.review.worklists import review_rows, worklists


def estimate_index(
    survey: Survey,
    catalogue: Catalogue,
    basis: Sequence[ResponseSet],
    pending: Mapping[int, Answers],
    decisions: Decisions,
    replaying: int | None = None,
) -> tuple[dict[str, list[pl.DataFrame]], list[Finding]]:
    """The tables and findings for the last of the `basis`. `replaying` is a stored vintage to make again."""
    settings, prices, responses = survey.settings, prices_of(survey.settings.prices), basis[-1]
    with reading(survey.store) as connection:
        chain = open_chain(connection, survey, catalogue)
        replayed = None if replaying is None else chain.links[replaying]
        answers = _quotes(connection, chain, responses, pending)
        window = load_window(connection, catalogue, basis, [], pending, known_at=replaying)
        answers = answers.with_dead(window.surveyed[-1].presumed_closed)
        period = link_stored(
            connection, chain, responses, answers, decisions.at_weight_one(prices.name), replayed
        )
        link, reference = find_reference(connection, chain, period, replayed)
    number = period_number(survey, link.period)
    figures = figures_of(period.linked, number, period.earlier, reference, rules_of(settings))
    unreferenced = prices.reference is not None and reference is None
    note = f"100 at the start, until {prices.reference} is complete" if unreferenced else None
    checked_units, accepted = decisions.accepted(prices.name), decisions.accept_the_period(prices.name)
    doubts = doubtful_quotes(settings, period, checked_units)
    tables = {
        "estimate": index_rows(settings, period, figures, note),
        "response_rate": pl.DataFrame([response_rates(prices.name, period)]),
        **_chain_tables(link, period),
    }
    explained = np.r_[checked_units, doubts.filter("suspect")["unit"].to_numpy()]
    findings = [
        *doubt_findings(prices.name, doubts),
        *([] if accepted else joint_doubts(settings, period, explained)),
        *remarks_on_closures(window),
        *remarks_on_reopened(prices.name, period, window.surveyed[-1].was_closed),
        *index_findings(prices.name, period, accepted),
        *([_awaiting_reference(chain, link.period)] if unreferenced else []),
    ]
    return {name: [rows] for name, rows in tables.items()} | worklists(
        window, [review_rows(doubts)]
    ), findings


def _quotes(
    connection: Connection, chain: Chain, responses: ResponseSet, pending: Mapping[int, Answers]
) -> QuotedAnswers:
    if isinstance(answers := pending.get(responses.entry), QuotedAnswers):
        return answers
    if responses.variables != [QUOTES]:
        # The stored responses were read before the survey had [prices].
        period = chain.catalogue.draw(responses.draw).period
        raise InputError(missing_file(chain.survey.settings.responses.path, period))
    return load_quotes(connection, responses)


def _chain_tables(link: ChainLink, period: LinkedPeriod) -> Tables:
    weights = period.basket.weights.by_value if period.basket.weights else {}
    return {
        "price_chain": pl.DataFrame([asdict(link)]).drop("entry", "period"),
        "price_weight": pl.DataFrame({"value": list(weights), "weight": list(weights.values())}),
        **state_tables(period.linked, period.products),
    }


def _awaiting_reference(chain: Chain, period: str) -> Finding:
    prices = prices_of(chain.survey.settings.prices)
    overdue = period >= chain.reference_periods(prices.reference)[-1]
    text = (
        f"{prices.name} starts from 100, until all of {prices.reference} has an index. "
        f"Then every period gets a vintage with {prices.reference} as 100."
    )
    return Finding("reference", text, warning=overdue)
