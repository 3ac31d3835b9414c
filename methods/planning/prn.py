"""The variances of a level and a change under PRN rotation, by the weights that the composite would use."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from occasio.methods.arrays import Floats
from occasio.methods.composite.weights import composite_weights
from occasio.methods.composite.working_covariance import WorkingCovariance
from occasio.methods.panel import Panel, line_up
from occasio.methods.rotation.occasion import Occasion, Rotation
from occasio.methods.rotation.windows import on_circle
from occasio.methods.selection.design import make_design, sample_of


@dataclass(frozen=True)
class Estimation:
    """How the survey rotates and estimates."""

    rotation: Rotation
    window: int = 5
    composite: bool = True
    every: int = 1
    """The rate applies once in so many occasions."""
    imputes_all: bool = False


def relative_variances(probability: Floats, how: Estimation, rho: float, lag: int, actual: Floats) -> Floats:
    """A figure's variance over that of the direct level under full response, for units of each probability.

    The figure is a level if `lag` is 0, and else its change from the level published so long before. The
    weights are those for ρ, and `actual` is the correlation matrix of a unit's residuals.
    """
    window, occasions, variances = how.window, how.window + lag, np.zeros(len(probability))
    working = WorkingCovariance.steady(rho * how.composite, window)
    exact = np.eye(occasions)[-1] - np.eye(occasions)[window - 1] * bool(lag)
    # The mean over the places in a cycle of rotation, of which many give the same steps.
    cycle = Counter(tuple((np.arange(occasions) + place) % how.every == 0) for place in range(how.every))
    for steps, times in cycle.items():
        offset = on_circle(np.outer(probability, how.rotation.rate * np.cumsum(steps)))
        # One stand-in for each unit and each piece of the circle between the ends of its windows.
        ends = np.sort(np.hstack([offset, (offset + probability[:, None]) % 1]), axis=1)
        length = np.diff(ends, axis=1, append=ends[:, :1] + 1)
        unit = np.repeat(np.arange(len(ends)), ends.shape[1])
        chance = np.tile(probability[unit, None], window)
        sampled = ((ends + length / 2).reshape(-1, 1) - offset[unit]) % 1 < chance[:, :1]
        error = np.tile(-exact, (len(unit), 1))
        for sign, span in ((1, slice(lag, None)), (-1, slice(window)))[: 1 + bool(lag)]:
            panel, answers = _stand_ins(offset[unit, span]), np.ones(chance.shape)
            found = composite_weights(panel, sampled[:, span], chance, answers, 0.0, working)
            error[:, span] += sign * found.weights[-1]
        squares = ((error @ actual) * error).sum(axis=1).reshape(length.shape)
        variances += times / how.every * (length * squares).sum(axis=1)
    return variances / (1 / probability - 1)


def correlations(occasions: int, rho: float, periods: int, yearly: float | None) -> Floats:
    """A matrix with ρ between neighbours and `yearly` at a lag of `periods`, or else with ρ dying away.

    It has a lasting part, a seasonal part and one that dies away.
    """
    lag = np.abs(np.subtract.outer(np.arange(occasions), np.arange(occasions)))
    yearly = max(yearly or 0.0, rho**periods)
    if yearly >= rho:
        return np.where(lag == 0, 1.0, np.where(lag % periods == 0, yearly, rho))
    lasting = np.linspace(0, yearly, 201)
    decay = (rho - lasting) / (1 - lasting)
    best = np.abs(lasting + (1 - lasting) * decay**periods - yearly).argmin()
    return np.asarray(lasting[best] + (1 - lasting[best]) * decay[best] ** lag)


def _stand_ins(offset: Floats) -> Panel:
    count = len(offset)
    design, key = make_design(np.ones(count), count), np.arange(count)
    sample = sample_of(design, key[:0])
    census = Occasion(0, Rotation(), key, design, sample, sample.take_all)
    return line_up([replace(census, number=t, offset=at) for t, at in enumerate(offset.T)])
