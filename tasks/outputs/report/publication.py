"""What the report says of approval: who approved which vintage, and what the draft or the release revises."""

from collections.abc import Sequence
from dataclasses import dataclass

from occasio.schemas.findings import Finding
from occasio.sql.catalogue import Approval, Draw, Vintage
from occasio.sql.history import History
from occasio.tasks.outputs.headlines import Revision, revisions_of
from occasio.tasks.release.editions import Edition


@dataclass(frozen=True)
class Publication:
    vintage: Vintage
    """The one that was approved last."""
    approval: Approval
    reason: str | None


@dataclass(frozen=True)
class Source:
    """The draft or the release that a report's figures are from."""

    name: str
    is_draft: bool
    digest: str | None
    """Only the latest period's report gives it, with the remarks: the others then outlast a new draft."""
    revisions: Sequence[Revision]
    findings: Sequence[Finding]
    objections: Sequence[str]


def load_publication(history: History, draw: Draw) -> Publication | None:
    """None until a vintage of the period is approved."""
    if (published := history.approved_vintages.get(draw.period)) is None:
        return None
    approval = next(each for each in reversed(history.approvals) if each.vintage == published.entry)
    (given,) = history.select("report.approval", entry=approval.entry)
    return Publication(published, approval, given["reason"])


def describe_source(edition: Edition, period: str) -> Source:
    revisions, draft = [each for each in revisions_of(edition) if each.period <= period], edition.draft
    if period < edition.vintages[-1].period:
        return Source("the draft" if draft else edition.name, bool(draft), None, revisions, (), ())
    digest, objections = (draft.digest, draft.objections) if draft else (None, [])
    return Source(edition.name, bool(draft), digest, revisions, edition.findings, objections)
