"""The step in a release that marks where a classification was changed between two vintages."""

from functools import partial
from itertools import pairwise

import numpy as np

from occasio.tasks.release.draft import Draft, ReleaseInputs
from occasio.tasks.series.notes import SeriesNote
from occasio.tasks.series.series import Series


def mark_regroupings(inputs: ReleaseInputs, draft: Draft) -> Draft:
    """A code that has come to hold other codes has a break there, and no level where it was not estimated."""
    changes = [
        (new.period, column, code)
        for old, new in pairwise(inputs.vintages)
        for column, tree in new.settings.estimates.classifications.items()
        if tree != (before := old.settings.estimates.classifications.get(column))
        for code in tree.regrouped_since(before)
    ]
    return draft.with_every_series(partial(_regrouped, changes=changes)) if changes else draft


def _regrouped(series: Series, changes: list[tuple[str, str, str]]) -> Series:
    codes = [(f"/{each.breakdown}/", f"/{each.value}/") for each in series.domains]
    eras = np.zeros(series.levels.shape, dtype=np.int64)
    for period, column, code in changes:
        touched = [f"/{column}/" in columns and f"/{code}/" in values for columns, values in codes]
        eras += series.timeline.eras([period]) * touched
    # Elsewhere a domain with no row was empty, and counts as zero.
    unknown = eras.any(axis=0) & ~series.level.listed
    return series.lacking(unknown).divided_into(eras, SeriesNote.REGROUPED)
