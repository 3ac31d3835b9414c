"""Bringing levels to their benchmarks: each series by Denton's method, and then all together so they add up.

Denton (1971), Journal of the American Statistical Association 66, 99-102; Dagum and Cholette (2006),
Benchmarking, Temporal Distribution, and Reconciliation Methods for Time Series, chapters 6 and 12.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, vstack

from occasio.methods.adjustment.reconciling import nearest, spreading
from occasio.methods.arrays import Bools, Floats, divide

# How much more readily a level gives way than one that has its own benchmark close by.
_OUTDATED, _FOLLOWING = 1e3, 1e6
_ROUNDING = 1e-10
_JUMP = 0.01
"""How much more a follower's ratio to the survey may move in a period than any benchmarked series' does."""


@dataclass(frozen=True)
class Benchmark:
    series: int
    """A column of the levels."""
    weights: Floats
    """What gives its figure from the periods' levels: ones for a flow, and their mean for a stock."""
    value: float

    def figure(self, levels: Floats) -> float:
        return float(self.weights[self.weights > 0] @ levels[self.weights > 0, self.series])


def denton(levels: Floats, weights: Floats, benchmarks: Floats) -> Floats:
    """The levels y for which `weights @ y` equals the benchmarks, with the smoothest ratio y / levels.

    This is Cholette's form, which puts no condition on the first period. Where signs are mixed, it is the
    difference that is kept smooth. A level with no weight may be NaN.

    >>> denton(np.array([1.0, 3.0, 5.0]), np.array([[1.0, 1.0, 0.0]]), np.array([8.0])).round(6)
    array([ 2.,  6., 10.])
    """
    count, known, both = len(levels), np.nan_to_num(levels), np.r_[levels, benchmarks]
    sizes = np.ones(count) if np.nanmin(both) < 0 < np.nanmax(both) else known
    # Rows of a like size keep the system well conditioned, whatever the variable's unit.
    scale = np.abs(weights * sizes).sum(axis=1)
    constraints, differences = weights * sizes / scale[:, None], np.diff(np.eye(count), axis=0)
    system = np.block(
        [[differences.T @ differences, constraints.T], [constraints, np.zeros((len(scale), len(scale)))]]
    )
    gaps = np.r_[np.zeros(count), (benchmarks - weights @ known) / scale]
    # Least squares, since a year's benchmark may repeat what those of its quarters say.
    return np.asarray(levels + sizes * np.linalg.lstsq(system, gaps)[0][:count])


def benchmarked(levels: Floats, sums: csr_array, benchmarks: Sequence[Benchmark]) -> Floats:
    """Levels, as periods by series, that keep the `sums` and meet the benchmarks unless those disagree.

    `sums` is from `sum_matrix`. A level that is NaN stays so: what such parts leave of their whole is moved
    as one.
    """
    met, is_follower = _reconciled(levels, sums, benchmarks)
    # A small series among benchmarked ones takes up all their discrepancies. It keeps just the totals that
    # this gives it, as benchmarks of its own.
    jumps = np.nan_to_num(np.abs(np.diff(divide(met, levels, np.nan), axis=0))).max(axis=0, initial=0)
    is_rough = is_follower & (jumps > _JUMP + jumps[~is_follower].max())
    spans, known = np.unique([each.weights for each in benchmarks], axis=0), np.nan_to_num(levels) != 0
    implied = [
        Benchmark(series, weights, float(weights @ np.nan_to_num(met[:, series])))
        for series in np.flatnonzero(is_rough).tolist()
        for weights in spans * known[:, series]
        if weights.any()
    ]
    return _reconciled(levels, sums, [*benchmarks, *implied])[0] if implied else met


def _reconciled(levels: Floats, sums: csr_array, benchmarks: Sequence[Benchmark]) -> tuple[Floats, Bools]:
    """The benchmarked levels, and the series that only follow: with no benchmark, and not lifted by parts."""
    own, distance = _each_by_itself(levels, benchmarks)
    flat, is_known = np.nan_to_num(levels).ravel(), ~np.isnan(levels).ravel()
    sums = sums[(sums < 0) @ is_known]
    remainders = np.where(np.abs(sums @ flat) > _ROUNDING * (abs(sums) @ np.abs(flat)), -(sums @ flat), 0.0)
    sums = hstack([sums, eye_array(len(remainders))], format="csr")
    start = np.r_[np.nan_to_num(own).ravel(), remainders]

    def with_remainders(marks: Bools) -> Bools:
        return np.pad(marks.ravel() & is_known, (0, len(remainders)))

    has_own = with_remainders(np.isfinite(distance))
    is_outdated = has_own & with_remainders(distance > distance.min(axis=1, keepdims=True))
    led, lifted = _with_wholes_lifted(start, sums, has_own)
    leeway = np.abs(start) * np.select([is_outdated, has_own | lifted], [_OUTDATED, 1.0], _FOLLOWING)
    rows = vstack([sums, _span_matrix(benchmarks, levels.shape[1], len(start))], format="csr")
    met = nearest(led, leeway, rows, np.r_[np.zeros(len(remainders)), [each.value for each in benchmarks]])
    # Rounded benchmarks disagree a little. It is then they that give way, and not the sums.
    met = nearest(met, leeway, sums, 0.0)
    leads = (has_own | lifted)[: levels.size].reshape(levels.shape).any(axis=0)
    return np.where(is_known, met[: levels.size], np.nan).reshape(levels.shape), np.logical_not(leads)


def _each_by_itself(levels: Floats, benchmarks: Sequence[Benchmark]) -> tuple[Floats, Floats]:
    """The levels after Denton, and how many periods each is from a benchmark of its own."""
    by_series, own, distance = defaultdict(list), levels.copy(), np.full(levels.shape, np.inf)
    for each in benchmarks:
        by_series[each.series].append(each)
    for series, given in by_series.items():
        weights = np.array([each.weights for each in given])
        own[:, series] = denton(levels[:, series], weights, np.array([each.value for each in given]))
        covered = np.flatnonzero(weights.any(axis=0))
        distance[:, series] = np.abs(np.arange(len(levels))[:, None] - covered).min(axis=1)
    return own, distance


def _with_wholes_lifted(start: Floats, sums: csr_array, has_own: Bools) -> tuple[Floats, Bools]:
    """The levels in which a whole with no benchmark at or above it follows its parts, and those wholes."""
    wholes, parts = sums < 0, sums > 0
    is_under = spreading(has_own, wholes, parts)
    is_open = ~(wholes @ is_under)
    is_moved = spreading(has_own, parts[is_open], wholes[is_open])
    leeway = np.abs(start) * np.where((is_under | is_moved) & ~has_own, _FOLLOWING, 1.0)
    lifted = is_moved & ~has_own
    return np.where(lifted, nearest(start, leeway, sums[~is_open | (parts @ is_moved)], 0.0), start), lifted


def _span_matrix(benchmarks: Sequence[Benchmark], series: int, width: int) -> csr_array:
    weights = np.array([each.weights for each in benchmarks])
    row, period = np.nonzero(weights)
    column = period * series + np.array([each.series for each in benchmarks])[row]
    return csr_array((weights[row, period], (row, column)), shape=(len(benchmarks), width))
