"""The step in a release that marks the levels which are too imprecise to be relied on."""

import numpy as np

from occasio.tasks.estimate.figures import UNRELIABLE
from occasio.tasks.release.draft import Draft, ReleaseInputs
from occasio.tasks.series.figures import FigureStatus
from occasio.tasks.series.series import Series


def mark_unreliable(inputs: ReleaseInputs, draft: Draft) -> Draft:
    """A level is not precise if it has no standard error either, or one that a note says not to trust."""
    limit = inputs.rules.release.max_cv

    def marked(series: Series) -> Series:
        noted = series.level.note.str.contains_any([note.value for note in UNRELIABLE]).fill_null(False)
        unreliable = noted.to_numpy().reshape(series.levels.shape)
        if limit is not None:
            unreliable = unreliable | ~(series.level.error <= limit * np.abs(series.levels))
        return series.marked(
            FigureStatus.UNRELIABLE, series.level.listed & ~np.isnan(series.levels) & unreliable
        )

    return draft.with_every_series(marked)
