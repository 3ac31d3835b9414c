"""Approving vintages, and storing the release that follows. The caller holds the run lock."""

from dataclasses import dataclass

import polars as pl

from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Topic, listed
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import EntryKind, Review, Vintage
from occasio.sql.history import History
from occasio.sql.ledger import Entry, append, provenance
from occasio.sql.releases import extent_of, rows_to_store
from occasio.tasks.release.account import account_of, newly_hidden
from occasio.tasks.release.cautions import chained_on
from occasio.tasks.release.composing import RELEASE_METHOD, compose, released_rows
from occasio.tasks.release.draft import ReleaseInputs
from occasio.tasks.release.headlines import on_one_scale
from occasio.tasks.release.revision_causes import explain_revisions

_GIVE_A_REASON = "To publish it as it is, give a reason: `reason` in the form, or --reason."


@dataclass(frozen=True)
class Proposal:
    """What an approval would store."""

    chosen: Vintage
    new: list[Vintage]
    """Those that are not approved yet."""
    number: int | None
    """Of the release. None if it would be the same as the one before."""
    entries: list[Entry]
    findings: list[Finding]
    refusals: list[Problem]
    """Why it may not be stored as it is."""


def propose(
    survey: Survey,
    history: History,
    by: str,
    period: str | None,
    reason: str | None,
    number: int | None,
    earlier: bool,
) -> Proposal:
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
    refusals = _unreviewed([reviews[each.period] for each in new if each.period in reviews], chosen, reason)
    if new and reason is None and not refusals:
        refusals = _doubtful_chain(chained_on(history, chosen, reviews))

    approved = {**history.approved_vintages, **{each.period: each for each in new}}
    vintages = on_one_scale(history, (approved[each] for each in sorted(approved)))
    inputs, last = ReleaseInputs(survey, history, vintages, survey.settings.release_rules), history.published
    with history.held():
        draft, before = compose(inputs), released_rows(history, last) if last else None
    if not new and last and before is not None and last.rules == inputs.rules and draft.rows.equals(before):
        return Proposal(chosen, [], None, [], [], [])
    draft = explain_revisions(inputs, draft, before)
    draft = draft.adding(objections=newly_hidden(draft.rows, before))
    if draft.objections and reason is None:
        cause = "The release takes a reason, so nothing was approved"
        refusals.append(Problem("", cause, " ".join([*draft.objections, _GIVE_A_REASON])))

    told = [
        Finding(Topic.APPROVAL, text, warning=False) for text in account_of(draft.rows, before, chosen.period)
    ]
    overruled = [Finding(Topic.APPROVAL, text) for text in draft.objections if reason]
    findings, release_number = [*told, *draft.findings, *overruled], len(history.releases) + 1
    heading = {
        "number": release_number,
        "vintages": [each.entry for each in vintages],
        "rules": inputs.rules.model_dump_json(exclude_none=True),
        "approved_by": by,
        "reason": reason,
        "method": RELEASE_METHOD,
        **extent_of(draft.rows),
    }
    tables = {
        **provenance(None, findings),
        **draft.tables,
        "release": pl.DataFrame([heading], schema_overrides={"reason": pl.String}),
        "release_row": rows_to_store(draft.rows, before if last and last.is_stored else None),
    }
    approvals = [_approval(history, each, chosen, by, reason) for each in new]
    entries = [*approvals, Entry(EntryKind.RELEASE, chosen.period, tables)]
    return Proposal(chosen, new, release_number, entries, findings, refusals)


def store_release(history: History, proposal: Proposal) -> None:
    """Store the approvals and their release in one transaction."""
    if proposal.refusals:
        raise InputError(*proposal.refusals)
    if proposal.entries:
        append(history, *proposal.entries)


def _approval(history: History, vintage: Vintage, chosen: Vintage, by: str, reason: str | None) -> Entry:
    reviews = history.open_reviews
    in_doubt = chained_on(history, vintage, reviews.keys() - {chosen.period})
    row = {
        "vintage": vintage.entry,
        "approved_by": by,
        "reason": reason if vintage == chosen or in_doubt else None,
        "needed_review": vintage.period in reviews,
    }
    rows = pl.DataFrame([row], schema_overrides={"reason": pl.String})
    return Entry(EntryKind.APPROVAL, vintage.period, {"approval": rows})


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


def _unreviewed(reviews: list[Review], chosen: Vintage, reason: str | None) -> list[Problem]:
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
            problems.append(Problem("", cause, f"{doubts} {_GIVE_A_REASON}"))
    return problems


def _doubtful_chain(in_doubt: list[str]) -> list[Problem]:
    """A slip in one link, or in the reference, is in the index's other levels in full."""
    if not in_doubt:
        return []
    cause = f"The index's level rests on {listed(in_doubt)}, still to be reviewed, so nothing was approved"
    remedy = "Settle that first. To publish the level as it is, give `reason` in the form, or --reason."
    return [Problem("", cause, remedy)]
