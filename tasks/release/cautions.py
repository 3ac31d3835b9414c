"""What an approver may not know of the figures that are now published."""

from collections.abc import Collection, Iterator

from occasio.schemas.findings import Finding, Topic, listed
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Vintage
from occasio.sql.history import History
from occasio.tasks.estimate.inputs import ComparisonPeriods
from occasio.tasks.release.headlines import on_one_scale

_APPROVE_ALL = "Approve the latest period with `earlier`."


def cautions(survey: Survey, history: History, chosen: Vintage) -> list[Finding]:
    texts = [*_on_doubts(history, chosen), *_on_other_vintages(survey, history, chosen)]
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


def _on_other_vintages(survey: Survey, history: History, chosen: Vintage) -> Iterator[str]:
    """The published changes and totals come from the approved levels, which may not be the latest."""
    published, latest = history.approved_vintages, history.latest_vintages
    outdated = [period for period, each in published.items() if latest.get(period) != each]
    if behind := [period for period in outdated if period > chosen.period]:
        yield (
            f"The published changes of {listed(behind)} now start from this vintage, but their own newer "
            f"vintages are not approved. {_APPROVE_ALL}"
        )
    shown = on_one_scale(history, published.values())
    if hidden := [period for period, each in published.items() if each not in shown]:
        yield (
            f"The index has been put on a new scale, so the published series lacks {listed(hidden)} until "
            f"the new vintages are approved too. {_APPROVE_ALL}"
        )
    reach = ComparisonPeriods.of_draw(survey.calendar, history, history.draw(chosen.draw))
    previous = latest.get(reach.previous or "")
    if previous and previous.period not in published:
        yield f"{previous.period} is not approved, so the published series has no change from it."
    elif previous and previous.period in outdated:
        yield (
            f"The published change is from vintage {published[previous.period].number} of {previous.period}, "
            f"as vintage {previous.number} is not approved. It may differ from the change in the report."
        )
    if further := [period for period in outdated if period in reach.earlier and period != reach.previous]:
        yield (
            f"The published yearly or quarterly figures use an older vintage of {listed(further)}, as the "
            f"latest is not approved. They may differ from those in the report. {_APPROVE_ALL}"
        )
