"""Direct and composite totals under PRN rotation, for any frames and any number of occasions.

Each is the strata's ratio estimates plus a weighted sum of residuals. The direct estimator is the
composite at ρ = 0.
"""

from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_count, group_sum
from occasio.methods.estimation.composite_weights import composite_weights, estimate_correlation
from occasio.methods.estimation.panel import Panel
from occasio.methods.estimation.patterns import estimate_persistence
from occasio.methods.estimation.residuals import Cells, DomainResiduals
from occasio.methods.estimation.thin_strata import ThinStrata
from occasio.methods.fieldwork.imputation import Imputer
from occasio.methods.rotation.interface import Fit, Observed, Totals

# A fixed-size draw can select a unit twice running where a Poisson draw hardly could. This floor on
# that chance, as a share of the smaller single chance, errs towards a larger variance.
_LEAST_OVERLAP = 0.1


def fit_composite(panel: Panel, observed: Observed, *, correlation: float | None = None) -> Fit:
    """Fit both estimators, with ρ estimated from the matched units unless it is given."""
    model = _Composite(panel, observed, correlation)
    parameters = {"correlation": model.correlation, "persistence": model.persistence}
    return Fit(model.totals, parameters, model.thin.remarks())


@dataclass(frozen=True)
class FinalWeights:
    """For the panel's units on its last occasion. The sum of `weight * values` is the direct total."""

    weight: Floats
    """0 for a unit that is neither observed nor imputed."""
    chance: Floats
    values: Floats


def final_weights(panel: Panel, observed: Observed) -> FinalWeights:
    model = _Composite(panel, observed, 0.0)
    return FinalWeights(model.calibrated_weight[:, -1], model.chance[:, -1], model.values[:, -1])


