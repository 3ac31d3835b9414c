"""Each unit's term in the error of the chained log levels, summed from period to period.

A unit's errors in successive links are far from independent: a sale one month is undone the next. So its
terms are added up before they are squared. Rows are only ever added, so that the terms of an earlier period
line up with the first rows of a later one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from occasio.methods.arrays import Bools, Floats, Ints, group_sum, locate
from occasio.methods.prices.basket import Aggregated, Basket, Formula
from occasio.methods.prices.link_errors import LinkErrors
from occasio.methods.prices.unit_weights import Sampled

GUESS = -1
"""In place of a unit: the error of one cell's imputed link in one period."""
Array = TypeVar("Array", bound=NDArray[Any])


@dataclass(frozen=True)
class Terms:
    """A row for each unit, and another whenever it moves in the classification or its sum restarts."""

    unit: Ints
    paths: Ints
    """Depths by rows: the nodes whose levels the row bears on, as the chain numbers them."""
    total: Floats
    """Depths by rows: its term in the log level of each of those."""
    in_basket: Floats
    """Its term in its cell's growth since the weights were renewed."""


NO_TERMS = Terms(np.zeros(0, dtype=np.int64), np.zeros((0, 0), dtype=np.int64), np.zeros((0, 0)), np.zeros(0))


def padded(array: Array, shape: tuple[int, ...]) -> Array:
    """The array with zeros for the rows and depths that came later."""
    if array.shape == shape:
        return array
    result: Any = np.zeros(shape, dtype=array.dtype)
    result[tuple(slice(length) for length in array.shape)] = array
    return result  # type: ignore[no-any-return]


def with_rows(terms: Terms, units: Ints, paths: Ints, restarts: Bools) -> tuple[Terms, Ints]:
    """The terms with a row for each of `units` on its path, and which row that is.

    `restarts` marks those of the leading units that get a new row even if they have one.
    """
    depths, count = max(len(terms.paths), len(paths)), len(terms.unit)
    known, paths = padded(terms.paths, (depths, count)), padded(paths, (depths, len(units)))
    # Of a unit's several rows, `locate` gives the last.
    row = np.where(units == GUESS, -1, locate(units + 1, terms.unit + 1))
    row[np.flatnonzero(restarts)] = -1
    old = np.flatnonzero(row >= 0)
    row[old[(known.take(row[old], axis=1) != paths.take(old, axis=1)).any(axis=0)]] = -1
    new = np.flatnonzero(row < 0)
    row[new] = count + np.arange(len(new))
    shape = (depths, count + len(new))
    unit, known = np.concatenate([terms.unit, units[new]]), np.hstack([known, paths[:, new]])
    return Terms(unit, known, padded(terms.total, shape), padded(terms.in_basket, shape[1:])), row


@dataclass(frozen=True)
class Returns:
    """For each sampled unit: its share in its cell's link that rests on imputed prices, and since when."""

    share: Floats
    gap: Ints


def add_period(
    terms: Terms,
    earlier: Sequence[Floats],
    basket: Basket,
    codes: Ints,
    formula: Formula,
    sampled: Sampled,
    found: Aggregated,
    errors: LinkErrors,
    returns: Returns,
    restarts: Bools,
) -> Terms:
    """`earlier` holds the recent periods' totals, oldest first; `codes` the chain's number for each node."""
    paths, (depths, cells) = codes[basket.paths], basket.paths.shape
    units = np.concatenate([sampled.key[errors.rows], np.full(len(errors.guessed), GUESS)])
    terms, rows = with_rows(
        terms, units, paths[:, np.concatenate([sampled.cell[errors.rows], errors.guessed])], restarts
    )
    cell = _cells_of(terms.paths, paths)
    step = np.zeros(len(cell))
    step[rows] = np.concatenate([errors.term, np.full(len(errors.guessed), errors.guess_term)])
    step -= _undone(earlier, depths - 1, cell, cells, sampled, returns)
    slope, drift = (np.pad(each, ((0, 0), (0, 1))) for each in _slopes(basket, formula, found))
    total = terms.total.copy()
    total[:depths] += slope.take(cell, axis=1) * step + drift.take(cell, axis=1) * terms.in_basket
    return Terms(terms.unit, terms.paths, total, terms.in_basket + step)


def _cells_of(rows: Ints, paths: Ints) -> Ints:
    """Each row's cell in this basket, or -1 if the basket has no such path."""
    cell = locate(rows[len(paths) - 1], paths[-1])
    return np.where(
        (padded(paths, (len(rows), paths.shape[1])).take(cell, axis=1) == rows).all(axis=0), cell, -1
    )


def _undone(
    earlier: Sequence[Floats], depth: int, cell: Ints, cells: int, sampled: Sampled, returns: Returns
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
