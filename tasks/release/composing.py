"""From approved vintages and rules to the published table. Nothing is written here."""

from collections.abc import Callable

import polars as pl

from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Release
from occasio.sql.history import History
from occasio.sql.releases import stored_table
from occasio.tasks.release.adjustment.steps import adjust
from occasio.tasks.release.disclosure.protecting import protect
from occasio.tasks.release.draft import Draft, ReleaseInputs
from occasio.tasks.release.finishing import finish, finished_rows
from occasio.tasks.release.series import series_table

RELEASE_METHOD = 1
"""Raised when the same inputs would give another table, so that `verify` leaves older ones to their seals."""

STEPS: tuple[Callable[[ReleaseInputs, Draft], Draft], ...] = (
    protect,
    # By now `hidden` is settled, and no adjustment reads those levels.
    adjust,
    finish,
)


def compose(inputs: ReleaseInputs) -> Draft:
    """The release, whose `rows` are the published table without the column `release`."""
    rows = series_table(inputs.history, inputs.vintages).with_columns(status=pl.lit(None, pl.String))
    draft = Draft(rows.filter(estimator=inputs.rules.estimator) if inputs.rules.estimator else rows)
    for step in STEPS:
        draft = step(inputs, draft)
    return draft


def recorded_release(survey: Survey, history: History, release: Release) -> ReleaseInputs:
    vintages = [history.vintage(entry) for entry in release.vintages]
    return ReleaseInputs(survey, history.as_of(release.entry - 1), vintages, release.rules, release)


def released_rows(history: History, release: Release) -> pl.DataFrame:
    """A release's table as it was published, without the column `release`."""
    if release.is_stored:
        return stored_table(history, release)
    rows = series_table(history, map(history.vintage, release.vintages))
    return finished_rows(rows.with_columns(status=pl.lit(None, pl.String)), release.rules)


def published_table(history: History, release: Release) -> pl.DataFrame:
    """What `published/series.csv` holds under a release."""
    return released_rows(history, release).with_columns(release=release.number)
