"""The totals of a sample that was drawn straight from its frame."""

from collections.abc import Mapping

import numpy as np

from occasio.methods.arrays import Floats, Ints, divide, locate
from occasio.methods.panel import Observed, Panel
from occasio.methods.totals import Totals
from occasio.methods.two_phase.answers import Answers, Rows
from occasio.methods.two_phase.cells import Cells, CellTotals, for_every_cell, sum_by_domain
from occasio.methods.two_phase.sampling_methods import METHODS, bessel


class SinglePhase:
    """One estimate for each cell. `pair_factors` holds Yates-Grundy-Sen's matrix by stratum.

    `planned` is each stratum's expected number of draws, where the number is random.
    """

    def __init__(
        self, answers: Answers, pair_factors: Mapping[int, Floats] | None = None, planned: Ints | None = None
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

    def _formula(self, cells: Cells, domain: Ints) -> tuple[Floats, Floats]:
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
    rows = Rows(
        locate(occasion.key[draws.units], panel.key),
        draws.stratum,
        draws.size,
        draws.weight,
        draws.factor,
        design.stratum_count,
        t,
    )
    answers = Answers(panel, observed, t, rows, rows.weight)
    if method.pair_factors is None:
        return SinglePhase(answers, planned=None if method.fixed_size else design.take_some_n)
    free = np.flatnonzero(~design.take_all)
    order = free[np.argsort(design.strata[free], kind="stable")]
    members = np.split(order, np.cumsum(design.unit_count - design.take_all_count)[:-1])
    matrices = {
        h: method.pair_factors(
            design.probability[members[h]], np.searchsorted(members[h], draws.units[draws.stratum == h])
        )
        for h in np.flatnonzero(answers.present & ~answers.thin).tolist()
    }
    return SinglePhase(answers, matrices)


def take_all_total(panel: Panel, observed: Observed, t: int, domains: Ints, count: int) -> Floats:
    """Domains by variables."""
    units = panel.take_all[:, t]
    return sum_by_domain(domains[units, t], observed.values[units, t], count)
