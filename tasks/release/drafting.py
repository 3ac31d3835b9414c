"""Composing a release ahead of its approval, and keeping it so that `approve` can store just that."""

import hashlib
import io
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import polars as pl

from occasio.schemas.atomic import write_atomically
from occasio.schemas.domains import EVERYONE
from occasio.schemas.errors import OccasioError
from occasio.schemas.findings import Finding, Topic
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Vintage
from occasio.sql.history import History
from occasio.sql.releases import rows_to_store, stored_table
from occasio.sql.tables import Tables
from occasio.tasks.release.account import account_of, newly_hidden, revised_since_lost
from occasio.tasks.release.composing import compose
from occasio.tasks.release.disclosure.cells import SCHEMA as CELL_SCHEMA
from occasio.tasks.release.disclosure.protecting import PROTECTED
from occasio.tasks.release.draft import ReleaseInputs
from occasio.tasks.release.draft_record import (
    ROWS,
    WITHHELD,
    DraftRecord,
    draft_digest,
    inputs_digest,
    kept_record,
    record_file,
    standing_with,
    table_file,
)
from occasio.tasks.release.finishing import rounded
from occasio.tasks.release.lost import lost_levels
from occasio.tasks.release.revision_causes import explain_revisions
from occasio.tasks.release.revisions import differing_periods, revised_figures
from occasio.tasks.release.sdmx import check_sdmx

"""Among a draft's tables, the published file without the column `release`. The others go to the store."""


@dataclass(frozen=True)
class ComposedDraft:
    record: DraftRecord
    tables: Tables


def compose_draft(
    survey: Survey, history: History, new: Sequence[Vintage], is_review: bool = False
) -> ComposedDraft:
    """The release that approving the `new` vintages would store. Raises if there can be none."""
    vintages, last = standing_with(history, new), history.published
    # The digest is taken first: a file that changes meanwhile then makes the draft stale.
    record, rules = _blank_record(survey, history, vintages, is_review), survey.settings.release_rules
    inputs = ReleaseInputs(survey, history, vintages, rules, kept=_reusable(survey), is_review=is_review)
    lost = lost_levels(survey, history)
    with history.held():
        draft, rows = compose(inputs)
        now, before = differing_periods(rows, stored_table(history, last) if last else rows.clear())
        check_sdmx(inputs, rows)
        was_rounded = last is None or last.rules.release.decimals is not None
        revised = revised_figures(now, before if was_rounded else rounded(before, inputs.rules, vintages))
        draft = explain_revisions(inputs, draft, revised)
    cells = draft.tables.get("release_cell", pl.DataFrame(schema=CELL_SCHEMA))
    draft = draft.adding(objections=newly_hidden(now, before, cells))
    if lost is not None and (unchecked := revised_since_lost(rows, lost)):
        draft = draft.adding(findings=[WITHHELD] * (WITHHELD not in draft.findings), objections=unchecked)
    told = [Finding(Topic.APPROVAL, text, warning=False) for text in account_of(rows, now, before, revised)]
    changed = rows_to_store(now, before)
    is_same = len(before) == len(now) and changed.is_empty() and lost is None
    details = {
        "findings": [*told, *draft.findings],
        "objections": list(draft.objections),
        "is_published": not new and last is not None and last.rules == inputs.rules and is_same,
        "protected": cells["period"].unique().sort().to_list(),
        "shown": _shown(rows, cells),
    }
    tables = {**draft.tables, "release_row": changed, ROWS: rows}
    return ComposedDraft(record.model_copy(update=details), {n: t for n, t in tables.items() if len(t)})


def keep_draft(survey: Survey, history: History) -> DraftRecord:
    """Compose the draft of all that waits, and keep it. If there can be none, keep the reasons."""
    try:
        composed = compose_draft(survey, history, history.unapproved)
    except OccasioError as error:
        record = _blank_record(survey, history, standing_with(history, history.unapproved))
        composed = ComposedDraft(record.model_copy(update={"problems": str(error).splitlines()}), {})
    return keep(survey, composed)


def keep(survey: Survey, composed: ComposedDraft) -> DraftRecord:
    """The record is written last, so that it never names a table which is not there."""
    files = {}
    for name, table in composed.tables.items():
        table.write_parquet(buffer := io.BytesIO(), compression="lz4")
        write_atomically(table_file(survey, composed.record, name), buffer.getvalue())
        files[name] = hashlib.sha256(buffer.getbuffer()).hexdigest()
    record = composed.record.model_copy(update={"files": files, "composed_at": datetime.now(UTC)})
    write_atomically(record_file(survey), record.model_dump_json().encode())
    for path in record_file(survey).parent.glob("*.parquet"):
        if not path.name.startswith(record.digest):
            path.unlink(missing_ok=True)
    return record


def kept_draft(survey: Survey, record: DraftRecord | None, only: Sequence[str] = ()) -> ComposedDraft | None:
    """The record with its tables. None unless it has any, and they are as they were written."""
    if record is None or record.problems:
        return None
    contents = {n: table_file(survey, record, n).read_bytes() for n in record.files if n in only or not only}
    if any(hashlib.sha256(content).hexdigest() != record.files[name] for name, content in contents.items()):
        return None
    return ComposedDraft(record, {name: pl.read_parquet(content) for name, content in contents.items()})


def _reusable(survey: Survey) -> Tables:
    kept = kept_draft(survey, kept_record(survey), only=[PROTECTED])
    return kept.tables if kept else {}


def _blank_record(
    survey: Survey, history: History, vintages: Sequence[Vintage], is_review: bool = False
) -> DraftRecord:
    inputs = inputs_digest(survey, history, vintages)
    return DraftRecord(
        inputs=inputs,
        digest=draft_digest(inputs, history.published, is_review),
        is_review=is_review,
        composed_at=datetime.now(UTC),
        vintages=[each.entry for each in vintages],
    )


def _shown(rows: pl.DataFrame, cells: pl.DataFrame) -> dict[str, str]:
    """A period's outputs show its rows and its cells, and the overall rows of the periods before."""
    hashed = pl.concat(
        each.select("period", "domain", hash=each.hash_rows() % (1 << 32)) for each in (rows, cells)
    )
    by_period = hashed.group_by("period", maintain_order=True).agg(
        own=pl.sum("hash"), overall=pl.col("hash").filter(domain=EVERYONE.label).sum()
    )
    digests = by_period.select("period", pl.format("{}+{}", "own", pl.col("overall").cum_sum()))
    return dict(digests.rows())
