"""A period's level taken apart into what each unit adds to its error: all that later periods need of it.

A unit's term in a domain is its weighted values there, less its load on each cell times the cell's ratio in
that domain. So it has a term in every domain that its cells touch, and none of those is ever formed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
from scipy import sparse

from occasio.methods.arrays import Floats, Ints, divide, locate, remembered
from occasio.methods.composite.estimators import Composite
from occasio.methods.composite.terms import Residuals
from occasio.methods.estimation.estimator import Estimator


@dataclass(frozen=True, eq=False)
class Loads:
    """The units that are left to chance, under one estimator. Matrices are units by occasions."""

    key: Ints
    cell: Ints
    weighted: Floats
    """The final weights times the sizes."""
    plain: Floats
    """The size on the period itself, times the root of its weight."""
    factor: Floats
    chance: Floats


@dataclass(frozen=True, eq=False)
class DomainTerms:
    """Vectors have an entry for each pair of a row of `loads` and a domain that the unit has values in."""

    loads: Loads
    unit: Ints
    domain: Ints
    weighted: Floats
    plain: Floats
    ratios: sparse.csr_array
    """Cells by domains. A ratio's two totals have been linearised into one."""


@dataclass(frozen=True)
class Level:
    """What one period's level, by one estimator, brings to a variance. Vectors run over the domains."""

    number: int
    freedom: Floats
    added_variance: Floats
    """What the terms leave out: imputation and borrowing, or all of it under a two-phase scheme."""
    added_covariance: Floats
    """Of that part, with the level of the occasion before."""
    imputed: Ints
    """The keys of the imputed units."""
    terms: DomainTerms | None = None

    def in_domains(self, place: Ints) -> "Level":
        """For another list of domains, given the place of each in this one's, or -1 for one that is new."""
        if np.array_equal(place, np.arange(len(self.freedom))):
            return self
        freedom, variance, covariance = np.pad(
            [self.freedom, self.added_variance, self.added_covariance], ((0, 0), (0, 1))
        )[:, place]
        level, known = (
            Level(self.number, freedom, variance, covariance, self.imputed),
            np.flatnonzero(place >= 0),
        )
        if (terms := self.terms) is None:
            return level
        moved = sparse.csr_array(
            (np.ones(len(known)), (place[known], known)), (len(self.freedom), len(place))
        )
        domain = np.append(known, -1)[locate(terms.domain, place[known])]
        stay = domain >= 0
        values = terms.weighted[stay], terms.plain[stay]
        return replace(
            level,
            terms=DomainTerms(terms.loads, terms.unit[stay], domain[stay], *values, terms.ratios @ moved),
        )


def level_of(estimator: Estimator, name: str, domains: Ints, count: int, *, asked: bool = False) -> Level:
    """The last occasion's level by the estimator of this `name`, taken apart."""
    panel, linear = estimator.panel, estimator.fit.linear
    number, imputed = panel.occasions[-1].number, panel.key[estimator.imputed[:, -1]]
    if linear is None:
        totals = estimator.totals(domains, count)[name]
        joint = totals.covariance if totals.joint_covariance is None else totals.joint_covariance
        return Level(
            number, totals.degrees_of_freedom, totals.covariance[:, 1, 1], joint[:, 0, 1], imputed[:0]
        )
    members = linear.members(domains, count, asked)
    gradients = _gradients(linear.weighted_sums(name, members, linear.values))
    residuals = linear.residuals(name, members[-1:])[0]
    added = estimator.imputer.error_covariance(estimator.imputed, domains, count)
    before, now = slice(len(residuals)), slice(len(residuals), None)
    variance = added[:, now, now] + linear.thin.covariance(-1, domains, count)
    return Level(
        number,
        linear.degrees_of_freedom(domains[:, -1], count),
        np.einsum("dv,dvw,dw->d", gradients[:, -1], variance, gradients[:, -1]),
        np.einsum("dv,dvw,dw->d", gradients[:, 0], added[:, before, now], gradients[:, -1]),
        imputed,
        _domain_terms(linear, name, residuals, gradients[:, -1].T),
    )


@remembered
def _loads(linear: Composite, name: str) -> tuple[Ints, Loads]:
    """With the units' rows in the panel. One that is certain to be observed adds nothing to the error."""
    cells, weighting = linear.cells, linear.estimators[name]
    chance, factors = cells.observation_probability[:, -1], weighting.factors
    rows = np.flatnonzero((chance > 0) & (chance < 1) & weighting.weights[-1].any(axis=1))
    weighted, plain = weighting.weights[-1] * cells.size, factors.single[:, -1] * cells.size[:, -1]
    # The direct estimator weights one occasion alone.
    used = np.r_[weighted[rows, :-1].any(axis=0), True]
    cell, weighted = cells.code[rows][:, used], weighted[rows][:, used]
    return rows, Loads(cells.panel.key[rows], cell, weighted, plain[rows], factors.factor[rows], chance[rows])


def _domain_terms(
    linear: Composite, name: str, residuals: Sequence[Residuals], gradient: Floats
) -> DomainTerms:
    (rows, loads), members, weighting = _loads(linear, name), residuals[0].members, linear.estimators[name]
    pairs = np.flatnonzero((place := locate(members.unit, rows)) >= 0)
    unit, domain = members.unit[pairs], members.domain[pairs]
    parts = list(zip(residuals, gradient, strict=True))
    values = np.sum([members.inside(e.y, unit, domain) * slope[domain, None] for e, slope in parts], axis=0)
    return DomainTerms(
        loads,
        place[pairs],
        domain,
        np.einsum("it,it->i", weighting.weights[-1][unit], values),
        weighting.factors.single[unit, -1] * values[:, -1],
        reduce(add, (sparse.csr_array(each.ratios * slope) for each, slope in parts)),
    )


def _gradients(totals: Floats) -> Floats:
    """The slopes of a total, or of a ratio, on its variables: as domains by occasions by variables."""
    if totals.shape[2] == 1:
        return np.ones(totals.shape)
    top, bottom = totals[:, :, 0], totals[:, :, 1]
    return np.stack([divide(1, bottom), divide(-top, bottom**2)], axis=2)
