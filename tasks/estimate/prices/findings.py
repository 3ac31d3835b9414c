"""What a period's index rests on: its response rates, and the remarks that go with its figures."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from occasio.methods.arrays import Bools, Floats, divide
from occasio.methods.prices.doubts import imputed_shares
from occasio.methods.prices.quotes import unit_and_product
from occasio.schemas.findings import Finding, Topic, counted, listed
from occasio.tasks.estimate.prices.linking import LinkedPeriod

_FEW_LINKS = 0.5
_MUCH_IMPUTED = _MUCH_REPLACED = 0.1
_MUCH_REOPENED = 0.02


def response_rates(name: str, period: LinkedPeriod) -> dict[str, Any]:
    """`imputed` counts the units with an imputed price, and `imputed_share` is those prices' weight."""
    answers, stands_for = period.answers, _stands_for(period)
    seen = answers.responded | answers.zero
    return {
        "variable": name,
        "sampled": len(seen),
        "responded": int(answers.responded.sum()),
        "out_of_scope": int(answers.zero.sum()),
        "imputed": period.products.described(period.linked.imputed.key)["unit"].n_unique(),
        "response_rate": float(seen.mean()),
        "weighted_response_rate": float(stands_for[seen].sum() / stands_for.sum()),
        "imputed_share": float(imputed_shares(period.linked).sum()),
    }


def index_findings(name: str, period: LinkedPeriod, accepted: bool) -> Iterator[Finding]:
    """With `accepted`, a person has passed the period's figures as a whole."""
    linked, found = period.linked, period.linked.aggregated
    doubt = Topic.INDEX if accepted else Topic.NEEDS_REVIEW
    if period.previous and period.bridged:
        text = (
            f"{name} is linked to {period.previous.period}, since no period between has an index. "
            "There is no change on the period before, and previous prices in the file are not used. "
            "Add the missing responses, or accept the period in its decisions."
        )
        yield Finding(doubt, text)
    if (period.previous or linked.has_links) and (share := _linked_share(period)) < _FEW_LINKS:
        text = (
            f"{name} rests on {share:.0%} of the respondents' weight. The rest are new to the basket, "
            "or gave no price that can be compared. Keep the products' codes from period to period, and ask "
            "new units for their previous prices (prices.previous_price). "
            "If it has to be so, accept the period in its decisions."
        )
        yield Finding(doubt, text)
    elif (share := _replaced_share(period)) > _MUCH_REPLACED:
        text = (
            f"{name}: units with {share:.0%} of the respondents' weight quoted only new products, with no "
            "previous price. Any change of price that came with them is missed. "
            "Give each its comparable previous price (prices.previous_price)."
        )
        yield Finding(Topic.INDEX, text)
    if period.previous and len(joined := np.flatnonzero(linked.codes >= len(period.before.nodes.names))):
        text = (
            f"{name} gains {listed([linked.basket.names[node] for node in joined])}. What is new starts "
            "from its parent's level, and has no change on the year until it has been in the index for one."
        )
        yield Finding(Topic.INDEX, text, warning=False)
    cells = linked.basket.paths[-1]
    if linked.has_links and len(empty := cells[found.imputed[cells]]):
        share = found.weight[empty].sum() / found.weight[0]
        where = listed([linked.basket.names[node] for node in empty])
        text = (
            f"{name} has no prices to compare in {where}, with {share:.0%} of the weight. "
            "The parent's link stands in. Ask for those prices, or accept the period in its decisions."
        )
        yield Finding(doubt if share > 1 - _FEW_LINKS else Topic.IMPUTED, text)
    if (share := imputed_shares(linked).sum()) > _MUCH_IMPUTED:
        yield Finding(Topic.IMPUTED, f"{name} has imputed prices for {share:.0%} of its weight.")
    if born := int(((linked.sampled.cell < 0) & linked.sampled.in_scope).sum()):
        text = (
            f"The weights are from the frame for {period.basket.draw.period}, which lacks "
            f"{counted(born, 'sampled unit')}. Such a unit counts from the next year's first period."
        )
        yield Finding(Topic.INDEX, text, warning=False)


def remarks_on_reopened(name: str, period: LinkedPeriod, was_closed: Bools | np.bool_) -> Iterator[Finding]:
    """A closure ends a unit's stored prices, so it comes back with nothing to be compared with."""
    share = _share_of_respondents(period, was_closed & np.isnan(period.linked.units.link))
    if share > _MUCH_REOPENED:
        yield Finding(
            Topic.INDEX,
            f"{name}: units with {share:.0%} of the respondents' weight are back after being dead or out of "
            "scope, and any change of price since is missed. If it was only a pause, take that status out "
            "of the earlier files: their prices are then imputed until they return.",
        )


def _stands_for(period: LinkedPeriod) -> Floats:
    sample = period.occasion.sample
    size: Floats = period.occasion.design.size[sample.units] * sample.weight
    return size


def _linked_share(period: LinkedPeriod) -> float:
    return _share_of_respondents(period, period.linked.aggregated.unit_share > 0)


def _replaced_share(period: LinkedPeriod) -> float:
    """Of the units that had prices before and quote again, but for none of the same products."""
    linked, had_prices = period.linked, unit_and_product(period.before.prices.key)[0]
    unlinked = linked.units.quoted & np.isnan(linked.units.link)
    return _share_of_respondents(period, unlinked & np.isin(linked.sampled.key, had_prices))


def _share_of_respondents(period: LinkedPeriod, units: Bools) -> float:
    weight = _stands_for(period) * period.answers.responded
    return float(divide(weight[units].sum(), weight.sum()))
