"""What each unit contributes to an estimate's error, in many domains at once. Every variance sums these.

A unit's residual in a domain is `y * (in the domain) - R * x`, with a ratio R for each cell and domain. So
it has one in every domain that its cell touches. Outside its own domains that is just `-R * x`, which can be
summed cell by cell, and no units-by-domains array is ever formed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from occasio.methods.arrays import Bools, Floats, Ints, group_sum, locate
from occasio.methods.composite.cells import Cells

ByDomain = Floats | sparse.csr_array
"""Cells by domains. It is sparse where there are too many of them to hold in full."""


def ratios_at(ratios: ByDomain, cell: Ints, domain: Ints) -> Floats:
    """For pairs of a unit and a domain, the ratios of the unit's cells, as pairs by occasions."""
    if not isinstance(ratios, np.ndarray):
        if cell.size and ratios.shape[0] * ratios.shape[1] > 8 * cell.size:
            return np.asarray(ratios[cell.ravel(), np.repeat(domain, cell.shape[1])]).reshape(cell.shape)
        ratios = ratios.toarray()
    return np.asarray(ratios.take(cell * ratios.shape[1] + domain[:, None]))


class Members:
    """Each pair of a unit and a domain that it was observed in, once."""

    def __init__(self, cells: Cells, domains: Ints, count: int, on_frame: Ints | None = None) -> None:
        self.on_frame = on_frame
        """Where the frames give the domains: those of all the panel's units, by occasions."""
        self.codes, self.count = np.where(cells.seen, domains, -1), count
        self.is_whole = count == 1 and bool(((self.codes == 0) == cells.seen).all())
        first = self.codes >= 0
        for t in range(1, first.shape[1]):
            first[:, t] &= (self.codes[:, :t] != self.codes[:, [t]]).all(axis=1)
        self.unit, self.domain = np.nonzero(first)[0], self.codes[first]

    def inside(self, y: Floats, unit: Ints, domain: Ints) -> Floats:
        """For each pair, the unit's values on the occasions on which it was in the domain."""
        return np.where(self.codes[unit] == domain[:, None], y[unit], 0.0)


@dataclass(frozen=True, eq=False)
class Residuals:
    """One variable's residuals, under one assignment of units to domains."""

    cells: Cells
    members: Members
    y: Floats
    ratios: ByDomain

    def at(self, unit: Ints, domain: Ints) -> tuple[Floats, Floats]:
        """The residuals and the fitted values `R * x`, as pairs by occasions."""
        fitted = ratios_at(self.ratios, self.cells.code[unit], domain) * self.cells.size[unit]
        return self.members.inside(self.y, unit, domain) - fitted, fitted

    @cached_property
    def own(self) -> tuple[Floats, Floats]:
        """`at` for the members."""
        return self.at(self.members.unit, self.members.domain)


@dataclass(frozen=True)
class Contribution:
    """Each unit's weighted sum of residuals over a panel's occasions."""

    residuals: Residuals
    weights: Floats


