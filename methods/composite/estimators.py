"""Direct and composite totals under PRN rotation, for any frames and any number of occasions.

Each is the strata's ratios times their sizes, plus a weighted sum of residuals. `fit_composite` takes the
steps that docs/methods.md numbers. The direct estimator is the composite at ρ = 0.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from occasio.methods.arrays import Floats, Ints, divide, group_count, group_sum
from occasio.methods.composite.cells import Cells, form_cells
from occasio.methods.composite.stratum_ratios import CompositeRatios, DirectRatios
from occasio.methods.composite.terms import Contribution, Members, Residuals, Terms
from occasio.methods.composite.thin_strata import ThinStrata
from occasio.methods.composite.variance_factors import VarianceFactors, variance_factors
from occasio.methods.composite.weights import composite_weights
from occasio.methods.composite.working_covariance import WorkingCovariance, fit_working_covariance
from occasio.methods.fieldwork.imputation import Imputer
from occasio.methods.fieldwork.patterns import estimate_persistence
from occasio.methods.panel import Observed, Panel, nearest_occasion
from occasio.methods.totals import Totals, UnitTerms


@dataclass(frozen=True)
class Weighting:
    """One estimator, as weights on the values."""

    ratios: DirectRatios
    weights: Floats
    """The target occasion, by units, by occasions. A total is the sum of `weights * y`."""
    factors: VarianceFactors


def fit_composite(panel: Panel, observed: Observed, *, correlation: float | None = None) -> "Composite":
    """Fit both estimators, with the working covariance taken from the matched units unless ρ is given."""
    cells = form_cells(panel, observed)
    values = np.nan_to_num(
        Imputer(panel, observed).fill(cells.imputed) if cells.imputed.any() else observed.values
    )
    persistence = _persistence(cells)
    if correlation is None:
        covariance = _working_covariance(cells, values)
    else:
        covariance = WorkingCovariance.steady(correlation, len(panel.occasions))
    best = composite_weights(
        panel, cells.seen, cells.probability, cells.response_rate, persistence, covariance
    )
    last_correlation = float(covariance.correlations[-1]) if len(covariance.correlations) else 0.0

    def weighting(ratios: DirectRatios, on_residuals: Floats, correlation: float) -> Weighting:
        weights = np.stack([ratios.final_weights(on_residuals[t], t) for t in panel.targets])
        return Weighting(ratios, weights, variance_factors(cells, best.joint_chance, correlation))

    estimators = {
        "direct": weighting(DirectRatios(cells), np.eye(len(panel.occasions))[:, None] * cells.weight, 0.0),
        "composite": weighting(CompositeRatios(cells, best.weights), best.weights, last_correlation),
    }
    parameters = {"correlation": last_correlation, "persistence": persistence}
    return Composite(cells, observed, values, estimators, parameters)


def _persistence(cells: Cells) -> float:
    rate = cells.response_rate
    at_risk = cells.panel.sampled & ~cells.imputed & (rate < 1)
    return estimate_persistence(at_risk, cells.seen & ~cells.imputed, rate)


def _working_covariance(cells: Cells, values: Floats) -> WorkingCovariance:
    y, weight = values[:, :, 0], cells.weight * cells.respondent
    magnitude = divide((weight * np.abs(y)).sum(axis=0), (weight * cells.size).sum(axis=0))
    if values.shape[2] == 2:
        # One covariance for a ratio's two totals, or their errors would no longer cancel.
        top, bottom = np.einsum("it,itv->vt", cells.weight, values)
        y = y - divide(top, bottom) * values[:, :, 1]
    return fit_working_covariance(cells.panel, cells.direct_residuals(y), magnitude, cells.respondent)


@dataclass(frozen=True)
class Composite:
    """The fitted estimators, and the values that they weight."""

    cells: Cells
    observed: Observed
    values: Floats
    """Units by occasions by variables, with every imputation in place and zeros for what is not observed."""
    estimators: Mapping[str, Weighting]
    parameters: Mapping[str, float]

    def for_part(self, observed: Observed, shares: Floats) -> "Composite":
        """The same estimators for a part of this variable, which takes its `shares` of what is imputed."""
        values = np.where(self.cells.imputed[:, :, None], self.values * shares[:, :, None], observed.values)
        return replace(self, observed=observed, values=np.nan_to_num(values))

    @cached_property
    def thin(self) -> ThinStrata:
        cells, observed = self.cells, self.observed
        return ThinStrata(
            cells.panel,
            self.values,
            cells.weight * cells.g_weight,
            cells.weight > 1,
            cells.respondent,
            observed.out_of_scope,
            cells.imputed,
            observed.is_ratio,
        )

    def totals(self, domains: Ints, count: int, asked: bool = False) -> dict[str, Totals]:
        members = self.members(domains, count, asked)
        borrowed = _block_diagonal(
            [self.thin.covariance(t, domains, count) for t in self.cells.panel.targets]
        )
        freedom = self.degrees_of_freedom(domains[:, -1], count)
        return {name: self._totals(name, members, borrowed, freedom) for name in self.estimators}

    def _totals(self, estimator: str, members: list[Members], borrowed: Floats, freedom: Floats) -> Totals:
        """The variance is `Σ k (c² - J (l'e)² / p)`, whose second term differs for a level and a change."""
        weighting, residuals = self.estimators[estimator], self.residuals(estimator, members)
        factors, (_, occasions, variables) = weighting.factors, self.values.shape
        pick = np.eye(occasions)[self.cells.panel.targets, None]
        weighted, for_level, for_change = (
            _terms(residuals, weights)
            for weights in (weighting.weights, pick * factors.single, pick * factors.joint)
        )
        squares = weighted.products(factors.factor) + borrowed
        same_occasion = np.kron(np.eye(len(members)), np.ones((variables, variables)))
        single = squares - for_level.products(factors.factor, wanted=same_occasion > 0)
        joint = squares - for_change.products(factors.factor) if len(members) == 2 else single
        own = np.stack([weighted.own.T, for_level.own.T, for_change.own.T])
        terms = UnitTerms(weighted.domain, own * np.sqrt(factors.factor)[weighted.unit, None])
        estimate = self.weighted_sums(estimator, members, self.values)
        return _on_two_occasions(Totals(estimate, single, freedom, joint, squares, terms))

    def members(self, domains: Ints, count: int, asked: bool = False) -> list[Members]:
        """For each target occasion, the domains that the units' values count in.

        A unit's values on other occasions serve to estimate its value on the target, so they follow it to
        the domain that it has then. A domain that is `asked` is known only with the value, and stays with it.
        """
        found: list[Members] = []
        for t in self.cells.panel.targets:
            codes = domains if asked else domain_on(t, domains)
            codes = np.where(self.cells.seen, codes, -1)
            same = found and np.array_equal(found[0].codes, codes)
            found.append(found[0] if same else Members(self.cells, codes, count))
        return found

    def residuals(self, estimator: str, members: list[Members]) -> list[list[Residuals]]:
        """For each target occasion and variable."""
        ratios = self.estimators[estimator].ratios
        made = {
            each: [
                Residuals(self.cells, each, y, ratios.by_domain(each, each.inside(y, each.unit, each.domain)))
                for y in np.moveaxis(self.values, -1, 0)
            ]
            for each in dict.fromkeys(members)
        }
        return [made[each] for each in members]

    def weighted_sums(self, estimator: str, members: list[Members], values: Floats) -> Floats:
        """Domains by target occasions by variables."""
        sums = np.empty((members[0].count, len(members), values.shape[2]))
        for t, (each, weights) in enumerate(zip(members, self.estimators[estimator].weights, strict=True)):
            for v, y in enumerate(np.moveaxis(values, -1, 0)):
                sums[:, t, v] = group_sum(each.codes.ravel() + 1, (weights * y).ravel(), each.count + 1)[1:]
        return sums

    def degrees_of_freedom(self, domain: Ints, count: int) -> Floats:
        """At most: take-some respondents less one in each stratum that a domain touches, and its own."""
        cells, observed = self.cells, self.observed
        shows_spread = cells.respondent & ~(observed.out_of_scope & observed.is_ratio)
        counted, in_cell = shows_spread[:, -1] & (domain >= 0), cells.total(shows_spread)
        touched = np.unique(cells.code[counted, -1] * count + domain[counted])
        in_strata = group_sum(touched % count, in_cell[touched // count] - 1, count)
        own = group_count(domain[counted], count)
        return np.maximum(np.where(own > 0, np.minimum(in_strata, own - 1), cells.seen[:, -1].sum() - 1), 1)


def domain_on(t: int, domains: Ints) -> Ints:
    """Each unit's domain on occasion t, as a column. One that is off the frame then goes with its peers."""
    present, known = domains[:, t] >= 0, domains[:, t].copy()
    if present.all():
        return known[:, None]
    elsewhere = domains[~present]
    known[~present] = elsewhere[np.arange(len(elsewhere)), nearest_occasion(elsewhere >= 0)[:, t]]
    count = int(domains.max()) + 1
    heir = np.arange(count + 1)
    heir[-1] = -1
    # Map each vanished domain to the one that most of its units moved to.
    gone = np.append(group_count(domains[present, t], count) == 0, False)
    unit, column = np.nonzero(gone[domains] & present[:, None])
    pairs, sizes = np.unique(domains[unit, column] * count + domains[unit, t], return_counts=True)
    old, new = np.divmod(pairs[np.argsort(sizes, kind="stable")], max(count, 1))
    heir[old] = new
    codes: Ints = np.where(present, domains[:, t], heir[known])[:, None]
    return codes


def _terms(residuals: list[list[Residuals]], weights: Floats) -> Terms:
    return Terms([Contribution(e, w) for row, w in zip(residuals, weights, strict=True) for e in row])


def _on_two_occasions(totals: Totals) -> Totals:
    """Make room for a previous occasion that is not there."""
    _, occasions, variables = totals.estimate.shape
    if occasions == 2 or totals.terms is None or totals.fallback_covariance is None:
        return totals
    none, before = (0, 0), (variables, 0)
    covariance = np.pad(totals.covariance, (none, before, before))
    return Totals(
        np.pad(totals.estimate, (none, (1, 0), none), constant_values=np.nan),
        covariance,
        totals.degrees_of_freedom,
        covariance,
        np.pad(totals.fallback_covariance, (none, before, before)),
        replace(totals.terms, values=np.pad(totals.terms.values, (none, none, before))),
    )


def _block_diagonal(blocks: list[Floats]) -> Floats:
    count, width, _ = blocks[0].shape
    result = np.zeros((count, width * len(blocks), width * len(blocks)))
    for index, block in enumerate(blocks):
        span = slice(index * width, (index + 1) * width)
        result[:, span, span] = block
    return result
