"""Which vintages were approved, and which were in doubt when they were made."""

from dataclasses import dataclass

from occasio.schemas.findings import NEEDS_REVIEW
from occasio.sql.connection import Connection
from occasio.sql.statements import statement


@dataclass(frozen=True)
class Approval:
    entry: int
    vintage: int
    """The entry that holds the vintage."""
    approved_by: str
    needed_review: bool


def load_doubts(connection: Connection, survey: str) -> dict[int, list[str]]:
    """The findings that call for review, by the entry of their vintage."""
    values = {"survey": survey, "topic": NEEDS_REVIEW}
    return dict(connection.execute(statement("approvals.doubts"), values).fetchall())
