"""The commands that look after the history: `approve`, `verify` and `backup`."""

import getpass
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter, validators

from occasio.cli.terminal import HERE, SurveyPath, progress, show
from occasio.schemas.survey import load_survey
from occasio.tasks.progress import tell
from occasio.tasks.release.approval import ApprovalRequest
from occasio.tasks.run import requests
from occasio.tasks.run.backup import back_up
from occasio.tasks.run.locking import run_lock
from occasio.tasks.run.verification import verify_store

Count = Annotated[int | None, Parameter(validator=validators.Number(gte=1))]


def approve(
    survey: SurveyPath = HERE,
    /,
    *,
    draft: str | None = None,
    period: str | None = None,
    reason: str | None = None,
    by: str | None = None,
    vintage: Count = None,
    earlier: bool = False,
    review: bool = False,
    dry_run: bool = False,
) -> None:
    """Approve the draft release, or some of its periods, and put it in published/series.csv.

    Args:
        draft: The digest of the draft that you have read. Just that draft is approved, or nothing.
        period: By default, the latest that has estimates.
        reason: Why the figures may be published. A vintage that needs review takes one.
        by: Who approves. By default, the name of your account.
        vintage: The number of the vintage that you have read, as a safeguard. It has to be the latest.
        earlier: Approve the latest vintage of every earlier period too. One reason covers them all.
        review: Choose the seasonal models anew, and revise the adjusted figures outside the window too.
        dry_run: Say what would be published, hidden and revised, and store nothing.
    """
    opened, reason = load_survey(survey), (reason or "").strip() or None
    request = ApprovalRequest(
        (by or _account()).strip(), period, reason, vintage, earlier, draft, review=review
    )
    with progress("Approving"), run_lock(opened):
        tell(requests.approve(opened, request, dry_run=dry_run)[1])


def verify(survey: SurveyPath = HERE, /) -> None:
    """Check the store's seals, and make every draw and estimate again from the stored inputs."""
    opened = load_survey(survey)
    with progress("Checking the seals"):
        sentences = verify_store(opened)
    show("\n".join(sentences))


def backup(survey: SurveyPath = HERE, /, *, to: Path | None = None, keep: Count = None) -> None:
    """Make a consistent, checked copy of the store. To restore it, put the copy in the store's place.

    Args:
        to: A folder, or a new file whose name ends in .duckdb. By default schedule.backup_to, or backups/.
        keep: Then remove all but this many of the backups that were made there with a number to keep.
    """
    opened = load_survey(survey)
    with progress("Copying the store"), run_lock(opened):
        sentences = back_up(opened, to, keep)
    show("\n".join(sentences))


def _account() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        # In a container, a user id may have no name.
        return ""
