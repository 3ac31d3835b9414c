"""The totals of a base and its subsample, with the variance of both phases."""

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide
from occasio.methods.panel import Observed, Panel
from occasio.methods.totals import WeightedValues
from occasio.methods.two_phase.cells import CellTotals, CopyCells, for_every_cell
from occasio.methods.two_phase.sampling_methods import bessel
from occasio.methods.two_phase.single_phase import DrawValues
from occasio.methods.two_phase.subsampling import Detail


class MatchedPart:
    """Three estimates for each cell: the previous total, the current one, and a correction.

    The current total expands the subsample alone. The correction is the base's estimate of the
    continuing units' previous total less the subsample's, so its mean is zero. The paper's matched
    estimators are all `current + β * correction`.
    """

    def __init__(
        self, panel: Panel, observed: Observed, base: DrawValues, continues: Bools, detail: Floats
    ) -> None:
        rows = base.rows
        self.base, self._continues, self._detail = base, continues, detail
        expansion = detail[:, Detail.EXPANSION]
        calibration = divide(rows.total(detail[:, Detail.CALIBRATION]), rows.count(expansion > 0))
        self._calibrated = calibration[rows.stratum] * rows.weight * continues
        self.answers = DrawValues(panel, observed, base.t + 1, rows, self._calibrated * expansion, base.t)
        self.thin = base.thin | self.answers.thin

        # A missing previous value is imputed by size, which hands its weight to the base's respondents.
        gap = self._calibrated - self.answers.weight
        self._handed_on = divide(rows.total(gap * rows.measure * ~base.known), base.pooled_measure)
        self._correction_weight = gap * base.known + self._handed_on[rows.stratum] * base.weight * base.pooled
        self._first_phase_factor = self._factor()

    def _factor(self) -> Floats:
        """The base's variance factors, for use on the subsample and the units that have gone."""
        rows, continues, expansion = self.base.rows, self._continues, self._detail[:, Detail.EXPANSION]
        stratum, thin = rows.stratum, self.thin[rows.stratum]
        plain = rows.factor / bessel(rows.count(rows.weight > 0))[stratum]
        if_gone = np.where(thin, plain, rows.factor)
        factor = np.where(thin, plain, plain * bessel(rows.count(continues))[stratum]) * continues
        # Residuals about the subsample's own ratio fall short by a multiple of that ratio's variance.
        load = rows.weight * rows.measure * continues
        multiple = divide(rows.total(factor * load**2), rows.total(load) ** 2)[stratum] * ~thin
        shortfall = multiple * self._detail[:, Detail.SUBSAMPLE_FACTOR] * expansion**2
        return np.where(continues, factor * expansion + shortfall, if_gone)

    def cell_totals(self, domains: Ints) -> CellTotals:
        both = np.column_stack([self.base.domains(domains), self.answers.domains(domains)])
        shape = (3, self.base.values.shape[1])
        return for_every_cell(
            self.base.rows.stratum,
            both,
            shape,
            lambda c: (self._estimate(c, both), self._covariance(c, both)),
        )

    def weighted(self, portion: Floats, beta: Floats, shape: tuple[int, ...]) -> WeightedValues:
        """The terms of `portion * (current + β * correction)`, with both factors given by stratum."""
        stratum = self.base.rows.stratum
        current = self.answers.weighted(portion[stratum] * self.answers.weight, shape)
        return current + self.base.weighted((portion * beta)[stratum] * self._correction_weight, shape)

    def _estimate(self, cells: CopyCells, domains: Ints) -> Floats:
        previous = cells.in_domain(self.base.values, domains[:, 0])
        terms = (
            cells.copy(self.base.weight) * previous,
            cells.copy(self.answers.weight) * cells.in_domain(self.answers.values, domains[:, 1]),
            cells.copy(self._correction_weight) * previous,
        )
        return cells.total(np.concatenate(terms, axis=1))

    def _covariance(self, cells: CopyCells, domains: Ints) -> Floats:
        """A sum of squares over the same draws for every entry, so no variance of change is negative."""
        base, answers, rows = self.base, self.answers, self.base.rows
        weight, calibrated = cells.copy(rows.weight), cells.copy(self._calibrated)
        expansion = cells.copy(self._detail[:, Detail.EXPANSION])
        measure, continues = cells.copy(rows.measure), cells.copy(self._continues)
        centred = cells.copy(~self.thin[rows.stratum])
        handed_on = cells.copy(self._handed_on[rows.stratum])

        y1 = cells.in_domain(base.for_variance(self.thin), domains[:, 0])
        y2 = cells.in_domain(answers.for_variance(self.thin), domains[:, 1])
        predicted1, surprise1 = base.linearise(cells, y1, centred)
        predicted2, surprise2 = answers.linearise(cells, y2, centred)
        auxiliary = np.where(cells.copy(base.known), y1, predicted1)
        predicted_auxiliary, auxiliary_surprise = answers.linearise(cells, auxiliary, centred)
        previous, current = predicted1 + surprise1, predicted2 + surprise2
        subsampled = predicted_auxiliary + auxiliary_surprise

        def fitted(values: Floats, by: Floats) -> Floats:
            return centred * measure * cells.ratio(values, measure, by)

        def subsample_residual(values: Floats) -> Floats:
            return values - fitted(values, weight * expansion)

        def second_phase(values: Floats) -> Floats:
            z = calibrated * expansion * values
            share = cells.copy(self._detail[:, Detail.SUBSAMPLE_SHARE])
            residual: Floats = z - centred * share * cells.spread(cells.total(z))
            return residual

        as_continuing = subsample_residual(previous) + fitted(previous, weight * continues)
        covariance = cells.products(
            cells.copy(self._first_phase_factor),
            weight * (np.where(continues, as_continuing, previous) - fitted(previous, weight)),
            calibrated * subsample_residual(current),
            calibrated * subsample_residual(auxiliary - subsampled) + handed_on * weight * surprise1,
        )
        later = slice(y1.shape[1], None)
        covariance[:, later, later] += cells.products(
            cells.copy(self._detail[:, Detail.SUBSAMPLE_FACTOR]),
            second_phase(current),
            -second_phase(subsampled),
        )
        if base.pooled.any():
            factor = cells.copy(base.miss_rate) * weight
            covariance += cells.products(factor, surprise1, np.zeros_like(y1), handed_on * surprise1)
        if answers.pooled.any():
            factor = cells.copy(answers.miss_rate) * calibrated * expansion
            covariance[:, later, later] += cells.products(factor, surprise2, -auxiliary_surprise)
        return covariance
