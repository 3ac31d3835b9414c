"""How a unit's residuals on different occasions are taken to resemble each other.

Between occasions s and t the covariance is σ[s] σ[t] sqrt(x[s] x[t]) times the product of the ρ of the
adjacent pairs from s to t. A wrong one costs precision, but brings no bias.
"""

from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Bools, Floats, divide
from occasio.methods.panel import Panel

MAXIMUM_CORRELATION = 0.995
MINIMUM_PAIRS = 10
# The share of the sampling noise in a step of σ that is shrunk away. A wrong step costs less than a wrong ρ,
# and real steps are common.
_STEP_NOISE = 0.25


@dataclass(frozen=True)
class WorkingCovariance:
    correlations: Floats
    """ρ for each pair of adjacent occasions."""
    scale: Floats
    """σ for each occasion. Only their ratios matter."""

    @staticmethod
    def steady(correlation: float, occasions: int) -> "WorkingCovariance":
        return WorkingCovariance(np.full(occasions - 1, correlation), np.ones(occasions))

    def correlation_matrix(self) -> Floats:
        matrix = np.eye(len(self.scale))
        for s in range(len(self.correlations)):
            matrix[s, s + 1 :] = matrix[s + 1 :, s] = np.cumprod(self.correlations[s:])
        return matrix


@dataclass(frozen=True)
class _Pairs:
    """For each pair of adjacent occasions, weighted sums over the units that are usable on both."""

    count: Floats
    effective_count: Floats
    """Far below `count` where a few units outweigh the rest."""
    earlier_squares: Floats
    later_squares: Floats
    products: Floats

    @property
    def correlations(self) -> Floats:
        return divide(self.products, np.sqrt(self.earlier_squares * self.later_squares))


def fit_working_covariance(
    panel: Panel, residual: Floats, magnitude: Floats, usable: Bools
) -> WorkingCovariance:
    """`magnitude` is each occasion's mean of |y| / x, which σ follows where matched units are few."""
    pairs = _sum_pairs(panel, residual, usable)
    if pairs.count.sum() < MINIMUM_PAIRS:
        return WorkingCovariance.steady(0.0, len(panel.occasions))
    noise = divide(1, pairs.effective_count, np.inf)
    own, pooled = (np.arctanh(np.clip(each, -0.999, 0.999)) for each in (pairs.correlations, _pooled(pairs)))
    correlations = np.tanh(_shrunk(own, pooled, noise))
    usual_step = _log_ratio(magnitude[1:], magnitude[:-1], otherwise=0.0)
    own_step = _log_ratio(np.sqrt(pairs.later_squares), np.sqrt(pairs.earlier_squares), otherwise=usual_step)
    steps = np.clip(_shrunk(own_step, usual_step, _STEP_NOISE * noise * (1 - correlations**2)), -10, 10)
    # Residuals that are all zero on one occasion say nothing about the other.
    no_spread = (pairs.count > 0) & (pairs.earlier_squares * pairs.later_squares == 0)
    correlations = np.where(no_spread, 0.0, np.clip(correlations, 0, MAXIMUM_CORRELATION))
    return WorkingCovariance(correlations, np.exp(np.cumsum([0.0, *steps])))


def _sum_pairs(panel: Panel, residual: Floats, usable: Bools) -> _Pairs:
    """Each unit counts as much as it does in the variance of the later level."""
    matched, probability = usable[:, :-1] & usable[:, 1:], panel.probability[:, 1:]
    weight = divide(matched * np.sqrt(1 - probability), probability)
    earlier = residual[:, :-1] * np.sqrt(divide(panel.size[:, 1:], panel.size[:, :-1])) * weight
    later = residual[:, 1:] * weight
    terms = earlier**2 + later**2
    count = (weight > 0).sum(axis=0)
    effective = np.minimum(2 * divide(terms.sum(axis=0) ** 2, (terms**2).sum(axis=0)), count)
    return _Pairs(count, effective, *(each.sum(axis=0) for each in (earlier**2, later**2, earlier * later)))


def _shrunk(own: Floats, usual: Floats, noise: Floats) -> Floats:
    """James and Stein's rule: a gap from the usual counts only so far as it stands out from the noise."""
    gap = own - usual
    return usual + gap * np.maximum(1 - divide(noise, gap**2), 0)


def _pooled(pairs: _Pairs) -> float:
    return float(divide(pairs.effective_count @ pairs.correlations, pairs.effective_count.sum()))


def _log_ratio(top: Floats, bottom: Floats, otherwise: Floats | float) -> Floats:
    known = (top > 0) & (bottom > 0)
    return np.where(known, np.log(np.where(known, divide(top, bottom), 1.0)), otherwise)
