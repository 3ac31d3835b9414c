"""Making a vintage of a price index."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np
import polars as pl

from occasio.methods.prices.doubts import imputed_shares
from occasio.methods.prices.figures import figures_of
from occasio.schemas.errors import InputError
from occasio.schemas.findings import Finding, Topic
from occasio.schemas.settings.prices import QUOTES
from occasio.schemas.survey import missing_file
from occasio.sql.catalogue import ChainLink
from occasio.sql.price_chain import state_tables
from occasio.sql.responses import load_quotes
from occasio.sql.tables import Tables
from occasio.tasks.estimate.figures import figure_rows
from occasio.tasks.estimate.findings import remarks_on_closures
from occasio.tasks.estimate.prices.baskets import stored_weights
from occasio.tasks.estimate.prices.chain import Chain
from occasio.tasks.estimate.prices.index_figures import (
    index_domains,
    index_figures,
    index_findings,
    link_doubts,
    stands_for,
)
from occasio.tasks.estimate.prices.linking import LinkedPeriod, find_reference, link_stored
from occasio.tasks.estimate.prices.recoding import recoded_nodes, recoding_doubts
from occasio.tasks.estimate.stored_occasions import StoredOccasions
from occasio.tasks.estimate.window import Window
from occasio.tasks.history.earlier_quotes import earlier_quotes
from occasio.tasks.review.price_habits import PERIODS_REMEMBERED, PriceHabits
from occasio.tasks.review.quotes import doubt_findings, doubtful_quotes, joint_doubts, replacement_doubts
from occasio.tasks.vintage.contributions import price_contribution_tables
from occasio.tasks.vintage.estimates import Estimates, response_rate_row


def estimate_index(occasions: StoredOccasions, window: Window) -> Estimates:
    history, inputs = occasions.history, occasions.inputs
    survey, settings, responses, stored = inputs.survey, inputs.settings, inputs.responses[-1], inputs.stored
    if responses.variables != [QUOTES]:
        # The stored responses were read before the survey had [prices].
        raise InputError(missing_file(settings.responses.path, inputs.draw.period))
    # A vintage that is made again starts from the chain as it stood then.
    chain = Chain(survey, history.as_of(stored.entry - 1) if stored else history)
    prices, name, decisions = chain.prices, chain.prices.name, window.decisions
    weights = (
        stored_weights(history, history.chain_links[stored.entry]) if stored and prices.weights else None
    )
    answers = load_quotes(history, responses).with_dead(window.surveyed[-1].presumed_closed)
    period = link_stored(chain, responses, answers, decisions.at_weight_one(name), weights)
    link, reference = find_reference(chain, period)
    number = survey.calendar.number(link.period)
    found = figures_of(period.linked, number, period.earlier, reference, period.rules)
    unreferenced = prices.reference is not None and reference is None
    recoded = recoded_nodes(chain, period, inputs.draw)
    figures = list(index_figures(period, found, recoded, unreferenced=unreferenced))
    domains, confidence = index_domains(period), settings.estimates.confidence
    checked_units, accepted = decisions.accepted(name), decisions.accept_the_period(name)
    habits = PriceHabits(earlier_quotes(chain.history, inputs.draw, PERIODS_REMEMBERED))
    doubts = doubtful_quotes(period, habits, checked_units)
    explained = np.r_[checked_units, doubts.filter("suspect")["unit"].to_numpy()]
    result = Estimates()
    result.add(
        {
            "estimate": figure_rows(name, domains, figures, confidence, reference=prices.reference),
            "response_rate": _response_rates(name, period),
            **_chain_tables(link, period),
            **price_contribution_tables(name, period.linked, domains),
            "review": doubts,
        }
    )
    result.findings += [
        *doubt_findings(name, doubts),
        *remarks_on_closures(window),
        *index_findings(name, period, window.surveyed[-1].was_closed),
        *(_overdue_reference(chain, link.period) if unreferenced else ()),
    ]
    if not accepted:
        result.findings += [
            *joint_doubts(period, explained),
            *link_doubts(name, period),
            *replacement_doubts(name, doubts),
            *recoding_doubts(name, period, recoded),
        ]
    return result


def _response_rates(name: str, period: LinkedPeriod) -> pl.DataFrame:
    """`imputed` counts the units with an imputed price, and `imputed_share` is those prices' weight."""
    answers, linked = period.answers, period.linked
    seen = (answers.responded & ~answers.office_made) | answers.zero
    imputed = period.products.described(linked.imputed.key)["unit"].n_unique()
    share = float(imputed_shares(linked).sum())
    return response_rate_row(name, seen, answers.zero, stands_for(period), imputed, share)


def _chain_tables(link: ChainLink, period: LinkedPeriod) -> Tables:
    weights = period.basket.weights.by_value if period.basket.weights else {}
    return {
        "price_chain": pl.DataFrame([asdict(link)]).drop("entry", "period"),
        "price_weight": pl.DataFrame({"value": list(weights), "weight": list(weights.values())}),
        **state_tables(period.linked, period.products),
    }


def _overdue_reference(chain: Chain, period: str) -> Iterator[Finding]:
    prices = chain.prices
    if period >= chain.reference_periods(prices.reference)[-1]:
        text = (
            f"{prices.name} starts from 100, until all of {prices.reference} has an index. "
            f"Then every period gets a vintage with {prices.reference} as 100."
        )
        yield Finding(Topic.REFERENCE, text)
