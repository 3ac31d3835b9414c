"""The variances of level and change on the second occasion of a two-phase pair."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Floats, divide
from occasio.methods.composite.working_covariance import MINIMUM_PAIRS
from occasio.methods.planning.model import VarianceModel
from occasio.methods.rotation.occasion import Rotation
from occasio.methods.selection.allocation import apportion
from occasio.methods.selection.design import Design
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
    """Prasad and Graham's variances, on the population that the latest matched respondents stand for.

    `base` is the variance of a first occasion, and `replacing` what that would be with replacement.
    """

    def __init__(
        self,
        model: VarianceModel,
        design: Design,
        rotation: Rotation,
        steering: Floats,
        base: float,
        replacing: float,
    ) -> None:
        scheme = rotation.scheme
        self._base, self._replacing, self._rule = base, replacing, PAIRED[scheme]
        if self._rule.subsample is simple_random:
            # These schemes differ only in the base's method: random groups leave its weights unequal.
            scheme = "ghangurde-rao" if rotation.method == "rhc" else "des-raj"
        self._scheme, self._strata = scheme, list(_populations(model, design, steering))

    def correlation(self) -> float | None:
        """δ, pooled over the strata."""
        if not self._strata:
            return None
        covariance = sum(each.both.beta * each.both.previous_variance / each.n for each in self._strata)
        previous = sum(each.both.previous_variance / each.n for each in self._strata)
        current = sum(each.both.current_variance / each.n for each in self._strata)
        return float(covariance / np.sqrt(previous * current))

    def variances(self, rate: float, delta: float) -> Floats:
        """Of the level and then of the change, each direct and composite."""
        base, kept = self._base, 1 - rate
        unmatched = base + self._replacing * (1 / rate - 1)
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
        return np.maximum([direct, q * unmatched, direct + base - 2 * kept * shared, change], 0)

    def _subsampled(self, scheme: str, populations: list[theory.Population], kept: float) -> float:
        """The base's variance by its own method, and what the theory says that subsampling adds."""
        added = replacing = 0.0
        for stratum, each in zip(self._strata, populations, strict=True):
            n = stratum.n
            added += each.matched_variance(scheme, n, kept * n) - each.unmatched_variance(scheme, n)
            replacing += each.current_variance / n
        return self._base + self._replacing * added / replacing


def _populations(model: VarianceModel, design: Design, steering: Floats) -> Iterator[_Stratum]:
    """From the last occasion on which enough matched units answered again."""
    past, values = model.past, model.linearised
    before, usable = past.rows_before(1), model.usable & ~past.take_all
    matched = past.matched & (before >= 0) & usable & usable[before]
    enough = np.flatnonzero(np.bincount(past.occasion[matched]) >= MINIMUM_PAIRS)
    matched &= past.occasion == enough.max(initial=-1)
    for stratum in np.flatnonzero(design.take_some_n).tolist():
        rows, n = np.flatnonzero(matched & (past.strata == stratum)), int(design.take_some_n[stratum])
        if len(rows) < _PAIRS_IN_A_STRATUM:
            continue
        weight, size = past.weight[before[rows]], past.size[before[rows]]
        steers = steering_values(steering[before[rows]], size, weight, np.zeros_like(rows))
        count = max(design.take_some_count[stratum], len(rows))
        copies = apportion(weight, count, np.ones_like(rows), np.full(len(rows), count))
        size, steers, previous, current = (
            np.repeat(each * weight / copies, copies)
            for each in (size, steers, values[before[rows]], values[rows])
        )
        both, *others = (theory.Population(size, y, current) for y in (previous, steers, 0 * previous))
        if both.previous_variance > 0 and both.current_variance > 0:
            yield _Stratum(n, both, *others)
