"""How much each response moves an estimate, and which units could carry extreme weights."""

from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_count, group_sum
from occasio.methods.fieldwork.screening import GROSS, Screen
from occasio.methods.panel import Panel
from occasio.methods.selection.design import Design

EXTREME_WEIGHT = 100
"""A weight this many times its stratum's mean is extreme."""
# The percent of the overall figure by which a unit's outliers have to move it, for the unit to be suspect.
_ERROR_UP, _ERROR_DOWN, _OUTLIER = 0.5, 1.5, 3.0
_ERRORS_TOGETHER = 3.0
_FADED = 1.0
_ERROR_IN_DOMAIN = 25.0


@dataclass(frozen=True)
class Weighing:
    """How one variable's published figures weigh its values. Matrices are units by occasions."""

    panel: Panel
    screen: Screen
    composite: Floats
    """The values' weights in the composite level."""
    taken_off: Floats
    """What winsorising took off each value."""


class Influence:
    """Each unit's effect on the figures of its own domain, in percent of the domain's total.

    A total is taken over absolute values, so that a signed variable near zero does not inflate the effects.
    `codes` has each unit's domain, or -1, as units by occasions.
    """

    def __init__(self, weighing: Weighing, codes: Ints, count: int) -> None:
        self._weighing, self._screen, self._count = weighing, weighing.screen, count
        self.domain = _latest(codes, weighing.panel.sampled)
        found = self._screen
        amount = np.nan_to_num(found.amount[:, -1])
        sound = np.where(found.outlying[:, -1], amount - found.beyond(found.expected)[:, -1], amount)
        self._total, self._sound_total = (
            _domain_sums(found.weight[:, -1] * np.abs(each), self.domain, count) for each in (amount, sound)
        )
        # A domain whose respondents all should have had nothing is measured by what they did report.
        self._sound_total = np.where(self._sound_total > 0, self._sound_total, self._total)

    def on_direct(self) -> Floats:
        """How far the direct level would fall if the unit's value were typical."""
        found = self._screen
        return 100 * divide((found.weight * found.beyond(found.typical))[:, -1], self._total)

    def on_composite(self) -> Floats:
        """How far the composite level would fall if all the unit's values in the window were typical."""
        beyond = self._screen.beyond(self._screen.typical)
        return 100 * divide((self._weighing.composite * beyond).sum(axis=1), self._total)

    def of_correction(self) -> Floats:
        """How far the direct level would fall if the value were as predicted. Outliers hide no others.

        A repeated value agrees with its prediction by construction, so all of it is in doubt.
        """
        found = self._screen
        beyond = found.beyond(np.where(found.repeated, 0.0, found.predicted))
        return 100 * divide((found.weight * beyond)[:, -1], self._sound_total)

    def of_doubt(self, doubted: Bools) -> Floats:
        """The most that the `doubted` values add to the direct, the composite or the previous level."""
        return self._on_any_level(self._screen.beyond(self._screen.expected) * doubted)

    def at_stake(self, missing: Bools) -> Floats:
        """The part of the total that each `missing` value was expected to make, had it come in."""
        found, panel = self._screen, self._weighing.panel
        expected = np.abs(np.nan_to_num(found.expected[:, -1]))
        # A ratio's missing denominator is unknown, so its units count by their size.
        amount = panel.size[:, -1] if found.is_ratio else expected
        weighted = divide(amount, panel.probability[:, -1]) * (missing | ~np.isnan(found.amount[:, -1]))
        return 100 * divide(weighted * missing, _domain_sums(weighted, self.domain, self._count))

    def importance(self) -> Floats:
        """What a percent of each unit's domain counts for, against a percent of the whole.

        A domain's relative error grows as one over the root of its share, so this compares like with like.
        """
        found = self._screen
        sound = np.where(found.outlying, found.per * found.expected, found.amount)[:, -1]
        whole = np.nansum(found.weight[:, -1] * np.abs(sound))
        return np.sqrt(np.minimum(divide(self._sound_total, whole, 1.0), 1.0))

    def suspects(self) -> Bools:
        """Outliers that matter. Winsorising may excuse one, but never what looks like a unit error."""
        outlying, times = self._screen.outlying, self._screen.times
        suspect = self._outliers()
        too_small = (times <= -GROSS) & np.isfinite(times)
        for unit_error, limit in ((times >= GROSS, _ERROR_UP), (too_small, _ERROR_DOWN)):
            effect = np.abs(self.of_doubt(outlying & unit_error))
            suspect |= (effect >= limit) | ((effect > 0) & (effect[effect < limit].sum() >= _ERRORS_TOGETHER))
        return suspect

    def unit_errors_in_domain(self) -> Bools:
        """Values that look like unit errors and make much of a domain, however little of the whole."""
        found = self._screen
        return np.abs(self.of_doubt(found.outlying & (found.times >= 3 * GROSS))) >= _ERROR_IN_DOMAIN

    def _outliers(self) -> Bools:
        """What winsorising left of an outlier mattered in its own period, and has not yet faded."""
        found = self._screen
        beyond = found.beyond(found.expected) * found.outlying
        left = np.clip(beyond - self._weighing.taken_off, np.minimum(beyond, 0), np.maximum(beyond, 0))
        then = 100 * divide(np.abs(found.weight * left).max(axis=1), self._sound_total)
        now = np.abs(self._on_any_level(left))
        lasting: Bools = (np.maximum(then, now) >= _OUTLIER) & (now >= _FADED)
        return lasting

    def _on_any_level(self, beyond: Floats) -> Floats:
        direct = (self._screen.weight * beyond)[:, self._weighing.panel.targets]
        levels = np.c_[direct, (self._weighing.composite * beyond).sum(axis=1)]
        largest = levels[np.arange(len(levels)), np.abs(levels).argmax(axis=1)]
        return 100 * divide(largest, self._sound_total)


def extreme_weights(design: Design) -> Ints:
    """For each stratum, the units so small that one of them, if drawn, could swamp the estimate."""
    mean_size = divide(design.take_some_measure, design.unit_count - design.take_all_count)
    tiny = np.flatnonzero(design.measure < (mean_size / EXTREME_WEIGHT)[design.strata])
    return group_count(design.strata[tiny[~design.take_all[tiny]]], design.stratum_count)


def last_true(marked: Bools) -> Ints:
    """For each unit, the last occasion that is marked; the last of all if none is."""
    last: Ints = marked.shape[1] - 1 - marked[:, ::-1].argmax(axis=1)
    return last


def _latest(codes: Ints, sampled: Bools) -> Ints:
    """Each unit's domain when it was last sampled."""
    return codes[np.arange(len(codes)), last_true(sampled)]


def _domain_sums(values: Floats, domain: Ints, count: int) -> Floats:
    """For each unit, the sum over its domain; 0 if it has none."""
    sums = group_sum(domain + 1, values, count + 1)
    sums[0] = 0
    return sums[domain + 1]
