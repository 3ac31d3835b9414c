"""Direct and composite totals under PRN rotation, for any frames and any number of occasions.

Each is the strata's ratios times their sizes, plus a weighted sum of residuals. `fit_composite` takes the
steps that docs/methodology/estimators.md numbers. The direct estimator is the composite at ρ = 0.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_count, group_sum
from occasio.methods.composite.calibration import Calibration
from occasio.methods.composite.cells import Cells, form_cells
from occasio.methods.composite.stratum_ratios import CompositeRatios, DirectRatios
from occasio.methods.composite.terms import ByDomain, Members, Residuals, Terms
from occasio.methods.composite.thin_strata import ThinStrata
from occasio.methods.composite.variance_factors import VarianceFactors, variance_factors
from occasio.methods.composite.weights import composite_weights
from occasio.methods.composite.working_covariance import WorkingCovariance, fit_working_covariance
from occasio.methods.fieldwork.imputation import Imputer
from occasio.methods.fieldwork.patterns import estimate_persistence
from occasio.methods.panel import Observed, Panel, domain_on
from occasio.methods.totals import Totals, UnitTerms


@dataclass(frozen=True)
class Weighting:
    """One estimator, as weights on the values."""

    ratios: DirectRatios
    weights: Floats
    """The target occasion, by units, by occasions. A total is the sum of `weights * y`."""
    factors: VarianceFactors
    reverted: Bools | None = None
    """Like `weights`: the values in domains that were given their direct figure in place of this one."""


def fit_composite(panel: Panel, observed: Observed, *, correlation: float | None = None) -> "Composite":
    """Fit both estimators, with the working covariance taken from the matched units unless ρ is given."""
    cells = form_cells(panel, observed)
    values = np.nan_to_num(
        Imputer(panel, observed).fill(cells.imputed) if cells.imputed.any() else observed.values
    )
    persistence = _persistence(cells, observed.answer_rate)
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
    fitted = Composite(cells, observed, values, estimators, parameters)
    return _calibrated(fitted) if panel.margins else fitted


def _calibrated(fitted: "Composite") -> "Composite":
    """The direct weights times g, and for the composite what it adds to them, balanced in every group."""
    calibration, direct = Calibration.of(fitted.cells), fitted.estimators["direct"].weights
    extra, g = fitted.estimators["composite"].weights - direct, calibration.g
    balanced = np.stack([each.balanced(own) for each, own in zip(calibration.groups, extra, strict=True)])
    weights = {"direct": direct * g, "composite": direct * g + balanced}
    estimators = {
        name: replace(each, weights=weights[name], factors=each.factors.times(g))
        for name, each in fitted.estimators.items()
    }
    return replace(fitted, estimators=estimators, calibration=calibration)


def _persistence(cells: Cells, rate: Floats) -> float:
    at_risk = cells.panel.sampled & ~cells.imputed & (rate < 1)
    return estimate_persistence(at_risk, cells.respondent, rate)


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
    calibration: Calibration | None = None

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
            cells.weight * cells.g_weight * (self.calibration.g if self.calibration else 1.0),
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
            Terms([each for row in residuals for each in row], [w for w in weights for _ in range(variables)])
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
            codes = self.codes_on(t, domains, asked)
            same = found and np.array_equal(found[0].codes, codes)
            given = None if asked else domains
            found.append(found[0] if same else Members(self.cells, codes, count, given))
        return found

    def codes_on(self, t: int, domains: Ints, asked: bool) -> Ints:
        """The domain that each observed value counts in when occasion t is estimated, or -1."""
        return np.where(self.cells.seen, domains if asked else domain_on(t, domains), -1)

    def reverted_domains(self, estimator: str, members: list[Members]) -> Bools:
        """Those that have their direct figure in place of this estimator's, for each of the last targets."""
        found = np.zeros((len(members), members[0].count), dtype=np.bool_)
        if (reverted := self.estimators[estimator].reverted) is not None:
            for row, each, own in zip(found, members, reverted[-len(members) :], strict=True):
                inside = each.codes >= 0
                row[each.codes[inside & own]] = True
                row[each.codes[inside & ~own]] = False
        return found

    def residuals(self, estimator: str, members: list[Members]) -> list[list[Residuals]]:
        """For each of the last target occasions, as many as there are `members`, and each variable."""
        reverted, rows = self.reverted_domains(estimator, members), range(-len(members), 0)
        if self.calibration is None and not reverted.any() and members[0] is members[-1]:
            return [self._residuals(estimator, members[-1], -1, reverted[-1])] * len(members)
        return [self._residuals(estimator, members[row], row, reverted[row]) for row in rows]

    def _residuals(self, estimator: str, members: Members, row: int, reverted: Bools) -> list[Residuals]:
        def ratios(y: Floats) -> ByDomain:
            inside = members.inside(y, members.unit, members.domain)
            own = self.estimators[estimator].ratios.by_domain(members, inside)
            if not reverted.any():
                return own
            direct = self.estimators["direct"].ratios.by_domain(members, inside)
            mixed = own * ~reverted + direct * reverted
            return mixed if isinstance(mixed, np.ndarray) else sparse.csr_array(mixed)

        values = self._left_to_chance(members, row)
        if reverted.any():
            # A domain that has its direct figure owes nothing to the other occasions.
            on_target = np.arange(values.shape[2]) == self.cells.panel.targets[row]
            values = values * (on_target | ~reverted[members.codes])
        return [Residuals(self.cells, members, y, ratios(y)) for y in values]

    def _left_to_chance(self, members: Members, row: int) -> Floats:
        """Variables by units by occasions: the values, less what calibration gets right in the domains."""
        values = np.moveaxis(self.values + self.observed.passed_on, -1, 0)
        domains = members.codes if members.is_whole else members.on_frame
        if self.calibration is None or domains is None:
            return values
        groups, home = self.calibration.groups[row], self.calibration.homes(domains, members.count)[row]
        if (home < 0).all():
            return values
        key = (row, hashlib.sha256(members.codes.tobytes() + home.tobytes()).digest())
        if key not in self._regressed:
            self._regressed[key] = np.stack([groups.left_to_chance(y, members.codes, home) for y in values])
        return self._regressed[key]

    @cached_property
    def _regressed(self) -> dict[tuple[int, bytes], Floats]:
        """What `_left_to_chance` has worked out."""
        return {}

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
