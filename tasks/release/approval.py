"""Approving vintages, and storing the release that the approver was shown. The caller holds the lock."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

import polars as pl

from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Topic, listed
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import EntryKind, Vintage
from occasio.sql.history import History
from occasio.sql.ledger import Entry, append, provenance
from occasio.sql.releases import extent_of
from occasio.tasks.release.cautions import chained_on
from occasio.tasks.release.disclosure.protecting import PROTECTED
from occasio.tasks.release.draft_record import (
    RELEASE_METHOD,
    ROWS,
    Drafts,
    draft_digest,
    inputs_digest,
    kept_record,
    standing_with,
)
from occasio.tasks.release.drafting import ComposedDraft, compose_draft, kept_draft
from occasio.tasks.release.editions import stored_edition
from occasio.tasks.release.lost import next_release
from occasio.tasks.release.revisions import figures_beyond

_GIVE_A_REASON = "To publish it as it is, give a reason: `reason` in the form, or --reason."
_READ_AGAIN = "Read the draft as it is now, and approve that one."


@dataclass(frozen=True)
class ApprovalRequest:
    by: str
    period: str | None = None
    """By default the latest that has estimates."""
    reason: str | None = None
    vintage: int | None = None
    """The number that the period's latest vintage has to have."""
    earlier: bool = False
    """Approve the periods before it too."""
    draft: str | None = None
    """The digest that the release has to have."""
    sent: datetime = field(default_factory=lambda: datetime.now(UTC))
    """A request may wait behind other runs, or be retried. Its sender saw nothing that is later than this."""
    review: bool = False
    """Choose the seasonal models anew, and revise every adjusted figure."""


@dataclass(frozen=True)
class Proposal:
    """What an approval would store."""

    request: ApprovalRequest
    chosen: Vintage
    new: Sequence[Vintage]
    """Those that are not approved yet."""
    composed: ComposedDraft | None
    """None if the release would be the same as the one before."""
    was_shown: bool = True
    """Its sender has seen every figure that it would publish."""
    refusals: Sequence[Problem] = ()
    """What takes a reason that the request does not give."""


def propose(survey: Survey, history: History, request: ApprovalRequest) -> Proposal:
    """The kept draft if the request is for all that waits, or else a release of the part that it names."""
    if not request.by:
        raise InputError(Problem("", "An approval records who gave it", "Give your name as `by`."))
    chosen, last = _chosen(survey, history, request), history.published
    waiting = [each for each in history.unapproved if each.period <= chosen.period]
    if request.review and survey.settings.release.seasonal != "x13":
        raise InputError(
            Problem("", "There is no seasonal adjustment to review", "Approve without --review.")
        )
    shown = Drafts(survey, history).current
    is_review = request.review or bool(shown and shown.is_review and shown.digest == request.draft)
    means_all = request.earlier or request.draft == digest_of(survey, history, waiting, is_review)
    new = [each for each in waiting if means_all or each == chosen]
    if not new and last and last.inputs == inputs_digest(survey, history, standing_with(history, new)):
        # A request that is sent twice does no harm, but one that names another draft is told so.
        before = history.as_of(last.entry - 1).published
        made_by = [draft_digest(last.inputs, before, each) for each in (False, True)]
        if not is_review or request.draft in made_by:
            _check_digest(request, *made_by, digest_of(survey, history, new))
            return Proposal(request, chosen, [], None)
    _check_digest(request, digest := digest_of(survey, history, new, is_review))
    kept = (
        kept_draft(survey, shown) if shown and shown.digest == digest and new == history.unapproved else None
    )
    composed = kept or compose_draft(survey, history, new, is_review)
    if composed.record.is_published:
        return Proposal(request, chosen, [], None)
    was_shown = bool(request.draft) or _was_shown(survey, history, request, composed)
    refusals = [] if request.reason else _needing_a_reason(history, chosen, new, composed.record.objections)
    return Proposal(request, chosen, new, composed, was_shown, refusals)


