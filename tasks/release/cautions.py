"""What an approver may not know of the figures that are now published."""

from collections.abc import Collection, Iterator

from occasio.schemas.findings import Finding, listed
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Catalogue, Vintage
from occasio.sql.connection import reading
from occasio.tasks.estimate.inputs import comparison_periods
from occasio.tasks.estimate.prices.chain import open_chain
from occasio.tasks.history.standing import approved_vintages, is_chained, latest_vintages, open_reviews
from occasio.tasks.release.published_file import PUBLISHED
from occasio.tasks.release.series import on_one_scale
from occasio.tasks.run.agenda import Agenda

_APPROVE_ALL = "Approve the latest period with `earlier`."


def cautions(survey: Survey, before: Agenda, catalogue: Catalogue, chosen: Vintage) -> list[Finding]:
    """`before` is the agenda from before `chosen` was approved."""
    texts = [*_on_doubts(survey, catalogue, chosen), *_on_other_vintages(survey, catalogue, chosen)]
    if any(step.kind == "estimate" and step.period <= chosen.period for step in before.steps):
        texts.insert(0, "Newer input waits for the next run, and is not in the approved figures.")
    return [Finding("approval", text) for text in texts]


def chained_on(survey: Survey, catalogue: Catalogue, vintage: Vintage, among: Collection[str]) -> list[str]:
    """Those of `among` that a chained index's level rests on: earlier ones, and any up to its reference."""
    others = [period for period in catalogue.draws if period in among and period != vintage.period]
    if not others or not is_chained(vintage):
        return []
    last = vintage.period
    if vintage.settings.prices:
        with reading(survey.store) as connection:
            chain = open_chain(connection, survey, catalogue)
        anchor = chain.links[vintage.entry].anchor
        last = max(last, chain.links[anchor].period if anchor else "")
    return [period for period in others if period <= last]


def _on_doubts(survey: Survey, catalogue: Catalogue, chosen: Vintage) -> Iterator[str]:
    reviews = open_reviews(survey, catalogue)
    links = chained_on(survey, catalogue, chosen, reviews)
    for period, review in reviews.items():
        if period in links:
            yield f"The index's level in {chosen.period} rests on {period}, which needs review."
        elif review.vintage.responses[-1] in chosen.responses:
            yield f"{chosen.period} is estimated with the responses of {period}, which need review."
        elif review.vintage.entry in chosen.rests_on:
            yield f"The longer figures of {chosen.period} rest on {period}, which needs review."


def _on_other_vintages(survey: Survey, catalogue: Catalogue, chosen: Vintage) -> Iterator[str]:
    """The published changes and totals come from the approved levels, which may not be the latest."""
    published, latest = approved_vintages(catalogue), latest_vintages(catalogue)
    outdated = [period for period, each in published.items() if latest.get(period) != each]
    if behind := [period for period in outdated if period > chosen.period]:
        yield (
            f"The published changes of {listed(behind)} now start from this vintage, but their own newer "
            f"vintages are not approved. {_APPROVE_ALL}"
        )
    with reading(survey.store) as connection:
        shown = on_one_scale(connection, published.values())
    if hidden := [period for period, each in published.items() if each not in shown]:
        yield (
            f"The index has been put on a new scale, so {PUBLISHED} lacks {listed(hidden)} until the new "
            f"vintages are approved too. {_APPROVE_ALL}"
        )
    reach = comparison_periods(survey.calendar, catalogue, catalogue.draw(chosen.draw))
    previous = latest.get(reach.previous or "")
    if previous and previous.period not in published:
        yield f"{previous.period} is not approved, so the published series has no change from it."
    elif previous and previous.period in outdated:
        yield (
            f"The published change is from vintage {published[previous.period].number} of {previous.period}, "
            f"as vintage {previous.number} is not approved. It may differ from the change in the report."
        )
    if further := [period for period in outdated if period in reach.periods and period != reach.previous]:
        yield (
            f"The published yearly or quarterly figures use an older vintage of {listed(further)}, as the "
            f"latest is not approved. They may differ from those in the report. {_APPROVE_ALL}"
        )
