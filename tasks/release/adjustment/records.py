"""What a release keeps of its adjustments, and what the release before kept."""

import polars as pl

from occasio.sql.entry_rows import rows_of
from occasio.tasks.release.draft import ReleaseInputs


def kept_before(inputs: ReleaseInputs, table: str) -> pl.DataFrame:
    """The rows that the release before has in a table: just the columns if there is no such release."""
    before = inputs.history.published
    return rows_of(inputs.history, table, before.entry if before else 0)
