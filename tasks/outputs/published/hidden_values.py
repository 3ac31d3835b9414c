"""A release with its hidden values filled in, for a body that may see them. It never goes to `published/`."""

import polars as pl

from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Release
from occasio.sql.history import History
from occasio.tasks.release.composing import compose_unprotected, recorded_release
from occasio.tasks.release.editions import stored_edition
from occasio.tasks.series.figures import FigureStatus
from occasio.tasks.series.rows import ROW_KEY, SERIES_KEY


def with_hidden_values(survey: Survey, history: History, release: Release) -> pl.DataFrame:
    """The release's figures, with a value and still the status `confidential` for those that it hides.

    Adjustments read shown levels alone. Where reading all of them would give a series other figures than
    were published, its hidden ones would not fit in, and they stay blank. The back series is judged apart,
    since a level that is hidden where it joins changes how it is scaled, and nothing after it.
    """
    estimate, full = pl.col("estimate"), pl.col("full")
    unprotected = compose_unprotected(recorded_release(survey, history, release))
    edition = stored_edition(history, release)
    rows = edition.figures.join(
        unprotected.select(*ROW_KEY, full=estimate), ROW_KEY, "left", maintain_order="left"
    )
    is_back = pl.col("period") < edition.vintages[0].period
    fits = estimate.is_close(full).all().over(*SERIES_KEY, "statistic", is_back)
    filled = pl.when(fits, status=FigureStatus.CONFIDENTIAL).then(full).otherwise(estimate)
    return rows.with_columns(estimate=filled).drop("full")
