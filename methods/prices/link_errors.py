"""What each unit adds to the error of its cell's log link in one period.

A term is scaled so that the squares of the terms sum to the variance.
"""

from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_sum
from occasio.methods.prices.basket import Aggregated, Basket, Formula
from occasio.methods.prices.quotes import UnitLinks
from occasio.methods.prices.unit_weights import Sampled

_ALONE = 0.99
"""A unit with this share of a mean has no residual to speak of."""


@dataclass(frozen=True)
class LinkErrors:
    rows: Ints
    """The places in the sample of the units that add an error."""
    term: Floats
    alone: Bools
    """For each of those, whether it had to be compared with a wider group than its own."""
    guessed: Ints
    """The cells that took their parent's link."""
    guess_term: float
    unobserved: Floats
    """For each of the `rows`, the finite population correction that its squared term holds."""


def link_errors(
    basket: Basket, formula: Formula, sampled: Sampled, units: UnitLinks, weight: Floats, found: Aggregated
) -> LinkErrors:
    """`weight` is the calibrated weight, updated if the formula does that."""
    unobserved = _unobserved_share(sampled, units, weight, found, basket.paths.shape[1])
    rows = np.flatnonzero((found.unit_share > 0) & (unobserved > 0))
    cell, share, link = sampled.cell[rows], found.unit_share[rows], units.link[rows]
    residual = formula.scaled(link / found.link[basket.paths[-1][cell]])
    residual, leverage = _within_strata(sampled, rows, share, residual)
    alone = leverage > _ALONE
    residual /= np.sqrt(1 - np.where(alone, 0.0, leverage))
    residual[alone] = _against_others(basket, formula, found, cell[alone], share[alone], link[alone])
    guessed = np.flatnonzero(found.imputed[basket.paths[-1]] & ~found.imputed[0])
    spread = _spread(basket, found, units) if len(guessed) else 0.0
    term = share * residual * np.sqrt(unobserved[rows])
    return LinkErrors(rows, term, alone, guessed, spread, unobserved[rows])


def _unobserved_share(
    sampled: Sampled, units: UnitLinks, weight: Floats, found: Aggregated, cells: int
) -> Floats:
    """The finite population correction 1 − π × response rate, allowing for take-all nonrespondents."""
    cell, asked = np.maximum(sampled.cell, 0), sampled.in_scope & (sampled.cell >= 0)
    linked, by_chance, strata = found.unit_share > 0, asked & sampled.take_some, len(sampled.stratum_size)
    answered, drawn = (group_sum(sampled.stratum, each, strata) for each in (by_chance & linked, by_chance))
    by_design = sampled.take_some * (1 - sampled.probability * divide(answered, drawn)[sampled.stratum])
    # A nonrespondent with the share s differs from its cell by as much as any other does, which adds s² times
    # the units' variance. The linked units' squared residuals estimate that, with the weights h².
    missing = weight * (asked & ~sampled.take_some & ~units.quoted)
    missing = divide(missing, group_sum(cell, missing + weight * linked, cells)[cell])
    allowance = divide(group_sum(cell, missing**2, cells), group_sum(cell, found.unit_share**2, cells))
    unobserved: Floats = by_design + (allowance + group_sum(cell, missing, cells) ** 2)[cell]
    return unobserved


def _within_strata(sampled: Sampled, rows: Ints, share: Floats, residual: Floats) -> tuple[Floats, Floats]:
    """The residuals less what calibration takes out of them, and each unit's share in its own fitted value.

    Where a cell's units make up the part φ of their stratum, calibration removes φ of the square of their
    mean. Taking 1 − √(1 − φ) of that mean off each residual does the same.
    """
    stratum, weight = sampled.stratum[rows], sampled.weight[rows] * sampled.take_some[rows]
    pairs, group = np.unique(
        stratum * (sampled.cell.max(initial=0) + 1) + sampled.cell[rows], return_inverse=True
    )
    counted = np.where(sampled.in_scope, 0.0, sampled.weight * sampled.take_some)
    counted[rows] = weight
    whole = group_sum(sampled.stratum, counted, len(sampled.stratum_size))[stratum]
    part = np.minimum(divide(group_sum(group, weight, len(pairs))[group], whole), 1.0)
    pull = (1 - np.sqrt(1 - part)) * sampled.take_some[rows]
    own = share * sampled.take_some[rows]
    own = divide(own, group_sum(group, own, len(pairs))[group])
    mean = group_sum(group, own * residual, len(pairs))[group]
    return residual - pull * mean, (1 - pull) * share + pull * own


def _against_others(
    basket: Basket, formula: Formula, found: Aggregated, cell: Ints, share: Floats, link: Floats
) -> Floats:
    """A lone unit's residual from the other units of the nearest node that has any; 0 if none has."""
    residual = np.zeros(len(cell))
    for nodes, cell_share in zip(basket.paths, found.cell_share, strict=True):
        own = share * cell_share[cell]
        apart = divide(formula.scaled(link / found.link[nodes[cell]]), 1 - own)
        residual = np.where(own < _ALONE, apart, residual)
    return residual


def _spread(basket: Basket, found: Aggregated, units: UnitLinks) -> float:
    """How far a cell's log link is apt to lie from the others': the error of one that is imputed."""
    cells = basket.paths[-1]
    links = found.link[cells[~found.imputed[cells]]]
    if len(links) < 2:
        links = units.link[found.unit_share > 0]
    return float(np.log(links).std(ddof=1)) if len(links) > 1 else 0.0
