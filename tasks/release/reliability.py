"""The step in a release that marks the levels which are too imprecise to be relied on."""

import numpy as np

from occasio.tasks.release.draft import Draft, ReleaseInputs
from occasio.tasks.series.figures import FigureStatus
from occasio.tasks.series.series import Series


def mark_unreliable(inputs: ReleaseInputs, draft: Draft) -> Draft:
    """With too few units for a standard error, a level cannot be called precise either."""
    if (limit := inputs.rules.release.max_cv) is None:
        return draft

    def marked(series: Series) -> Series:
        is_precise = series.level.error <= limit * np.abs(series.levels)
        return series.marked(
            FigureStatus.UNRELIABLE, series.level.listed & ~np.isnan(series.levels) & ~is_precise
        )

    return draft.with_every_series(marked)
