"""Each unit's term in the error of the chained log levels, summed from period to period.

A unit's errors in successive links are far from independent: a sale one month is undone the next. So its
terms are added up before they are squared. Rows are only ever added, so that the terms of an earlier period
line up with the first rows of a later one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from occasio.methods.arrays import Floats, Ints, group_sum, locate
from occasio.methods.prices.basket import Aggregated, Basket, Formula
from occasio.methods.prices.link_errors import LinkErrors
from occasio.methods.prices.restarts import LEAST_SURVIVAL, Moments
from occasio.methods.prices.unit_weights import Sampled

GUESS = -1
"""In place of a unit: the error of one cell's imputed link in one period."""
Array = TypeVar("Array", bound=NDArray[Any])


@dataclass(frozen=True)
class ErrorTerms:
    """A row for each unit, and another whenever it moves in the classification or its sum is closed."""

    unit: Ints
    paths: Ints
    """Depths by rows: the nodes whose levels the row bears on, as the chain numbers them."""
    total: Floats
    """Depths by rows: its term in the log level of each of those."""
    in_basket: Floats
    """Its term in its cell's growth since the weights were renewed."""
    survival: Floats
    """The chance that its sum has never restarted."""
    moments: Moments
    """Of `total`."""


_NO_ROWS = np.zeros((0, 0))
NO_TERMS = ErrorTerms(
    np.zeros(0, dtype=np.int64),
    np.zeros((0, 0), dtype=np.int64),
    _NO_ROWS,
    np.zeros(0),
    np.zeros(0),
    Moments.without_restarts(_NO_ROWS),
)


def padded(array: Array, shape: tuple[int, ...]) -> Array:
    """The array with zeros for the rows and depths that came later."""
    if array.shape == shape:
        return array
    result: Any = np.zeros(shape, dtype=array.dtype)
    result[tuple(slice(length) for length in array.shape)] = array
    return result  # type: ignore[no-any-return]


def padded_moments(moments: Moments, shape: tuple[int, ...]) -> Moments:
    return Moments(*(padded(each, shape) for each in (moments.early, moments.late, moments.rest)))


def with_rows(terms: ErrorTerms, units: Ints, paths: Ints, no_restart: Floats) -> tuple[ErrorTerms, Ints]:
    """The terms with a row for each of `units` on its path, and which row that is.

    `no_restart` is each one's chance that its sum goes on from the last period.
    """
    depths, count = max(len(terms.paths), len(paths)), len(terms.unit)
    known, paths = padded(terms.paths, (depths, count)), padded(paths, (depths, len(units)))
    # Of a unit's several rows, `locate` gives the last.
    row = np.where(units == GUESS, -1, locate(units + 1, terms.unit + 1))
    survival = np.append(terms.survival, 0.0)[row] * no_restart
    row[survival < LEAST_SURVIVAL] = -1
    old = np.flatnonzero(row >= 0)
    row[old[(known.take(row[old], axis=1) != paths.take(old, axis=1)).any(axis=0)]] = -1
    old, new = np.flatnonzero(row >= 0), np.flatnonzero(row < 0)
    survivals = np.concatenate([terms.survival, np.ones(len(new))])
    survivals[row[old]] = survival[old]
    row[new] = count + np.arange(len(new))
    shape = (depths, count + len(new))
    unit, known = np.concatenate([terms.unit, units[new]]), np.hstack([known, paths[:, new]])
    total, in_basket = padded(terms.total, shape), padded(terms.in_basket, shape[1:])
    return ErrorTerms(unit, known, total, in_basket, survivals, padded_moments(terms.moments, shape)), row


@dataclass(frozen=True)
class ReturnedShares:
    """For each sampled unit: its share in its cell's link that rests on imputed prices, and since when."""

    share: Floats
    gap: Ints


def add_period(
    terms: ErrorTerms,
    earlier: Sequence[Floats],
    basket: Basket,
    codes: Ints,
    formula: Formula,
    sampled: Sampled,
    found: Aggregated,
    errors: LinkErrors,
    returns: ReturnedShares,
    no_restart: Floats,
) -> ErrorTerms:
    """`earlier` holds the recent periods' totals, oldest first; `codes` the chain's number for each node."""
    paths, (depths, cells) = codes[basket.paths], basket.paths.shape
    units = np.concatenate([sampled.key[errors.rows], np.full(len(errors.guessed), GUESS)])
    own_paths = paths[:, np.concatenate([sampled.cell[errors.rows], errors.guessed])]
    survival_before = terms.survival
    terms, rows = with_rows(terms, units, own_paths, np.append(no_restart, np.ones(len(errors.guessed))))
    cell = _cells_of(terms.paths, paths)
    step = np.zeros(len(cell))
    step[rows] = np.concatenate([errors.term, np.full(len(errors.guessed), errors.guess_term)])
    undone = _undone(earlier, depths - 1, cell, cells, sampled, returns)
    slope, drift = (np.pad(each, ((0, 0), (0, 1))) for each in _slopes(basket, formula, found))
    own, amended = np.zeros((2, *terms.total.shape))
    own[:depths] = slope.take(cell, axis=1) * step
    amended[:depths] = drift.take(cell, axis=1) * terms.in_basket - slope.take(cell, axis=1) * undone
    # What amends a unit's earlier terms stays with them: this period's restart does not fall between.
    survival_before = np.append(survival_before, terms.survival[len(survival_before) :])
    moments = terms.moments.plus(amended, survival_before).plus(own, terms.survival)
    total, in_basket = terms.total + amended + own, terms.in_basket + step - undone
    return replace(terms, total=total, in_basket=in_basket, moments=moments)


def _cells_of(rows: Ints, paths: Ints) -> Ints:
    """Each row's cell in this basket, or -1 if the basket has no such path."""
    cell = locate(rows[len(paths) - 1], paths[-1])
    return np.where(
        (padded(paths, (len(rows), paths.shape[1])).take(cell, axis=1) == rows).all(axis=0), cell, -1
    )


def _undone(
    earlier: Sequence[Floats], depth: int, cell: Ints, cells: int, sampled: Sampled, returns: ReturnedShares
) -> Floats:
    """A returning unit's imputed prices took on its cell's errors, and its link takes them out again."""
    undone, back = np.zeros(len(cell)), np.flatnonzero((returns.share > 0) & (returns.gap > 0))

    def total(periods_ago: int) -> Floats:
        then = earlier[-periods_ago] if periods_ago <= len(earlier) else earlier[0]
        return padded(then[depth], cell.shape) if depth < len(then) else np.zeros(len(cell))

    for gap in np.unique(returns.gap[back]):
        these = back[returns.gap[back] == gap]
        share = group_sum(sampled.cell[these], returns.share[these], cells + 1)
        undone += share[cell] * (total(1) - total(1 + gap))
    return undone


def _slopes(basket: Basket, formula: Formula, found: Aggregated) -> tuple[Floats, Floats]:
    """How a node's log link follows a cell's log link, and the cell's earlier growth through its weight."""
    cells = basket.paths[-1]
    whole_share = found.weight[cells] / found.weight[basket.paths]
    gain = formula.updating(found.link[cells] / found.link[basket.paths])
    return np.where(found.imputed[cells], whole_share, found.cell_share) * gain, whole_share * (gain - 1)