class _Composite:
    def __init__(self, panel: Panel, observed: Observed, correlation: float | None) -> None:
        self.panel = panel
        counts = [occasion.design.stratum_count for occasion in panel.occasions]
        self._cell_count = sum(counts)
        self._code = np.maximum(panel.stratum, 0) + np.cumsum([0, *counts[:-1]])
        answered = ~np.isnan(observed.values[:, :, 0])
        self.respondent = answered & ~panel.take_all
        imputed, probability, rate = self._without_respondents(observed, answered)
        values = observed.values
        if imputed.any():
            values = Imputer(panel, observed).fill(imputed)
        self.values = np.nan_to_num(values)
        self.seen = answered | imputed
        self.take_some = self.seen & ~panel.take_all
        self.chance = probability * rate
        self.weight = divide(self.seen, self.chance)
        self._form_cells(np.repeat(np.arange(len(counts)), counts))
        self.calibrated_weight = self.weight * np.where(self.take_some, self.calibration[self._code], 1.0)
        self.thin = ThinStrata(
            panel,
            self.values,
            self.calibrated_weight,
            self.weight > 1,
            self.respondent,
            observed.out_of_scope,
            imputed,
            observed.is_ratio,
        )
        self._shows_spread = self.respondent & ~(observed.out_of_scope & observed.is_ratio)
        self.persistence = estimate_persistence(panel.sampled & ~imputed & (rate < 1), answered, rate)
        self.correlation = self._correlation() if correlation is None else correlation
        best = composite_weights(panel, self.seen, probability, rate, self.persistence, self.correlation)
        self._pick = np.eye(len(counts))[panel.targets, None, :] * self.seen
        self._weights = {"direct": self._pick * self.weight, "composite": best.weights}
        self._factor = self._variance_factor()
        self._joint_weight = self._weight_if_seen_on_targets(best.joint_chance)

    def totals(self, domains: Ints, count: int) -> dict[str, Totals]:
        """The variance is `sum k (c² - J (l'e)² / p)`, whose second term depends on the target l."""
        residuals = DomainResiduals(self.cells, self.values, domains, count)
        targets, variables = self.panel.targets, self.values.shape[2]
        borrowed = _block_diagonal([self.thin.covariance(t, domains, count) for t in targets])
        singly = _block_diagonal(
            [
                residuals.products(pick[None], self._factor * self.weight[:, t])
                for pick, t in zip(self._pick, targets, strict=True)
            ]
        )
        jointly = residuals.products(self._pick, self._factor * self._joint_weight)
        freedom = self._degrees_of_freedom(domains[:, -1], count)
        absent = (2 - len(targets)) * variables
        results = {}
        for name, weights in self._weights.items():
            estimate = np.full((count, 2, variables), np.nan)
            for t, target_weights in zip(targets, weights, strict=True):
                estimate[:, t - targets[-1] - 1] = residuals.total(target_weights, t)
            squares = residuals.products(weights, self._factor) + borrowed
            single, joint, upper = (
                np.pad(matrix, ((0, 0), (absent, 0), (absent, 0))) if absent else matrix
                for matrix in (squares - singly, squares - jointly, squares)
            )
            results[name] = Totals(estimate, single, freedom, joint, upper)
        return results

    def _by_cell(self, values: Floats | Bools) -> Floats:
        return group_sum(self._code.ravel(), values.ravel(), self._cell_count)

    def _without_respondents(self, observed: Observed, answered: Bools) -> tuple[Bools, Floats, Floats]:
        """The units to impute where a stratum has no take-some answer, and the chances that then hold."""
        panel = self.panel
        take_some = (panel.size > 0) & ~panel.take_all
        no_answer = (self._by_cell(self.respondent & ~observed.out_of_scope) == 0)[self._code] & take_some
        not_sampled = (self._by_cell(panel.sampled & take_some) == 0)[self._code] & take_some
        imputed = (no_answer & panel.sampled & ~answered) | not_sampled
        probability = np.where(not_sampled, 1.0, panel.probability)
        return imputed, probability, np.where(no_answer, 1.0, observed.response_rate)

    def _form_cells(self, occasion: Ints) -> None:
        panel = self.panel
        take_some_size = np.concatenate([o.design.take_some_size for o in panel.occasions])
        basis = self.weight * (self.take_some | (take_some_size == 0)[self._code])
        covered = self._by_cell(basis * panel.size)
        self.calibration = divide(take_some_size, covered)
        self.cells = Cells(
            code=self._code,
            observed=self.seen,
            size=panel.size * self.seen,
            share=divide(basis, covered[self._code]),
            total_size=take_some_size + self._by_cell(panel.size * panel.take_all),
            occasion=occasion,
        )

    def _correlation(self) -> float:
        y = self.values[:, :, 0]
        if self.values.shape[2] == 2:
            # One ρ for a ratio's two totals, or their errors would no longer cancel.
            top, bottom = np.einsum("it,itv->vt", self.weight, self.values)
            y = y - divide(top, bottom) * self.values[:, :, 1]
        residual = y - self._by_cell(self.cells.share * y)[self._code] * self.cells.size
        return estimate_correlation(self.panel, residual, self.respondent)

    def _variance_factor(self) -> Floats:
        """n / (m - 1) where the unit was last observed, which gives Ohlsson's (2.12) and (2.13)."""
        count = self._by_cell(self.respondent)
        factor = np.where(count > 1, self.calibration * divide(count, count - 1), 1.0)
        last = self.seen.shape[1] - 1 - self.seen[:, ::-1].argmax(axis=1)
        targets = self.panel.targets
        certain = ((self.chance[:, targets] == 1) | (self.panel.size[:, targets] == 0)).all(axis=1)
        return np.where(certain, 0.0, factor[self._code[np.arange(len(last)), last]])

    def _weight_if_seen_on_targets(self, joint_chance: Floats) -> Floats:
        targets = self.panel.targets
        listed = self.panel.size[:, targets] > 0
        least = _LEAST_OVERLAP * np.where(listed, self.chance[:, targets], 1.0).min(axis=1)
        return divide((self.seen[:, targets] == listed).all(axis=1), np.maximum(joint_chance, least))

    def _degrees_of_freedom(self, domain: Ints, count: int) -> Floats:
        """Take-some respondents less one in each stratum that a domain touches, and at most its own."""
        counted, in_cell = self._shows_spread[:, -1] & (domain >= 0), self._by_cell(self._shows_spread)
        touched = np.unique(self._code[counted, -1] * count + domain[counted])
        in_strata = group_sum(touched % count, in_cell[touched // count] - 1, count)
        own = group_count(domain[counted], count)
        return np.maximum(np.where(own > 0, np.minimum(in_strata, own - 1), self.seen[:, -1].sum() - 1), 1)


def _block_diagonal(blocks: list[Floats]) -> Floats:
    count, width, _ = blocks[0].shape
    result = np.zeros((count, width * len(blocks), width * len(blocks)))
    for index, block in enumerate(blocks):
        span = slice(index * width, (index + 1) * width)
        result[:, span, span] = block
    return result
