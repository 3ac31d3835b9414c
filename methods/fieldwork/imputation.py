"""Values for nonrespondents that no weight can stand in for, and the error that this adds."""

from itertools import product

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_sum, remembered
from occasio.methods.fieldwork.prediction import BY_SIZE, EARLIER, ENOUGH_DONORS, Predictor, Rule
from occasio.methods.panel import Observed, Panel, nearest_occasion

__all__ = ["BY_SIZE", "BY_YEAR_BEFORE", "EARLIER", "Imputer"]

_NOT_IMPUTED = -2
BY_YEAR_BEFORE = -3
"""In place of an occasion: the same period of the year before."""


class Imputer:
    """Chooses the rule by which each wanted value is predicted. Masks are units by occasions."""

    def __init__(self, panel: Panel, observed: Observed) -> None:
        self._panel, self._observed = panel, observed
        self._predictor = Predictor(panel, observed)
        self._seen, self._values = self._predictor.seen, self._predictor.values

    def sources(self, wanted: Bools) -> Ints:
        """What each wanted value mostly rests on: an occasion, `EARLIER`, `BY_YEAR_BEFORE` or `BY_SIZE`."""
        source = np.full(wanted.shape, _NOT_IMPUTED)
        for units, rules in self._by_rules(wanted, np.arange(wanted.shape[1])):
            for rule in rules:
                largest = self._predictor.predict(rule).shares[units].argmax(axis=1)
                source[units, rule.occasion] = np.array([BY_SIZE, rule.origin, BY_YEAR_BEFORE])[largest]
        return source

    def fill(self, wanted: Bools) -> Floats:
        """The values with the wanted ones imputed, and NaN where there is still none."""
        filled = np.where(self._seen[:, :, None], self._values, np.nan)
        for units, rules in self._by_rules(wanted, np.arange(wanted.shape[1])):
            for rule in rules:
                filled[units, rule.occasion] = self._predict(rule)[units]
        return filled

    def from_earlier(self, wanted: Bools) -> Bools:
        """The wanted values whose units' last answer is from before the panel."""
        return self._origins(wanted) <= EARLIER

    def carried_oddities(self, wanted: Bools) -> Floats:
        """How far each of the last occasion's imputed values lies from what is usual for its unit.

        Zero unless it is mostly carried from one answer, and is twice or half what the unit's others suggest.
        """
        occasions, gaps = np.arange(wanted.shape[1]), np.zeros(len(wanted))
        wanted_now = wanted & (occasions == occasions[-1])
        source, live = self.sources(wanted_now)[:, [-1]], self._predictor.live
        carried = (live & (occasions == source)).any(axis=1)
        if not carried.any():
            return gaps
        usual = np.stack([self._predictor.usual_magnitude(t)[:, 0] for t in occasions.tolist()], axis=1)
        others = live & (occasions != source) & (usual > 0)
        units = carried & others.any(axis=1)
        for_its_size = np.where(others, divide(self._values[:, :, 0], usual), np.nan)[units]
        expected = np.nanmedian(for_its_size, axis=1) * usual[units, -1]
        imputed = self.fill(wanted_now)[units, -1, 0]
        gap = np.abs(imputed - expected)
        gaps[units] = np.where(2 * gap >= np.maximum(np.abs(imputed), np.abs(expected)), gap, 0.0)
        return gaps

    def error_covariance(self, wanted: Bools, domains: Ints, count: int) -> Floats:
        """What imputing take-all units adds to the covariance of the (previous, current) totals."""
        targets, variables = self._panel.targets, self._values.shape[2]
        result = np.zeros((count, 2, variables, 2, variables))
        for units, rules in self._by_rules(wanted, targets):
            scale, moments = self._scale(rules[-1])[units], self._error_moments(tuple(rules))
            for (a, (s, *_)), (b, (t, *_)) in product(enumerate(rules), repeat=2):
                one, other = domains[units, s], domains[units, t]
                same = (one == other) & (one >= 0)
                squares = group_sum(one[same], scale[same] ** 2, count)
                block = result[:, s - targets[-1] - 1, :, t - targets[-1] - 1]
                block[squares > 0] += squares[squares > 0, None, None] * moments[a, :, b]
        # The predictions are themselves fitted to the take-all units that did respond.
        size, take_all = self._panel.size[:, -1], self._panel.take_all[:, -1]
        responding = take_all & self._seen[:, -1]
        if responding.sum() >= ENOUGH_DONORS:
            result *= size[take_all].sum() / size[responding].sum()
        return result.reshape(count, 2 * variables, 2 * variables)

    def _origins(self, wanted: Bools) -> Ints:
        """The nearest occasion with a value of the unit's own, or else its last before them, or `BY_SIZE`."""
        origin, occasions = np.full(wanted.shape, _NOT_IMPUTED), np.arange(wanted.shape[1])
        last_before = np.full(len(wanted), BY_SIZE)
        for number, given in enumerate(self._observed.earlier if self._observed.carries_over else ()):
            last_before[~np.isnan(given[:, 0]) & self._panel.take_all.any(axis=1)] = EARLIER - number
        for t in occasions:
            units = wanted[:, t]
            # The dead stay dead, but a death says nothing of the time before it.
            lasts = self._seen[units] & (occasions < t) & ~self._observed.alive[units, t, None]
            live = self._predictor.live[units]
            usable = live | lasts if self._observed.carries_over else lasts & ~live
            origin[units, t] = np.where(
                usable.any(axis=1), nearest_occasion(usable)[:, t], last_before[units]
            )
        return origin

    @remembered
    def _has_year_before(self) -> Bools:
        """The unit has a value of a year before, and so have enough respondents to judge its worth by."""
        if self._observed.year_before is None:
            return np.zeros_like(self._seen)
        known: Bools = ~np.isnan(self._observed.year_before[:, :, 0])
        known &= (known & self._predictor.live).sum(axis=0) >= ENOUGH_DONORS
        return known

    def _by_rules(self, wanted: Bools, occasions: Ints) -> list[tuple[Ints, list[Rule]]]:
        """Groups of units that are imputed alike on these occasions, and by which rules."""
        return self._groups(wanted.tobytes(), tuple(occasions.tolist()))

    @remembered
    def _groups(self, mask: bytes, occasions: tuple[int, ...]) -> list[tuple[Ints, list[Rule]]]:
        wanted, groups = np.frombuffer(mask, dtype=np.bool_).reshape(self._seen.shape), []
        rows = np.flatnonzero(wanted[:, occasions].any(axis=1))
        alive = self._observed.alive & wanted & self._observed.out_of_scope.any(axis=0)
        known = [self._origins(wanted), self._has_year_before() & wanted, alive]
        cases = np.stack([each[rows][:, occasions] for each in known], axis=2)
        for case in np.unique(cases, axis=0):
            rules = [
                Rule(t, origin, bool(yearly), bool(in_scope))
                for t, (origin, yearly, in_scope) in zip(occasions, case.tolist(), strict=True)
            ]
            units = rows[(cases == case).all(axis=(1, 2))]
            groups.append((units, [rule for rule in rules if rule.origin != _NOT_IMPUTED]))
        return groups

    def _predict(self, rule: Rule) -> Floats:
        return self._predictor.predict(rule).values

    @remembered
    def _error_moments(self, rules: tuple[Rule, ...]) -> Floats:
        """Products of the errors made on respondents by the same rules, per squared scale."""
        donors = np.all([self._predictor.donors(rule) for rule in rules], axis=0)
        alike = donors & self._panel.take_all[:, rules[-1].occasion]
        donors = alike if alike.sum() >= ENOUGH_DONORS else donors
        by_size = tuple(rule._replace(origin=BY_SIZE, yearly=False) for rule in rules)
        if not donors.any() and rules != by_size:
            return self._error_moments(by_size)
        errors = np.stack([(self._predict(r) - self._values[:, r.occasion])[donors] for r in rules], axis=1)
        squares = (self._scale(rules[-1])[donors] ** 2).sum()
        return divide(np.einsum("iav,ibw->avbw", errors, errors), squares, np.nan)

    @remembered
    def _scale(self, rule: Rule) -> Floats:
        """What a unit's error grows with: the value usual for its size, or a larger one that is carried."""
        usual = self._predictor.usual_magnitude(rule.occasion)
        if rule.origin == BY_SIZE and not rule.yearly:
            return usual[:, 0]
        # One scale for a ratio's two totals, or their errors would no longer cancel.
        carried = np.abs(self._predict(rule))
        carried[:, 1:] *= divide(usual[:, :1], usual[:, 1:])
        scale: Floats = np.maximum(usual[:, 0], carried.max(axis=1))
        return scale
