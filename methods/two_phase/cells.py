"""Estimating for all strata and domains at once.

A cell is a stratum and a domain that occurs in it. Each cell gets its own copy of the stratum's draws,
whose values count as zero outside the domain, so one formula for a stratum serves every domain.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Floats, Ints, divide, group_count

_COPIES_AT_ONCE = 30_000


class CopyCells:
    """Some cells. Arrays of copies have a row for each copy of a draw, and a column for each variable."""

    def __init__(self, stratum: Ints, domain: Ints, draw_count: Ints) -> None:
        self.stratum, self.domain, self.length = stratum, domain, draw_count[stratum]
        self.start = np.cumsum(self.length) - self.length
        first_draw = (np.cumsum(draw_count) - draw_count)[stratum]
        self.draw = np.arange(self.length.sum()) + self.spread(first_draw - self.start)

    def copy(self, per_draw: np.ndarray) -> Floats:
        """One number for each draw, as a column of copies."""
        column: Floats = per_draw[self.draw, None]
        return column

    def in_domain(self, values: Floats, domains: Ints) -> Floats:
        """Copies of the draws' values, and zeros outside the cell's domain."""
        return np.where((domains[self.draw] == self.spread(self.domain))[:, None], values[self.draw], 0.0)

    def total(self, copies: Floats) -> Floats:
        return np.add.reduceat(copies, self.start)

    def spread(self, per_cell: np.ndarray) -> np.ndarray:
        return np.repeat(per_cell, self.length, axis=0)

    def ratio(self, values: Floats, measure: Floats, weight: Floats) -> Floats:
        """For each copy, its cell's weighted ratio of value to measure."""
        return self.spread(divide(self.total(weight * values), self.total(weight * measure)))

    def products(self, factor: Floats, *terms: Floats) -> Floats:
        """Each cell's sum of `factor * z z'`, where z is the terms side by side."""
        z = np.concatenate(terms, axis=1)
        return self.total((factor * z)[:, :, None] * z[:, None, :])


@dataclass(frozen=True)
class CellTotals:
    """Several estimates for each cell, of one or two variables each."""

    stratum: Ints
    domain: Ints
    estimate: Floats
    """Cells by estimates by variables."""
    covariance: Floats
    """Ordered like `estimate[cell].ravel()`."""

    def combine(self, coefficients: Floats, count: int) -> tuple[Floats, Floats]:
        """Domain totals and their covariance, from coefficients as strata by results by estimates."""
        _, results, estimates = coefficients.shape
        variables = self.estimate.shape[2]
        expanded = coefficients[:, :, None, :, None] * np.eye(variables)[:, None, :]
        matrix = expanded.reshape(-1, results * variables, estimates * variables)[self.stratum]
        estimate = self.by_domain(coefficients[self.stratum] @ self.estimate, count)
        return estimate, self.by_domain(matrix @ self.covariance @ matrix.transpose(0, 2, 1), count)

    def by_domain(self, per_cell: Floats, count: int) -> Floats:
        return sum_by_domain(self.domain, per_cell, count)


def sum_by_domain(domains: Ints, values: Floats, count: int) -> Floats:
    """Sums of the rows of `values`, leaving out those whose domain is -1."""
    total = np.zeros((count + 1, *values.shape[1:]))
    np.add.at(total, domains, values)
    return total[:count]


def for_every_cell(
    strata: Ints, domains: Ints, shape: tuple[int, int], formula: Callable[[CopyCells], tuple[Floats, Floats]]
) -> CellTotals:
    """Apply a formula that gives estimates of this `shape` and their covariance.

    `strata` is sorted. `domains` has a row for each draw, with the domains that it has a value for.
    """
    width = domains.max(initial=0) + 1
    stratum, domain = np.divmod(np.unique((strata[:, None] * width + domains)[domains >= 0]), width)
    columns = shape[0] * shape[1]
    estimate, covariance = np.zeros((len(stratum), columns)), np.zeros((len(stratum), columns, columns))
    draw_count = group_count(strata, 1)
    for batch in _batches(draw_count[stratum]):
        estimate[batch], covariance[batch] = formula(CopyCells(stratum[batch], domain[batch], draw_count))
    return CellTotals(stratum, domain, estimate.reshape(-1, *shape), covariance)


def _batches(lengths: Ints) -> Iterator[slice]:
    starts = np.flatnonzero(np.diff((np.cumsum(lengths) - lengths) // _COPIES_AT_ONCE, prepend=-1))
    return map(slice, starts, [*starts[1:], len(lengths)])
