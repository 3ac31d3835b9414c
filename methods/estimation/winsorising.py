"""Winsorising by Kokic and Bell (1994): a small bias bought for a large fall in variance.

The thresholds come from the samples of the panel itself, so they need nothing that the estimate does not.
"""

import numpy as np

from occasio.methods.arrays import Bools, Floats, divide
from occasio.methods.estimation.estimator import Estimator, design_terms

_CAUTION = 1.25
"""The optimum is for a known threshold. One fitted to the same few samples cuts light tails too far."""


def winsorised(estimator: Estimator, spared: Bools | None = None) -> Floats:
    """A total's values, as units by occasions, each cut back to what it may add to the error.

    Values that are `spared`, or have a weight of 1, stay as they are, and so do those of an index or ratio.
    """
    observed, panel = estimator.observed, estimator.panel
    values = observed.values[:, :, 0]
    if observed.is_ratio:
        return values
    weights, residuals = design_terms(panel, observed)
    by_chance = (panel.probability < 1) & ~panel.take_all
    treatable = by_chance & ~observed.out_of_scope & (True if spared is None else ~spared)
    added_error = np.maximum(weights - 1, 0) * residuals[:, :, 0] * treatable
    scale = _scale(weights * by_chance, np.nan_to_num(values))
    excess = _excess(added_error, scale)
    if (values < 0).any():
        excess -= _excess(-added_error, scale)
    return values - divide(excess, weights)


def kokic_bell_threshold(added_error: Floats, samples: int) -> float:
    """The L at which the mean amount taken off a sample is L itself, which minimises the MSE of a total.

    >>> kokic_bell_threshold(np.array([90.0, 60, 10, -40]), samples=1)
    50.0
    """
    largest = np.sort(added_error[added_error > 0])[::-1]
    return float(np.max(largest.cumsum() / (samples + 1 + np.arange(len(largest))), initial=0))


def _scale(weights: Floats, values: Floats) -> Floats:
    """A steady threshold lets the bias cancel in a change, but a peak season has to raise its own."""
    magnitude = (weights * np.abs(values)).sum(axis=0)
    scale: Floats = np.maximum(magnitude, magnitude.mean())
    return scale


def _excess(added_error: Floats, scale: Floats) -> Floats:
    threshold = _CAUTION * kokic_bell_threshold(divide(added_error, scale), len(scale)) * scale
    return np.maximum(added_error - threshold, 0)
