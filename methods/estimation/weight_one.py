"""Letting a unit stand for itself alone, by giving it the value that has that effect at its usual weight.

With g its calibrated weight, x its size and R the ratio of the stratum's other respondents, the value
`R x + (y - R x) / g` makes the stratum's ratio estimate `y + R (X - x)`. No estimator needs to know.
"""

from dataclasses import replace

import numpy as np

from occasio.methods.arrays import Bools, Floats, divide, group_sum
from occasio.methods.composite.calibration import Groups
from occasio.methods.composite.cells import form_cells
from occasio.methods.estimation.estimator import Responses, observe
from occasio.methods.panel import Panel

_AS_FAR_OUT = 1 / 3


def stand_alone(panel: Panel, responses: Responses, alone: Bools) -> Responses:
    """The responses in which the values marked `alone`, as units by occasions, have a weight of one."""
    if not alone.any():
        return responses
    excess = _excess(panel, responses, alone)
    if responses.is_index:
        return replace(responses, values=responses.values - divide(excess[:, :, 0], panel.size))
    denominator = None if responses.denominator is None else responses.denominator - excess[:, :, 1]
    return replace(responses, values=responses.values - excess[:, :, 0], denominator=denominator)


def reach_back(panel: Panel, responses: Responses, ruled: Bools, earlier: Bools) -> Bools:
    """The `ruled` values, and those of the units' `earlier` ones that are about as far out.

    A composite weighs a unit's earlier values against its present one. Left whole, they would bring back
    the error that the decision took out.
    """
    if not earlier.any():
        return ruled
    excess = np.abs(_excess(panel, responses, ruled | earlier))
    far_out = (excess > _AS_FAR_OUT * excess.max(axis=1, keepdims=True)).any(axis=2)
    reached: Bools = ruled | (earlier & far_out)
    return reached


def _excess(panel: Panel, responses: Responses, alone: Bools) -> Floats:
    """`(y - R x) (1 - 1 / g)` for each value that stands alone, as units by occasions by totals."""
    observed = observe(panel, responses)
    excess = np.zeros(observed.values.shape)
    by_chance = ~np.isnan(observed.values[:, :, 0]) & ~panel.take_all
    weights = divide(by_chance | observed.predicted, panel.probability * observed.response_rate)
    for t in np.flatnonzero((alone & by_chance).any(axis=0)):
        rows, design = np.flatnonzero(by_chance[:, t]), panel.occasions[t].design
        stratum, size, weight = panel.stratum[rows, t], panel.size[rows, t], weights[rows, t]
        covered = group_sum(
            np.maximum(panel.stratum[:, t], 0), (weights * panel.size)[:, t], design.stratum_count
        )
        calibrated = weight * divide(panel.take_some_size[t], covered)[stratum]
        if panel.margins:
            calibrated *= Groups(form_cells(panel, observed), int(t)).g[rows]
        own = alone[rows, t] & ~observed.out_of_scope[rows, t] & (calibrated > 1)
        others = weight * ~own
        for column, y in enumerate(observed.values[rows, t].T):
            top, bottom = (group_sum(stratum, others * z, design.stratum_count) for z in (y, size))
            # With no other respondent in the stratum, the other strata give the ratio.
            pooled = divide(top.sum(), bottom.sum(), np.nan)
            ratio = np.where(bottom > 0, divide(top, bottom), pooled)[stratum]
            residual = np.nan_to_num(y - ratio * size)
            excess[rows[own], t, column] = residual[own] * (1 - 1 / calibrated[own])
    return excess
