"""The variances of level and change on the second occasion of a two-phase pair."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Bools, Floats, divide, locate
from occasio.methods.composite.working_covariance import MINIMUM_PAIRS
from occasio.methods.planning.precision import Forecast, Precision
from occasio.methods.planning.respondents import Respondents
from occasio.methods.selection.allocation import apportion
from occasio.methods.two_phase import theory
from occasio.methods.two_phase.schemes import PAIRED
from occasio.methods.two_phase.subsampling import simple_random, steering_values

_PAIRS_IN_A_STRATUM = 4


@dataclass(frozen=True)
class _Stratum:
    n: int
    both: theory.Population
    steered: theory.Population
    """With the values that steer a subsample in place of the previous ones."""
    alone: theory.Population
    """With no previous values to help, as in the direct estimate."""


class PairTheory:
    """Prasad and Graham's variances, on the population that the latest matched respondents stand for."""

    def __init__(self, forecast: Forecast, scheme: str, steering: Floats) -> None:
        self._forecast, self._rule = forecast, PAIRED[scheme]
        if self._rule.subsample is simple_random:
            # These schemes differ only in the base's method: random groups leave its weights unequal.
            scheme = "ghangurde-rao" if forecast.method == "rhc" else "des-raj"
        self._scheme, self._strata = scheme, list(self._populations(steering))

    def correlation(self) -> float | None:
        """δ, pooled over the strata."""
        if not self._strata:
            return None
        covariance = sum(each.both.beta * each.both.previous_variance / each.n for each in self._strata)
        previous = sum(each.both.previous_variance / each.n for each in self._strata)
        current = sum(each.both.current_variance / each.n for each in self._strata)
        return float(covariance / np.sqrt(previous * current))

    def variances(self, rate: float, delta: float) -> Precision:
        base, kept = self._forecast.sampling_variance, 1 - rate
        unmatched = base + self._forecast.replacing_variance * (1 / rate - 1)
        if self._rule.steered:
            matched = expanded = self._subsampled(self._scheme, [s.steered for s in self._strata], kept)
        else:
            matched = self._subsampled(self._scheme, [s.both for s in self._strata], kept)
            plain = "chotai" if self._rule.beta is None else self._scheme
            expanded = self._subsampled(plain, [s.alone for s in self._strata], kept)
        direct, shared = kept**2 * expanded + rate**2 * unmatched, delta * base
        q = float(divide(matched, matched + unmatched))
        # The revision of the previous level moves some of the change's weight to the matched estimate.
        fresh = q * (1 - float(divide(shared, matched)))
        change = fresh**2 * unmatched + (1 - fresh) ** 2 * matched + base - 2 * (1 - fresh) * shared
        return Precision(direct, q * unmatched, direct + base - 2 * kept * shared, change)

    def _subsampled(self, scheme: str, populations: list[theory.Population], kept: float) -> float:
        """The base's variance by its own method, and what the theory says that subsampling adds."""
        added = replacing = 0.0
        for stratum, each in zip(self._strata, populations, strict=True):
            n = stratum.n
            added += each.matched_variance(scheme, n, kept * n) - each.unmatched_variance(scheme, n)
            replacing += each.current_variance / n
        return self._forecast.sampling_variance + self._forecast.replacing_variance * added / replacing

    def _populations(self, steering: Floats) -> Iterator[_Stratum]:
        respondents, design = self._forecast.respondents, self._forecast.design
        t, matched = _latest_matched(respondents)
        strata, weights = respondents.outlook.strata[:, t - 1], respondents.design_weights(t)
        for stratum in np.flatnonzero(design.take_some_n).tolist():
            units, n = np.flatnonzero(matched & (strata == stratum)), int(design.take_some_n[stratum])
            if len(units) < _PAIRS_IN_A_STRATUM:
                continue
            weight, size = weights[units], respondents.estimator.panel.size[units, t - 1]
            steers = steering_values(steering[units, t - 1], size, weight, np.zeros_like(units))
            count = max(design.unit_count[stratum] - design.take_all_count[stratum], len(units))
            copies = apportion(weight, count, np.ones_like(units), np.full(len(units), count))
            size, steers, previous, current = (
                np.repeat(each * weight / copies, copies)
                for each in (size, steers, *respondents.history[units, t - 1 : t + 1].T)
            )
            both, *others = (theory.Population(size, y, current) for y in (previous, steers, 0 * previous))
            if both.previous_variance > 0 and both.current_variance > 0:
                yield _Stratum(n, both, *others)


def _latest_matched(respondents: Respondents) -> tuple[int, Bools]:
    """The last occasion on which enough matched units answered again, and those units."""
    panel, usable = respondents.estimator.panel, respondents.by_chance
    for t in range(len(panel.occasions) - 1, 0, -1):
        occasion = panel.occasions[t]
        carried = locate(panel.key, occasion.key[occasion.sample.units[occasion.matched]]) >= 0
        matched = carried & usable[:, t] & usable[:, t - 1]
        # Independent samples meet only in their largest units, which do not stand for the rest.
        linked = occasion.phase == 2 or occasion.rotation.scheme == "prn"
        if linked and panel.occasions[t - 1].number == occasion.number - 1 and matched.sum() >= MINIMUM_PAIRS:
            return t, matched
    return 0, np.zeros(len(panel.key), dtype=np.bool_)