def store_release(survey: Survey, history: History, proposal: Proposal) -> None:
    """Store the approvals and their release in one transaction."""
    if proposal.refusals:
        raise InputError(*proposal.refusals)
    if (composed := proposal.composed) is None:
        return
    record, tables, request = composed.record, dict(composed.tables), proposal.request
    tables.pop(PROTECTED, None)
    heading = {
        "number": next_release(survey, history),
        "vintages": record.vintages,
        "rules": survey.settings.release_rules.model_dump_json(exclude_none=True),
        "approved_by": request.by,
        "reason": request.reason,
        "method": RELEASE_METHOD,
        **extent_of(tables.pop(ROWS)),
        "inputs": record.inputs,
    }
    tables |= provenance(
        None, [*record.findings, *(Finding(Topic.APPROVAL, each) for each in record.objections)]
    )
    tables["release"] = pl.DataFrame([heading], schema_overrides={"reason": pl.String})
    approvals = [_approval(history, each, proposal) for each in proposal.new]
    append(history, *approvals, Entry(EntryKind.RELEASE, proposal.chosen.period, tables))


def digest_of(survey: Survey, history: History, new: Sequence[Vintage], is_review: bool = False) -> str:
    """The digest of the draft that adds these vintages to the approved ones."""
    return draft_digest(
        inputs_digest(survey, history, standing_with(history, new)), history.published, is_review
    )


def _check_digest(request: ApprovalRequest, *digests: str) -> None:
    if request.draft not in (None, *digests):
        cause = "The release would not be the draft that this request names, so nothing was approved"
        raise InputError(
            Problem("", cause, f"Its inputs have changed since, or it has other periods. {_READ_AGAIN}")
        )


def _was_shown(survey: Survey, history: History, request: ApprovalRequest, composed: ComposedDraft) -> bool:
    """Whether each of its figures is published already, or is in the draft that its sender could read."""
    record = kept_record(survey)
    if record is not None and record.composed_at > request.sent:
        raise InputError(
            Problem("", "The draft is newer than this request, so nothing was approved", _READ_AGAIN)
        )
    if record == composed.record:
        return True
    seen = [shown.tables[ROWS]] if (shown := kept_draft(survey, record)) else []
    seen += [stored_edition(history, history.published).rows()] if history.published else []
    return figures_beyond(composed.tables[ROWS], seen).is_empty()


def _chosen(survey: Survey, history: History, request: ApprovalRequest) -> Vintage:
    survey.check_period(request.period)
    latest = history.latest_vintages
    period = request.period or max(latest, default=None)
    if period is None or period not in latest:
        cause = f"{period} has no estimates to approve" if period else "No period has estimates to approve"
        raise InputError(Problem("", cause, "Put its responses in place, and run the survey first."))
    if request.vintage not in (None, latest[period].number):
        cause = f"The latest vintage of {period} is {latest[period].number}, and not {request.vintage}"
        raise InputError(Problem("", cause, "Read its report again, and approve that one."))
    return latest[period]


def _needing_a_reason(
    history: History, chosen: Vintage, new: Sequence[Vintage], objections: Sequence[str]
) -> list[Problem]:
    """One reason covers them all, so each is listed."""
    reviews, needs = history.open_reviews, {}
    for review in (reviews[each.period] for each in new if each.period in reviews):
        needs[f"Vintage {review.vintage.number} of {review.period} needs review"] = review.doubts
    # A unit error in one link, or in the reference, is in the index's other levels in full.
    if new and not needs and (links := chained_on(history, chosen, reviews)):
        needs[f"The index's level rests on {listed(links)}, still to be reviewed"] = ["Settle that first."]
    if objections:
        needs["The release takes a reason"] = list(objections)
    return [
        Problem("", f"{cause}, so nothing was approved", " ".join([*why, _GIVE_A_REASON]))
        for cause, why in needs.items()
    ]


def _approval(history: History, vintage: Vintage, proposal: Proposal) -> Entry:
    """The reason is stored on the period that was asked for, and on each that needed one."""
    reviews = history.open_reviews
    needs_one = vintage.period in reviews or chained_on(history, vintage, reviews)
    row = {
        "vintage": vintage.entry,
        "approved_by": proposal.request.by,
        "reason": proposal.request.reason if vintage == proposal.chosen or needs_one else None,
        "needed_review": vintage.period in reviews,
    }
    rows = pl.DataFrame([row], schema_overrides={"reason": pl.String})
    return Entry(EntryKind.APPROVAL, vintage.period, {"approval": rows})
