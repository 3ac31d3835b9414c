"""Giving a domain its direct figure where the composite's would be impossible, or worse for certain.

The composite has negative weights, so a small domain's level can have a sign that none of its values has.
And in a domain that is wholly take-all, earlier occasions only add noise to a figure that is exact. Such a
domain's units get their direct weights back. It is done on the weights, so every breakdown still adds up.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_sum
from occasio.methods.composite.calibration import Groups
from occasio.methods.composite.estimators import Composite

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Partition:
    """A breakdown of a panel's units."""

    codes: Ints
    """Units by occasions: the domain, or -1."""
    asked: bool
    census: Bools
    """Domains by (previous, current): the draw left none of the domain's units to chance."""


def with_fallback(linear: Composite, values: Floats, partitions: Sequence[Partition]) -> Composite:
    """`values` are units by occasions by all the totals that share these weights.

    The overall figures stay as they are, so they do not depend on which breakdowns there are.
    """
    composite, direct = linear.estimators["composite"], linear.estimators["direct"]
    weights, reverted = composite.weights.copy(), np.zeros(composite.weights.shape, dtype=np.bool_)
    for row, t in enumerate(linear.cells.panel.targets):
        side = row - len(weights)
        tables = [_Table(linear.codes_on(t, p.codes, p.asked), p.census[:, side], values) for p in partitions]
        weights[row], reverted[row] = _possible(linear, row, direct.weights[row], values, tables)
    if not reverted.any() and np.array_equal(weights, composite.weights):
        return linear
    mended = replace(composite, weights=weights, reverted=reverted)
    return replace(linear, estimators={**linear.estimators, "composite": mended})


class _Table:
    """One breakdown on one target occasion. Its last domain holds the values that count in none."""

    def __init__(self, codes: Ints, census: Bools, values: Floats) -> None:
        self.census = np.append(census, False)
        self._codes, self._values = np.where(codes < 0, len(census), codes), np.moveaxis(values, -1, 0)

    def impossible(self, weights: Floats) -> Bools:
        found = np.zeros(len(self.census), dtype=np.bool_)
        for y in self._values:
            level = self.sums(weights * y)
            found |= (level < 0) & (self.sums(y < 0) == 0)
            if (y < 0).any():
                found |= (level > 0) & (self.sums(y > 0) == 0)
        return found

    def sums(self, amounts: Floats | Bools) -> Floats:
        return group_sum(self._codes.ravel(), amounts.ravel(), len(self.census))

    def of_units(self, domains: Bools) -> Bools:
        return domains[self._codes]


def _possible(
    linear: Composite, row: int, direct: Floats, values: Floats, tables: Sequence[_Table]
) -> tuple[Floats, Bools]:
    """One target's weights, and the values in the domains that gave up a composite figure for them."""
    weights, seen = linear.estimators["composite"].weights[row], linear.cells.seen
    extra, chosen = weights - direct, [table.census.copy() for table in tables]
    differs = [table.sums(np.abs(extra) > _ROUNDING) > 0 for table in tables]
    to_mend = any((own & other).any() for own, other in zip(chosen, differs, strict=True))
    groups = linear.calibration.groups[row] if linear.calibration else None

    def units_in(domains: Sequence[Bools]) -> Bools:
        inside = [table.of_units(each) for table, each in zip(tables, domains, strict=True)]
        return np.asarray(np.any(inside, axis=0) & seen)

    # Mending one domain moves the others a little, so it goes on until none is new.
    while True:
        if to_mend:
            groups = groups or Groups(linear.cells, int(linear.cells.panel.targets[row]))
            weights = direct + _without(extra, units_in(chosen), groups, values)
        new = [table.impossible(weights) & ~own for table, own in zip(tables, chosen, strict=True)]
        if not (to_mend := any(each.any() for each in new)):
            return weights, units_in([own & other for own, other in zip(chosen, differs, strict=True)])
        chosen = [own | each for own, each in zip(chosen, new, strict=True)]


def _without(extra: Floats, fixed: Bools, groups: Groups, values: Floats) -> Floats:
    """What the composite adds to the direct weights, made 0 where `fixed` and still the same in all."""
    rest, t = groups.balanced(np.where(fixed, 0.0, extra), fixed), groups.target
    # Only residuals are now amiss. The other respondents take them up, in proportion to their values.
    scaled = divide(values, np.abs(values).sum(axis=(0, 1)))
    amiss, y = np.einsum("it,itv->v", extra - rest, scaled), scaled[:, t]
    weight = divide(groups.mass[:, t] * groups.g * ~fixed[:, t], groups.cells.size[:, t])
    shares = weight[:, None] * divide(y, np.abs(y).sum(axis=1, keepdims=True))
    rest[:, t] += shares @ np.linalg.lstsq(y.T @ shares, amiss, rcond=_ROUNDING)[0]
    return rest
