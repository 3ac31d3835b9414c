"""Recording that a vintage may be published. The caller holds the run lock."""

from dataclasses import replace

import polars as pl

from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, listed
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Catalogue, Vintage
from occasio.sql.ledger import append
from occasio.tasks.history.continuity import open_catalogue
from occasio.tasks.history.standing import (
    Review,
    approved_vintages,
    is_chained,
    latest_vintages,
    open_reviews,
)
from occasio.tasks.outputs.files import write_outputs
from occasio.tasks.outputs.freshness import Stamps
from occasio.tasks.release.cautions import cautions, chained_on
from occasio.tasks.release.published_file import PUBLISHED, write_published
from occasio.tasks.run.agenda import make_agenda


def approve(
    survey: Survey,
    by: str,
    period: str | None = None,
    reason: str | None = None,
    number: int | None = None,
    earlier: bool = False,
) -> tuple[str, list[Finding]]:
    """Approve a period's latest vintage, which has to be vintage `number` if that is given.

    With `earlier`, approve those of the periods before it too. Gives the period, and what there is to say.
    """
    by, reason = by.strip(), (reason or "").strip() or None
    if not by:
        raise InputError(Problem("", "An approval records who gave it", "Give your name as `by`."))
    agenda = make_agenda(survey)
    catalogue, reviews = agenda.catalogue, open_reviews(survey, agenda.catalogue)
    chosen = _chosen(survey, catalogue, period, number)
    published = approved_vintages(catalogue)
    wanted = [
        vintage
        for each, vintage in latest_vintages(catalogue).items()
        if (each <= chosen.period if earlier else each == chosen.period) and published.get(each) != vintage
    ]
    _demand_reasons([reviews[each.period] for each in wanted if each.period in reviews], chosen, reason)
    if wanted and reason is None:
        _refuse_a_doubtful_chain(chained_on(survey, catalogue, chosen, reviews))
    for vintage in wanted:
        row = {
            "vintage": vintage.entry,
            "approved_by": by,
            "reason": reason,
            "needed_review": vintage.period in reviews,
        }
        tables = {"approval": pl.DataFrame([row], schema_overrides={"reason": pl.String})}
        append(survey.store, survey.name, vintage.period, {"approval": tables}, after=catalogue.last_entry)
        catalogue = replace(catalogue, last_entry=catalogue.last_entry + 1)
    catalogue = open_catalogue(survey)
    write_published(survey, catalogue)
    _renew_reports(survey, catalogue, wanted)
    return chosen.period, [*_what_was_done(wanted, chosen), *cautions(survey, agenda, catalogue, chosen)]


def _chosen(survey: Survey, catalogue: Catalogue, period: str | None, number: int | None) -> Vintage:
    survey.check_period(period)
    latest = latest_vintages(catalogue)
    period = period or max(latest, default=None)
    if period is None or period not in latest:
        cause = f"{period} has no estimates to approve" if period else "No period has estimates to approve"
        raise InputError(Problem("", cause, "Put its responses in place, and run the survey first."))
    if number not in (None, latest[period].number):
        cause = f"The latest vintage of {period} is {latest[period].number}, and not {number}"
        raise InputError(Problem("", cause, "Read its report again, and approve that one."))
    return latest[period]


def _demand_reasons(reviews: list[Review], chosen: Vintage, reason: str | None) -> None:
    """One reason covers one period."""
    problems = []
    for review in reviews:
        doubts = " ".join(review.doubts)
        cause = f"Vintage {review.vintage.number} of {review.period} needs review, so nothing was approved"
        if review.vintage != chosen:
            problems.append(
                Problem("", cause, f"{doubts} Settle that period first, or approve it by itself.")
            )
        elif reason is None:
            remedy = "To publish it as it is, give a reason: `reason` in the form, or --reason."
            problems.append(Problem("", cause, f"{doubts} {remedy}"))
    if problems:
        raise InputError(*problems)


def _refuse_a_doubtful_chain(in_doubt: list[str]) -> None:
    """A slip in one link, or in the reference, is in the index's other levels in full."""
    if in_doubt:
        cause = (
            f"The index's level rests on {listed(in_doubt)}, still to be reviewed, so nothing was approved"
        )
        remedy = "Settle that first. To publish the level as it is, give `reason` in the form, or --reason."
        raise InputError(Problem("", cause, remedy))


def _renew_reports(survey: Survey, catalogue: Catalogue, approved: list[Vintage]) -> None:
    """Those of the approved periods, and the later ones of a chained index, which told of their doubts."""
    stamps = Stamps(survey, catalogue)
    for period, draw in catalogue.draws.items():
        rests_on_one = any(each.period < period and is_chained(each) for each in approved)
        if any(each.period == period for each in approved) or (rests_on_one and not stamps.is_current(draw)):
            write_outputs(survey, period)


def _what_was_done(approved: list[Vintage], chosen: Vintage) -> list[Finding]:
    texts = [f"Approved vintage {each.number} of {each.period}." for each in approved]
    if chosen not in approved:
        texts.append(f"Vintage {chosen.number} of {chosen.period} was approved already.")
    texts.append(f"The approved series is in {PUBLISHED}, in the survey's folder.")
    return [Finding("approval", text, warning=False) for text in texts]
