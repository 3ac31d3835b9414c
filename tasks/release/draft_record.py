"""What the draft release is made from, and whether the one that a run has kept still stands.

The draft is the release that approving all that waits would store. No figure is read here.
"""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from pydantic import BaseModel

from occasio.schemas.findings import Finding, Topic
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Release, Vintage
from occasio.sql.history import History
from occasio.tasks.input_files import Checksums
from occasio.tasks.release.lost import lost_checksums

RELEASE_METHOD = 2
"""Raised when the same inputs would give another table, so that `verify` leaves older ones to their seals."""
ROWS = "rows"
"""Among a draft's tables, the rows of its published file."""
WITHHELD = Finding(
    Topic.DISCLOSURE,
    "Prefect is not shown this draft's figures, since their difference from earlier ones may be one "
    "enterprise's own value. They are in the report, and in output/draft.csv.",
    warning=False,
)
"""Among a draft's findings, it keeps the figures out of Prefect."""
_DIGEST_LENGTH = 12


class DraftRecord(BaseModel, frozen=True):
    """A release that is composed but not approved, less its tables. All of it may be shown in Prefect."""

    inputs: str
    """See `inputs_digest`."""
    digest: str
    """The name by which it is approved."""
    composed_at: datetime
    vintages: list[int]
    """Their entries, in period order."""
    is_review: bool = False
    """It was asked for by `approve --review`. A run composes no such draft."""
    problems: list[str] = []
    """Why no draft could be composed. There is then nothing below."""
    findings: list[Finding] = []
    objections: list[str] = []
    is_published: bool = False
    """It is no other than the last release."""
    protected: list[str] = []
    """The periods whose cells it holds."""
    shown: Mapping[str, str] = {}
    """For each period, a digest of the figures that its report shows."""
    files: Mapping[str, str] = {}
    """The SHA-256 of each table's file."""

    @property
    def flags(self) -> str:
        """What makes `occasio approve` store just this."""
        return f"{'--review ' * self.is_review}--draft {self.digest}"


def standing_with(history: History, new: Iterable[Vintage]) -> list[Vintage]:
    """The vintages of a release that adds these to the approved ones."""
    approved = {**history.approved_vintages, **{each.period: each for each in new}}
    return history.on_one_scale(approved[period] for period in sorted(approved))


def inputs_digest(survey: Survey, history: History, vintages: Sequence[Vintage]) -> str:
    """Changes with the vintages, the rules, the files that those name, lost releases, and the method.

    The store's secret seed goes in too, so that the secret `disclosure.p` cannot be found by trying.
    """
    rules, checksums = survey.settings.release_rules, Checksums.shared(survey, history)
    paths = (survey.folder / name for name in survey.settings.release.files)
    seals = history.select_once("ledger.figure_seals", last=max((v.entry for v in vintages), default=0))
    sealed = {row["entry"]: row["digest"] for row in seals}
    made_from = (
        (history.seed, survey.name, RELEASE_METHOD),
        [(each.period, each.number, sealed[each.entry]) for each in vintages],
        rules.model_dump_json(),
        [checksums.of(path) if path.is_file() else None for path in paths],
        lost_checksums(survey, history),
    )
    return hashlib.sha256(repr(made_from).encode()).hexdigest()


def draft_digest(inputs: str | None, before: Release | None, is_review: bool = False) -> str:
    """A release also depends on the one before it, since what that hid or adjusted stays so.

    A review is no input, as the release that it makes must not call for another.
    """
    made_from = (inputs, before and (before.number, before.inputs), is_review)
    return hashlib.sha256(repr(made_from).encode()).hexdigest()[:_DIGEST_LENGTH]


def kept_record(survey: Survey) -> DraftRecord | None:
    """The draft that was composed last, whether or not its inputs have changed since."""
    with suppress(OSError, ValueError):
        record = DraftRecord.model_validate_json(record_file(survey).read_bytes())
        if all(table_file(survey, record, name).is_file() for name in record.files):
            return record
    return None


class Drafts:
    """Whether a draft waits, and whether the one that is kept is that draft, at one moment."""

    def __init__(self, survey: Survey, history: History) -> None:
        self._history, last = history, history.published
        vintages = standing_with(history, history.unapproved)
        inputs, record = inputs_digest(survey, history, vintages), kept_record(survey)
        is_review = record is not None and record.is_review
        wanted = (draft_digest(inputs, last, is_review), [each.entry for each in vintages])
        self.current = record if record and (record.digest, record.vintages) == wanted else None
        self.is_wanted = bool(vintages) and (
            not (last and last.inputs == inputs) or bool(self.current and is_review)
        )
        """A release made now would have other inputs than the last, or a review waits."""

    @property
    def is_due(self) -> bool:
        """One that could not be composed is tried again, as the cause may lie outside its inputs."""
        return self.is_wanted and (self.current is None or bool(self.current.problems))

    def source_of(self, vintage: Vintage | None = None) -> DraftRecord | Release | None:
        """The draft or the release that screens take a vintage's figures from, by default the latest's.

        That is the draft while the vintage waits, and for the latest period while anything does. It is None
        until a run has composed that draft.
        """
        history, draft = self._history, self.current
        is_latest = vintage is None or vintage.period == max(history.latest_vintages)
        if (
            self.is_wanted
            and (is_latest or vintage in history.unapproved)
            and not (draft and draft.is_published)
        ):
            return draft
        return (history.release_of(vintage) if vintage else None) or history.published


def record_file(survey: Survey) -> Path:
    return survey.scratch / "draft" / "record.json"


def table_file(survey: Survey, record: DraftRecord, name: str) -> Path:
    return survey.scratch / "draft" / f"{record.digest}-{name}.parquet"
