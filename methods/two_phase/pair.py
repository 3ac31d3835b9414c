"""The four estimators of a second occasion, and the Q and β that they share among strata and domains."""

from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Bools, DesignError, Floats, Ints, divide, locate
from occasio.methods.panel import Observed, Panel
from occasio.methods.rotation.occasion import Selections
from occasio.methods.totals import Totals, WeightedValues
from occasio.methods.two_phase.cells import CellTotals
from occasio.methods.two_phase.matched_part import MatchedPart
from occasio.methods.two_phase.sampling_methods import Draws, bessel
from occasio.methods.two_phase.single_phase import (
    DrawValues,
    SinglePhase,
    take_all_total,
    take_all_values,
    whole_sample,
)
from occasio.methods.two_phase.subsampling import Detail, Part

# On fewer degrees of freedom an estimated β fits the noise, and hides the variance that it adds.
FREEDOM_FOR_BETA = 10


@dataclass(frozen=True)
class _Recipe:
    """One estimator. With M = current + β * correction from the matched part, and U from the unmatched,
    it gives `Q U + (1 - Q) M` now, and `base's estimate + revision * (U - M)` before."""

    q: Floats | float
    beta: float
    revision: float = 0.0


class Pair:
    """The panel's occasion `t`, whose base is the one before. `beta` is None if it is to be estimated."""

    def __init__(
        self, panel: Panel, observed: Observed, t: int, selections: Selections, beta: float | None
    ) -> None:
        self._panel, self._observed, self._t = panel, observed, t
        self.base = whole_sample(panel, observed, t - 1)
        count = self.base.answers.rows.stratum_count
        earlier, later = selections.part <= Part.MATCHED, selections.part > Part.MATCHED
        if not np.array_equal(selections.key[earlier], panel.key[self.base.answers.rows.unit]):
            cause = "the matched part was not drawn from the previous occasion's sample"
            raise DesignError(cause, "Estimate it with the base that it was drawn from.")
        continues = selections.part[earlier] != Part.GONE
        self.matched = MatchedPart(panel, observed, self.base.answers, continues, selections.detail[earlier])
        unit, detail = locate(selections.key[later], panel.key), selections.detail[later]
        measure, factor = detail[:, Detail.MEASURE], detail[:, Detail.FACTOR]
        rows = Draws(unit, selections.stratum[later], measure, selections.weight[later], factor, count + 1)
        self.fresh = SinglePhase(DrawValues(panel, observed, t, rows, rows.weight, t))

        # A part with no respondent gives way to the other; if both have none, both are imputed.
        old, new = self.matched.answers, self.fresh.answers
        self.only_fresh = np.append(~old.present | (old.nonresponding & ~new.nonresponding[:-1]), True)
        self.only_matched = new.nonresponding & np.append(old.present & ~old.nonresponding, False)
        self._both = ~(self.only_fresh | self.only_matched)
        self._imputed = np.append(old.nonresponding, False)
        self._direct = _Recipe(
            divide(rows.total(detail[:, Detail.PORTION]), rows.count(rows.weight > 0)), 0.0
        )
        self.lacks_beta = False
        self._composite = self._best(beta)

    @property
    def parameters(self) -> dict[str, float]:
        best = self._composite
        return {"Q": float(best.q), "beta": best.beta, "revision": best.revision}

    def totals(self, domains: Ints, count: int) -> dict[str, Totals]:
        recipes = {
            "direct": self._direct,
            "composite": self._composite,
            "matched": _Recipe(0.0, self._composite.beta),
            "unmatched": _Recipe(1.0, 0.0),
        }
        old, new = self.matched.cell_totals(domains), self.fresh.cell_totals(domains)
        certain = self._take_all(domains, count)
        base = self.base.totals(domains, count)
        base_imputation = self.base.answers.imputation_covariance(np.ones(len(self._both)), domains, count)
        before, now = slice(certain.shape[2]), slice(certain.shape[2], None)
        results = {}
        for name, recipe in recipes.items():
            estimate, joint = self._combine(recipe, old, new, count)
            q = self._q(recipe)
            joint[:, before, before] += base_imputation
            joint[:, now, now] += self.matched.answers.imputation_covariance(1 - q, domains, count)
            joint[:, now, now] += self.fresh.answers.imputation_covariance(q, domains, count)
            covariance = joint.copy()
            if not recipe.revision:
                covariance[:, before, before] = base.covariance
            freedom = old.by_domain((self.matched.answers.freedom * (q[:-1] < 1))[old.stratum], count)
            freedom += new.by_domain((self.fresh.answers.freedom * (q > 0))[new.stratum], count)
            estimate += certain
            if name in ("matched", "unmatched"):
                estimate[(freedom == 0) & ~self._has_take_all(domains, count), 1] = np.nan
            results[name] = Totals(estimate, covariance, np.maximum(freedom, 1), joint)
        return results

    def weighted_values(self) -> dict[str, WeightedValues]:
        shape, fresh, found = self._panel.size.shape, self.fresh.answers, {}
        for name, recipe in (("direct", self._direct), ("composite", self._composite)):
            q = self._q(recipe)
            found[name] = (
                self.matched.weighted(1 - q, recipe.beta * ~self._imputed, shape)
                + fresh.weighted(q[fresh.rows.stratum] * fresh.weight, shape)
                + take_all_values(self._panel, self._observed, self._t)
            )
        return found

    def _take_all(self, domains: Ints, count: int) -> Floats:
        occasions = (self._t - 1, self._t)
        return np.stack(
            [take_all_total(self._panel, self._observed, t, domains, count) for t in occasions], 1
        )

    def _has_take_all(self, domains: Ints, count: int) -> Bools:
        return np.isin(np.arange(count), domains[self._panel.take_all[:, self._t], self._t])

    def _q(self, recipe: _Recipe) -> Floats:
        return np.where(self._both, recipe.q, self.only_fresh)

    def _combine(
        self, recipe: _Recipe, old: CellTotals, new: CellTotals, count: int
    ) -> tuple[Floats, Floats]:
        q = self._q(recipe)
        revision, beta = recipe.revision * self._both, recipe.beta * ~self._imputed
        on_old, on_new = np.zeros((len(q), 2, 3)), np.zeros((len(q), 2, 1))
        on_old[:, 0, 0] = 1
        on_old[:, 0, 1], on_new[:, 0, 0] = -revision, revision
        on_old[:, 1, 1], on_new[:, 1, 0] = 1 - q, q
        on_old[:, :, 2] = on_old[:, :, 1] * beta[:, None]
        first, second = old.combine(on_old, count), new.combine(on_new, count)
        return first[0] + second[0], first[1] + second[1]

    def _best(self, beta: float | None) -> _Recipe:
        """The constants of least variance for the whole population's total, or for a ratio's residual."""
        before, now = self._residual_loadings()
        old = self.matched.cell_totals(np.zeros(self._panel.size.shape, dtype=np.int64))
        used = (self._both & ~self._imputed)[:-1]
        project = (np.eye(3)[:, :, None] * np.array([before, now, now])).reshape(3, -1)
        covariance = project @ old.covariance[used[old.stratum]].sum(axis=0) @ project.T
        if beta is None:
            self.lacks_beta = self.matched.answers.freedom[used].sum() < FREEDOM_FOR_BETA
            beta = 1.0 if self.lacks_beta else float(divide(-covariance[1, 2], covariance[2, 2], 1.0))
        loading = np.array([0, 1, beta])
        variance = max(loading @ covariance @ loading, 0)
        unmatched = self._unmatched_variance(now)[used].sum()
        q = float(divide(variance, variance + unmatched, self._panel.occasions[self._t].rotation.rate))
        return _Recipe(q, beta, q * float(divide(covariance[0] @ loading, variance)))

    def _residual_loadings(self) -> tuple[Floats, Floats]:
        """For the previous and the current occasion: (1), or for a ratio (1, -ratio)."""
        if self._observed.values.shape[2] == 1:
            return np.ones(1), np.ones(1)
        everyone = np.zeros(self._panel.size.shape, dtype=np.int64)
        old, new = self.matched.cell_totals(everyone), self.fresh.cell_totals(everyone)
        total = (self._combine(self._direct, old, new, 1)[0] + self._take_all(everyone, 1))[0]
        before, now = (np.append(1.0, -divide(each[0], each[1:])) for each in total)
        return before, now

    def _unmatched_variance(self, loading: Floats) -> Floats:
        """By stratum, as the matched units predict it.

        The unmatched part's own estimate would not do: in a skewed population it is small just when that
        part's total is too low, and a Q built on it pulls the composite down.
        """
        answers, fresh, thin = self.matched.answers, self.fresh.answers.rows, self.matched.thin
        rows, weight = answers.rows, answers.weight
        size, values = self._panel.size[rows.unit, self._t], answers.for_variance(thin) @ loading
        covered = rows.total(weight * size)
        residual = values - size * (divide(rows.total(weight * values), covered) * ~thin)[rows.stratum]
        one_draw = covered * rows.total(divide(weight * residual**2, size))
        u = fresh.count(fresh.weight > 0)
        per_draw = divide(fresh.total(fresh.factor) / bessel(u), u**2)[:-1]
        return one_draw * per_draw * np.where(thin, 1.0, bessel(rows.count(weight > 0)))
