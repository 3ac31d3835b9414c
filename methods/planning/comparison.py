"""Knottnerus's comparison of a planned design with simple random sampling."""

from contextlib import suppress

import numpy as np

from occasio.methods.arrays import DesignError
from occasio.methods.knottnerus import Comparison, estimate_comparison
from occasio.methods.planning.model import VarianceModel
from occasio.methods.selection.design import Design

_ROUNDING_ERROR = 1e-9


def comparisons(model: VarianceModel, design: Design) -> dict[int, Comparison]:
    """PPS against the ratio estimator by stratum, from the last respondents that would be take-some."""
    past, values, found = model.past, model.linearised, {}
    last = model.usable & (past.occasion == past.occasion[model.usable].max())
    last &= ~np.isin(past.key, model.cells.frame.key[design.take_all])
    for stratum in np.flatnonzero(design.take_some_n).tolist():
        own = last & (past.strata == stratum)
        with suppress(DesignError):
            found[stratum] = estimate_comparison(
                values[own],
                past.size[own],
                past.weight[own].min(initial=1) / past.weight[own],
                int(design.take_some_n[stratum]),
                total_size=design.take_some_size[stratum],
                unit_count=design.take_some_count[stratum],
            )
    level = np.abs(model.values[last]) @ past.weight[last]
    return found if sum(each.pps_variance for each in found.values()) > (_ROUNDING_ERROR * level) ** 2 else {}
