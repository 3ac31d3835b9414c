"""One part of a sample on one occasion: what it observed, its nonrespondents, and its totals."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_sum, locate
from occasio.methods.panel import Observed, Panel
from occasio.methods.totals import Totals, WeightedValues
from occasio.methods.two_phase.cells import CellTotals, CopyCells, for_every_cell, sum_by_domain
from occasio.methods.two_phase.sampling_methods import METHODS, Draws, bessel


class DrawValues:
    """The values of the draws that have a `weight`, on the panel's occasion `t`.

    Respondents are weighted up to their stratum's size in the part. Where there are none, values are
    imputed from the other observed units. The draws were made from the frame of the occasion `drawn`.
    """

    def __init__(
        self, panel: Panel, observed: Observed, t: int, rows: Draws, weight: Floats, drawn: int
    ) -> None:
        # An index is weighted by the current sizes, whichever frame the draws came from.
        self._sized_on = t if observed.is_index else drawn
        self.rows, self.t, self.size = rows, t, panel.size[rows.unit, self._sized_on]
        stratum, asked = rows.stratum, weight > 0
        seen = asked & ~np.isnan(observed.values[rows.unit, t, 0])
        zero = seen & observed.out_of_scope[rows.unit, t]
        answers, missing = rows.distinct(seen & ~zero), rows.count(asked & ~seen)
        self.asked, self.present = asked, rows.count(asked) > 0
        self.nonresponding = (answers == 0) & (missing > 0)
        # One answer beside a zero shows the spread of a total, but not of a ratio.
        contrast = (answers == 1) & (missing == 0) & (rows.count(zero) > 0) & (not observed.is_ratio)
        self.thin = self.present & (answers < 2) & ~contrast
        """The strata that cannot estimate their own variance."""
        self.imputed = asked & ~seen & self.nonresponding[stratum]
        self.known = seen | self.imputed
        self.freedom = np.maximum((answers if observed.is_ratio else rows.distinct(seen)) - 1, self.present)

        own = np.where(seen[:, None], observed.values[rows.unit, t], 0.0)
        expected, centre, self._spread = self._from_others(panel, observed, own, weight, observed.certain)
        if observed.out_of_scope[:, t].any():
            in_scope = self._from_others(panel, observed, own, weight, observed.out_of_scope)
            expected = np.where(observed.alive[rows.unit, t, None], in_scope[0], expected)
            if observed.is_ratio:
                centre = np.where((zero & (answers > 0)[stratum])[:, None], 0.0, in_scope[1])
        self.values = np.where(self.imputed[:, None], expected, own)
        self._deviation = np.where(seen[:, None], own - centre, 0.0)

        rate = np.where(self.nonresponding[stratum], 1.0, observed.response_rate[rows.unit, t])
        # A zero that could not have been missed stands for no nonrespondent.
        self.pooled = asked & ~(zero & (rate == 1)) & (missing > 0)[stratum] & ~self.nonresponding[stratum]
        """The draws that share the nonrespondents' weight, and the nonrespondents."""
        inverse, load = divide(seen & self.pooled, rate), weight * rows.measure
        self.pooled_measure = rows.total(load * self.pooled)
        scale = divide(self.pooled_measure, rows.total(load * inverse))
        self.lift = np.where(self.pooled, inverse * scale[stratum], self.known)
        self.weight = weight * self.lift
        self.miss_rate = np.maximum(1 - divide(1, self.lift, 1.0), 0)
        lost_freedom = bessel(rows.count(seen & self.pooled)) / bessel(rows.count(self.pooled))
        self._inflation = np.sqrt(np.where(self.thin, 1.0, lost_freedom))[stratum]

    def _from_others(
        self, panel: Panel, observed: Observed, values: Floats, weight: Floats, left_out: Bools
    ) -> tuple[Floats, Floats, Floats]:
        """For each draw a value to impute and one to measure residuals from, and the spread per unit of size.

        The donors are the part's respondents in other strata, and all units observed outside the part,
        but for the zeros that are `left_out`.
        """
        rows = self.rows
        usable = ~np.isnan(observed.values[:, self.t, 0]) & ~left_out[:, self.t]
        outside = usable.copy()
        outside[rows.unit[self.asked]] = False
        then, now = panel.size[outside, self._sized_on], panel.size[outside, self.t]
        size = np.where(then > 0, then, now)
        stratum = np.concatenate([rows.stratum, np.full(len(size), rows.stratum_count)])
        load = np.concatenate([weight * usable[rows.unit] * self.size, size])
        per_size = np.concatenate([values, observed.values[outside, self.t]])
        per_size = divide(per_size, np.concatenate([self.size, size])[:, None])
        sums = sum_by_domain(
            stratum, np.column_stack([load, load[:, None] * per_size]), rows.stratum_count + 1
        )
        others = sums.sum(axis=0) - sums
        donors = per_size[load > 0]
        deviation = donors - donors.mean(axis=0) if len(donors) else donors
        expected = self.size[:, None] * divide(others[:, 1:], others[:, :1])[rows.stratum]
        few = (usable & ~panel.take_all[:, self.t]).sum() < 2 or len(donors) < 2
        if few and np.allclose(donors, donors[:1], rtol=1e-9, atol=0):
            # One answer, and perhaps imputed copies of it: values are taken to be as uncertain as large.
            return expected, np.zeros_like(expected), divide(donors.T @ donors, len(donors), np.nan)
        return expected, expected, deviation.T @ deviation / (len(donors) - 1)

    def domains(self, domains: Ints) -> Ints:
        """The domain of each draw that has a value, and -1 for the others."""
        return np.where(self.known, domains[self.rows.unit, self.t], -1)

    def weighted(self, weight: Floats, shape: tuple[int, ...]) -> WeightedValues:
        """The values at a weight for each draw, added up by unit in a panel of this shape."""
        weights, terms = np.zeros(shape), np.zeros((*shape, self.values.shape[1]))
        np.add.at(weights[:, self.t], self.rows.unit, weight * self.known)
        np.add.at(terms[:, self.t], self.rows.unit, weight[:, None] * self.values)
        return WeightedValues(weights, terms)

    def for_variance(self, borrowing: Bools) -> Floats:
        """The values, or in a `borrowing` stratum their distance from what the other strata predict."""
        return np.where(borrowing[self.rows.stratum, None], self._deviation, self.values)

    def linearise(self, cells: CopyCells, values: Floats, centred: Floats) -> tuple[Floats, Floats]:
        """Split values into what their measure predicts and the rest, which the reweighting enlarges.

        The sum of the two, taken as a full response, varies as the reweighted estimate does.
        `centred` is 0 where the values are residuals already.
        """
        if not self.pooled.any():
            return values, np.zeros_like(values)
        pooled, measure = cells.copy(self.pooled), cells.copy(self.rows.measure)
        predicted = centred * measure * cells.ratio(values, measure, cells.copy(self.weight * self.pooled))
        surprise = cells.copy(self.pooled * self.lift * self._inflation) * (values - predicted)
        return np.where(pooled, predicted, values), surprise

    def imputation_covariance(self, portion: Floats, domains: Ints, count: int) -> Floats:
        """By domain. A stratum's imputed draws err together, as if they were one unit."""
        variables = self.values.shape[1]
        domain, stratum = self.domains(domains), self.rows.stratum
        used = self.imputed & (domain >= 0) & (portion[stratum] > 0)
        if not used.any():
            return np.zeros((count, variables, variables))
        cell, index = np.unique(stratum[used] * count + domain[used], return_inverse=True)
        load = group_sum(index, (self.weight * self.size)[used], len(cell))
        squares = (portion[cell // count] * load**2)[:, None, None]
        return sum_by_domain(cell % count, squares * self._spread, count)


class SinglePhase:
    """One estimate for each cell. `pair_factors` holds Yates-Grundy-Sen's matrix by stratum.

    `planned` is each stratum's expected number of draws, where the number is random.
    """

    def __init__(
        self,
        answers: DrawValues,
        pair_factors: Mapping[int, Floats] | None = None,
        planned: Ints | None = None,
    ) -> None:
        self.answers = answers
        rows = answers.rows
        self._laplacians = {h: np.diag(w.sum(axis=1)) - w for h, w in (pair_factors or {}).items()}
        # Nothing is fitted to a thin stratum's own values, so it loses no degree of freedom.
        draws = rows.count(rows.weight > 0)
        scale = np.where(answers.thin, 1 / bessel(draws), 1.0)
        if planned is not None:
            # (2.12) is the variance of a sample of the planned size, which a lone unit is far from.
            scale *= np.where(answers.thin, divide(planned, draws), 1.0)
        scale[list(self._laplacians)] = 0
        self._factor = rows.factor * scale[rows.stratum]

    def cell_totals(self, domains: Ints) -> CellTotals:
        answers, domain = self.answers, self.answers.domains(domains)
        shape = (1, answers.values.shape[1])
        return for_every_cell(
            answers.rows.stratum, domain[:, None], shape, lambda c: self._formula(c, domain)
        )

    def totals(self, domains: Ints, count: int) -> Totals:
        """The strata's sum, as domains by variables."""
        cells, whole = self.cell_totals(domains), np.ones(self.answers.rows.stratum_count)
        imputation = self.answers.imputation_covariance(whole, domains, count)
        freedom = cells.by_domain(self.answers.freedom[cells.stratum], count)
        return Totals(
            cells.by_domain(cells.estimate[:, 0], count),
            cells.by_domain(cells.covariance, count) + imputation,
            np.maximum(freedom, 1),
        )

    def _formula(self, cells: CopyCells, domain: Ints) -> tuple[Floats, Floats]:
        answers, rows = self.answers, self.answers.rows
        weight, measure = cells.copy(rows.weight), cells.copy(rows.measure)
        centred = cells.copy(~answers.thin[rows.stratum])
        values = cells.in_domain(answers.for_variance(answers.thin), domain)
        predicted, surprise = answers.linearise(cells, values, centred)
        full = predicted + surprise
        residual = weight * (full - centred * measure * cells.ratio(full, measure, weight))
        covariance = cells.products(cells.copy(self._factor), residual)
        if answers.pooled.any():
            covariance += cells.products(cells.copy(answers.miss_rate) * weight, surprise)
        for stratum in self._laplacians.keys() & set(cells.stratum.tolist()):
            own = np.flatnonzero(cells.stratum == stratum)
            start, length = cells.start[own[0]], cells.length[own[0]]
            block = residual[start : start + len(own) * length].reshape(len(own), length, -1)
            left = np.tensordot(block, self._laplacians[stratum], axes=(1, 0))
            covariance[own] += left @ block
        return cells.total(cells.copy(answers.weight) * cells.in_domain(answers.values, domain)), covariance


def whole_sample(panel: Panel, observed: Observed, t: int) -> SinglePhase:
    """The take-some sample of an occasion that has one phase."""
    occasion = panel.occasions[t]
    design, method = occasion.design, METHODS[occasion.rotation.method]
    draws = method.draws(design, occasion.sample)
    rows = replace(draws, unit=locate(occasion.key[draws.unit], panel.key))
    answers = DrawValues(panel, observed, t, rows, rows.weight, t)
    if method.pair_factors is None:
        return SinglePhase(answers, planned=None if method.fixed_size else design.take_some_n)
    free = np.flatnonzero(~design.take_all)
    order = free[np.argsort(design.strata[free], kind="stable")]
    members = np.split(order, np.cumsum(design.take_some_count)[:-1])
    matrices = {
        h: method.pair_factors(
            design.probability[members[h]], np.searchsorted(members[h], draws.unit[draws.stratum == h])
        )
        for h in np.flatnonzero(answers.present & ~answers.thin).tolist()
    }
    return SinglePhase(answers, matrices)


def take_all_total(panel: Panel, observed: Observed, t: int, domains: Ints, count: int) -> Floats:
    """Domains by variables."""
    units = panel.take_all[:, t]
    return sum_by_domain(domains[units, t], observed.values[units, t], count)


def take_all_values(panel: Panel, observed: Observed, t: int) -> WeightedValues:
    weights = np.zeros(panel.size.shape)
    weights[:, t] = panel.take_all[:, t]
    return WeightedValues(weights, weights[:, :, None] * np.nan_to_num(observed.values))
