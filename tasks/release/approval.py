"""Recording that a vintage may be published. The caller holds the run lock."""

import polars as pl

from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import listed
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import EntryKind, Review, Vintage
from occasio.sql.history import History
from occasio.sql.ledger import Entry, append
from occasio.tasks.release.cautions import chained_on


def record_approval(
    survey: Survey,
    history: History,
    by: str,
    period: str | None,
    reason: str | None,
    number: int | None,
    earlier: bool,
) -> tuple[Vintage, list[Vintage]]:
    """Gives the vintage that was asked for, and those that were not approved before."""
    by, reason = by.strip(), (reason or "").strip() or None
    if not by:
        raise InputError(Problem("", "An approval records who gave it", "Give your name as `by`."))
    chosen, reviews = _chosen(survey, history, period, number), history.open_reviews
    new = [
        vintage
        for each, vintage in history.latest_vintages.items()
        if (each <= chosen.period if earlier else each == chosen.period)
        and history.approved_vintages.get(each) != vintage
    ]
    _demand_reasons([reviews[each.period] for each in new if each.period in reviews], chosen, reason)
    if new and reason is None:
        _refuse_a_doubtful_chain(chained_on(history, chosen, reviews))

    def entry(vintage: Vintage) -> Entry:
        in_doubt = chained_on(history, vintage, reviews.keys() - {chosen.period})
        row = {
            "vintage": vintage.entry,
            "approved_by": by,
            "reason": reason if vintage == chosen or in_doubt else None,
            "needed_review": vintage.period in reviews,
        }
        rows = pl.DataFrame([row], schema_overrides={"reason": pl.String})
        return Entry(EntryKind.APPROVAL, vintage.period, {"approval": rows})

    if new:
        append(history, *map(entry, new))
    return chosen, new


def _chosen(survey: Survey, history: History, period: str | None, number: int | None) -> Vintage:
    survey.check_period(period)
    latest = history.latest_vintages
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
