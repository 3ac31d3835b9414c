"""The variance of one published figure in every domain, under any design for the frame."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from occasio.methods.arrays import Bools, Floats, divide
from occasio.methods.planning.model import VarianceModel
from occasio.methods.planning.prn import Estimation, correlations, relative_variances
from occasio.methods.selection.design import Design

_PROBABILITIES = np.array([0.001, 0.1, 0.25, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99])


@dataclass(frozen=True)
class Forecast:
    """Variances are relative to the square of the domain's level, for a change too."""

    model: VarianceModel
    estimation: Estimation
    calibrate_min: Floats
    """For each domain, the take-some units that it must expect to be calibrated. Infinite if it never is."""
    lag: int = 0
    """0 for the level, or else the occasions that its change spans."""

    def cvs(self, design: Design) -> Floats:
        """Each domain's standard error as a share of its level."""
        cells = self.model.cells
        take_some = cells.by_domain(cells.sums(design.probability * ~design.take_all))
        return np.sqrt(cells.by_domain(self.by_cell(design, take_some >= self.calibrate_min - 1e-9)))

    def by_cell(self, design: Design, calibrated: Bools) -> Floats:
        """What each cell's stratum adds to the variance of its domain."""
        model, cells, how, chance = self.model, self.model.cells, self.estimation, design.probability
        sampling, nonresponse = self._sampling(design), (1 / model.response - 1) / chance
        # Lasting nonresponse is like a smaller sample. The rest is new each time, but for what is carried on.
        heard = (how.composite | how.imputes_all | design.take_all) * model.response * (self._rho is not None)
        lasting = nonresponse * model.persistence
        passing = (nonresponse - lasting) * (2 if self.lag else 1)
        of_residuals, of_means = (np.interp(chance, _PROBABILITIES, e) for e in self._relative_variances)
        of_residuals = (sampling + lasting) * of_residuals + passing * (1 - heard * (self._rho or 0) ** 2)
        # An imputed unit stays in its domain.
        of_means = sampling * of_means + (
            0 if how.imputes_all else lasting * of_means + passing * (1 - heard)
        )
        noise = cells.sums(model.unit_variance * of_residuals) * model.cell_factor * model.margin
        # Without calibration, it is a matter of chance how much of a stratum's sample falls in the domain.
        base = model.base * ~design.take_all
        covered, inside = cells.sums(base), cells.sums(base**2 * of_means)
        share, outside = divide(covered, covered[cells.stratum]), inside[cells.stratum] - inside
        mix = model.cell_mean**2 * ((1 - share) ** 2 * inside + share**2 * np.maximum(outside, 0))
        return noise + mix * ~calibrated[cells.domain]

    def _sampling(self, design: Design) -> Floats:
        """What a variance of 1 in each unit adds to that of the direct level, under full response."""
        chance, method = design.probability, self.estimation.rotation.method
        if method not in ("pps-wr", "rhc"):
            return 1 / chance - 1
        # One saves nothing by sampling a large share, and the other what a simple random sample does.
        saved = divide(design.take_some_n - 1, design.take_some_count - 1) * (method == "rhc")
        return ~design.take_all * (1 - saved[design.strata]) / chance

    @cached_property
    def _rho(self) -> float | None:
        """None also where the scheme starts afresh: on every occasion, or on every other."""
        return self.model.correlation(1) if self.estimation.rotation.scheme == "prn" else None

    @cached_property
    def _relative_variances(self) -> list[Floats]:
        """By probability: for the units' residuals, and for their means, which never change."""
        if self._rho is None:
            return [np.full(len(_PROBABILITIES), 2.0 if self.lag else 1.0)] * 2
        how, far = self.estimation, max(self.lag, self.estimation.window - 1)
        actual = correlations(how.window + self.lag, self._rho, far, self.model.correlation(far))
        return [relative_variances(_PROBABILITIES, how, self._rho, self.lag, e) for e in (actual, actual**0)]