class Terms:
    """Several contributions side by side, which may come from different panels.

    `own` has a row for each pair of a unit and a domain that it belongs to in any of them.
    """

    def __init__(self, contributions: Sequence[Contribution]) -> None:
        self._contributions = contributions
        sources = list(dict.fromkeys(each.residuals for each in contributions))
        self.count, self._is_whole = sources[0].members.count, all(s.members.is_whole for s in sources)
        self.key, self._rows = _all_units(sources)
        self.unit, self.domain = self._all_pairs(sources)
        self.own, self._fitted = np.zeros((2, len(contributions), len(self.unit)))
        for source in sources:
            pairs, unit, residuals, fitted = self._evaluate(source)
            for number, each in enumerate(contributions):
                if each.residuals is source:
                    weights = each.weights[unit]
                    self.own[number, pairs] = np.einsum("it,it->i", weights, residuals)
                    self._fitted[number, pairs] = np.einsum("it,it->i", weights, fitted)

    def products(self, factor: Floats, wanted: Bools | None = None) -> Floats:
        """For each domain the matrix `Σ factor * c c'`, with a factor for each of the units in `key`.

        Entries that are not `wanted` stay zero.
        """
        size, own_factor = len(self._contributions), factor[self.unit]
        result = np.zeros((self.count, size, size))
        loads = [] if self._is_whole else [self._load(each, factor) for each in self._contributions]
        for a, b in np.argwhere(np.triu(np.ones((size, size)) if wanted is None else wanted)):
            sums = self.by_domain(own_factor * self.own[a] * self.own[b])
            if loads:
                left, right = (self._contributions[each].residuals.ratios for each in (a, b))
                counted = self.by_domain(own_factor * self._fitted[a] * self._fitted[b])
                sums += _elsewhere(loads[a], left, loads[b], right, counted)
            result[:, a, b] = result[:, b, a] = sums
        return result

    def by_domain(self, per_pair: Floats) -> Floats:
        return group_sum(self.domain, per_pair, self.count)

    def rows_of(self, contribution: Contribution) -> Ints:
        """Where the units of a contribution's panel stand in `key`."""
        return self._rows[contribution.residuals]

    def _all_pairs(self, sources: list[Residuals]) -> tuple[Ints, Ints]:
        self._same_members = all(source.members is sources[0].members for source in sources)
        if self._same_members:
            return sources[0].members.unit, sources[0].members.domain
        pairs = [self._rows[s][s.members.unit] * self.count + s.members.domain for s in sources]
        unit, domain = np.divmod(np.unique(np.concatenate(pairs)), self.count)
        return unit, domain

    def _evaluate(self, source: Residuals) -> tuple[Ints | slice, Ints, Floats, Floats]:
        """The pairs whose units the source's panel has, their rows there, and `Residuals.at` for them."""
        if self._same_members:
            return slice(None), self.unit, *source.own
        unit = locate(self.unit, self._rows[source])
        pairs = np.flatnonzero(unit >= 0)
        return pairs, unit[pairs], *source.at(unit[pairs], self.domain[pairs])

    def _load(self, contribution: Contribution, factor: Floats) -> sparse.csr_array:
        """Units by cells: what a unit's contribution falls by when a cell's R rises by one."""
        cells, rows = contribution.residuals.cells, self.rows_of(contribution)
        load = (contribution.weights * cells.size * np.sqrt(factor[rows])[:, None]).ravel()
        filled = np.flatnonzero(load != 0)
        places = (rows[filled // cells.code.shape[1]], cells.code.ravel()[filled])
        return sparse.csr_array((load[filled], places), shape=(len(self.key), cells.count))


def _all_units(sources: list[Residuals]) -> tuple[Ints, dict[Residuals, Ints]]:
    keys = [source.cells.panel.key for source in sources]
    if all(key is keys[0] for key in keys):
        return keys[0], dict.fromkeys(sources, np.arange(len(keys[0])))
    # The order of first appearance follows the ids, so no sum depends on how keys were handed out.
    listed = np.concatenate(keys)
    key = listed[np.sort(np.unique(listed, return_index=True)[1])]
    return key, {source: locate(own, key) for source, own in zip(sources, keys, strict=True)}


def _elsewhere(
    left_load: sparse.csr_array,
    left_ratios: ByDomain,
    right_load: sparse.csr_array,
    right_ratios: ByDomain,
    counted: Floats,
) -> Floats:
    """The sum of products of `R * x` over all units, less what each domain's own members have `counted`."""
    spread = sparse.csr_array(left_load.T @ right_load) @ right_ratios
    return outside(np.asarray((left_ratios * spread).sum(axis=0)), counted)


def outside(everywhere: Floats, counted: Floats) -> Floats:
    """A sum over all units, less its part over each domain's own."""
    # Where a domain is made of whole strata, the difference is rounding error alone.
    return np.where(np.abs(everywhere - counted) > 1e-11 * np.abs(everywhere), everywhere - counted, 0.0)
