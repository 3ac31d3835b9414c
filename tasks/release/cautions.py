"""What an approver may not know of the figures that are now published."""

from collections.abc import Collection, Iterator

from occasio.schemas.findings import Finding, Topic, listed
from occasio.sql.catalogue import Vintage
from occasio.sql.history import History

_APPROVE_ALL = "Approve the latest period with `earlier`."


def cautions(history: History, chosen: Vintage) -> list[Finding]:
    texts = [*_on_doubts(history, chosen), *_on_other_vintages(history)]
    return [Finding(Topic.APPROVAL, text) for text in texts]


def chained_on(history: History, vintage: Vintage, among: Collection[str]) -> list[str]:
    """Those of `among` that a chained index's level rests on: earlier ones, and any up to its reference."""
    others = [period for period in history.draws if period in among and period != vintage.period]
    if not others or not vintage.is_chained:
        return []
    last = vintage.period
    if (link := history.chain_links.get(vintage.entry)) and link.anchor:
        last = max(last, history.chain_links[link.anchor].period)
    return [period for period in others if period <= last]


def _on_doubts(history: History, chosen: Vintage) -> Iterator[str]:
    reviews = history.open_reviews
    links = chained_on(history, chosen, reviews)
    for period, review in reviews.items():
        if period in links:
            yield f"The index's level in {chosen.period} rests on {period}, which needs review."
        elif review.vintage.responses[-1] in chosen.responses:
            yield f"{chosen.period} is estimated with the responses of {period}, which need review."
        elif review.vintage.entry in chosen.rests_on:
            yield f"The longer figures of {chosen.period} rest on {period}, which needs review."


def _on_other_vintages(history: History) -> Iterator[str]:
    """What an approval of a part of what waits leaves undone."""
    approved = history.approved_vintages
    shown = history.on_one_scale(approved.values())
    if lacking := [period for period, each in approved.items() if each not in shown]:
        yield (
            f"The index has been put on a new scale, so the published series lacks {listed(lacking)} until "
            f"the new vintages are approved too. {_APPROVE_ALL}"
        )
    if waiting := [each.period for each in history.unapproved if each.period < max(approved, default="")]:
        yield (
            f"The latest vintages of {listed(waiting)} are not approved, so the published changes and sums "
            f"do without them. {_APPROVE_ALL}"
        )
