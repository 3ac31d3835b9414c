"""How a survey's history spells its ids and codes, for when a workbook displays them with more zeros."""

import polars as pl

from occasio.schemas.reading import Held
from occasio.sql import units
from occasio.sql.connection import reading
from occasio.tasks.draw.job import DrawJob


def held_by(job: DrawJob) -> Held:
    """The store is only opened if the reader asks, which it does for few files."""

    def held(column: str) -> pl.Series | None:
        wanted, earlier = job.settings.frame, job.previous or job.supersedes
        with reading(job.survey.store) as connection:
            if column in (wanted.id, wanted.predecessor):
                return units.register(connection, job.entry)["unit_id"]
            if earlier is not None and column in earlier.columns:
                return units.distinct_text(connection, earlier, column)["value"].drop_nulls()
        return None

    return held
