"""Values for nonrespondents, and the error that imputing them adds."""

from itertools import product

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_sum, remembered
from occasio.methods.fieldwork.prediction import BY_SIZE, EARLIER, ENOUGH_DONORS, PredictionRule, Predictor
from occasio.methods.panel import Observed, Panel, nearest_occasion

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
        for rule, units in self._units_by_rule(wanted).items():
            largest = self._predictor.predict(rule).shares[units].argmax(axis=1)
            source[units, rule.occasion] = np.array([BY_SIZE, rule.origin, BY_YEAR_BEFORE])[largest]
        return source

    def fill(self, wanted: Bools) -> Floats:
        """The values with the wanted ones imputed, and NaN where there is still none."""
        filled = self._observed.values.copy()
        for rule, units in self._units_by_rule(wanted).items():
            filled[units, rule.occasion] = self._predict(rule)[units]
        return filled

    def from_earlier(self, wanted: Bools) -> Bools:
        """The wanted values whose units' last answer is from before the panel."""
        return self._origins(wanted) <= EARLIER

    def carried_outliers(self, wanted: Bools) -> Floats:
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

    def passed_on(self, wanted: Bools) -> Floats:
        """What each take-some respondent's own miss adds to the wanted take-some values, over its weight.

        Added to its value, it makes the variance of a complete sample allow for the imputation. It takes a
        donor's miss to count in full in its stratum and domains, which also covers the predictions' bias.
        """
        panel, result = self._panel, np.zeros(self._values.shape)
        load = self._predictor.weight * panel.size * ~panel.take_all
        for rule, units in self._units_by_rule(wanted).items():
            t = rule.occasion
            if not (lacking := load[units, t]).any():
                continue
            donors = np.flatnonzero(self._predictor.donors(rule) & ~panel.take_all[:, t])
            odds = np.ones(len(donors))
            for group in (*self._predictor.domains(t), panel.stratum[:, t]):
                count = int(group.max()) + 1
                given = group_sum(group[donors], odds * load[donors, t], count)
                needed = group_sum(group[units], lacking, count)
                # One donor more at the overall odds, since a prediction also draws on the other groups.
                prior = divide(given.sum(), len(donors))
                overall = divide(needed.sum(), given.sum())
                odds *= divide(needed + prior * overall, given + prior)[group[donors]]
            result[donors, t] += odds[:, None] * (self._values[donors, t] - self._predict(rule)[donors])
        return result

    def error_covariance(self, wanted: Bools, domains: Ints, count: int) -> Floats:
        """What imputation would add to the covariance of the (previous, current) totals even in a census."""
        targets, variables = self._panel.targets, self._values.shape[2]
        result = np.zeros((count, 2, variables, 2, variables))
        for (rows, rules), take_all in product(self._by_rules(wanted, targets), (True, False)):
            last = rules[-1].occasion
            if not len(units := rows[self._panel.take_all[rows, last] == take_all]):
                continue
            squared = self._predictor.weight[units, last] * self._scale(rules[-1])[units] ** 2
            moments = self._error_moments(tuple(rules), take_all) * self._for_fitting(take_all)
            for (a, (s, *_)), (b, (t, *_)) in product(enumerate(rules), repeat=2):
                one, other = domains[units, s], domains[units, t]
                same = (one == other) & (one >= 0)
                squares = group_sum(one[same], squared[same], count)
                block = result[:, s - targets[-1] - 1, :, t - targets[-1] - 1]
                block[squares > 0] += squares[squares > 0, None, None] * moments[a, :, b]
        return result.reshape(count, 2 * variables, 2 * variables)

    @remembered
    def _for_fitting(self, take_all: bool) -> float:
        """The factor on the errors' variance for fitting the predictions to the like units that responded."""
        panel = self._panel
        alike = panel.sampled[:, -1] & (panel.take_all[:, -1] == take_all)
        size, responding = self._predictor.weight[:, -1] * panel.size[:, -1], alike & self._seen[:, -1]
        return float(size[alike].sum() / size[responding].sum()) if responding.sum() >= ENOUGH_DONORS else 1.0

    def _units_by_rule(self, wanted: Bools) -> dict[PredictionRule, Ints]:
        """The units that each rule imputes on its occasion."""
        occasions = np.arange(wanted.shape[1])[:, None]
        return {rule: units for t in occasions for units, (rule,) in self._by_rules(wanted, t)}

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

    def _by_rules(self, wanted: Bools, occasions: Ints) -> list[tuple[Ints, list[PredictionRule]]]:
        """Groups of units that are imputed alike on these occasions, and by which rules."""
        return self._groups(wanted.tobytes(), tuple(occasions.tolist()))

    @remembered
    def _groups(self, mask: bytes, occasions: tuple[int, ...]) -> list[tuple[Ints, list[PredictionRule]]]:
        cases, groups = self._cases(mask)[:, occasions], []
        rows = np.flatnonzero((cases[:, :, 0] != _NOT_IMPUTED).any(axis=1))
        while len(rows):
            alike = (cases[rows] == cases[rows[0]]).all(axis=(1, 2))
            rules = [
                PredictionRule(t, origin, *map(bool, known))
                for t, (origin, *known) in zip(occasions, cases[rows[0]].tolist(), strict=True)
            ]
            groups.append((rows[alike], [rule for rule in rules if rule.origin != _NOT_IMPUTED]))
            rows = rows[~alike]
        return groups

    @remembered
    def _cases(self, mask: bytes) -> Ints:
        """Units by occasions by the fields of each wanted value's `PredictionRule`, after the occasion."""
        wanted = np.frombuffer(mask, dtype=np.bool_).reshape(self._seen.shape)
        alive = self._observed.alive & wanted & self._observed.out_of_scope.any(axis=0)
        closed_later = self._predictor.closed_later & wanted & ~alive
        return np.stack(
            [self._origins(wanted), self._has_year_before() & wanted, alive, closed_later], axis=2
        )

    def _predict(self, rule: PredictionRule) -> Floats:
        return self._predictor.predict(rule).values

    @remembered
    def _error_moments(self, rules: tuple[PredictionRule, ...], take_all: bool) -> Floats:
        """Products of the errors made on like respondents by the same rules, per squared scale."""
        donors = np.all([self._predictor.donors(rule) for rule in rules], axis=0)
        last = rules[-1].occasion
        alike = donors & (self._panel.take_all[:, last] == take_all)
        donors = alike if alike.sum() >= ENOUGH_DONORS else donors
        by_size = tuple(rule._replace(origin=BY_SIZE, yearly=False) for rule in rules)
        if not donors.any() and rules != by_size:
            return self._error_moments(by_size, take_all)
        errors = np.stack([(self._predict(r) - self._values[:, r.occasion])[donors] for r in rules], axis=1)
        weight = np.ones(len(errors)) if take_all else self._predictor.weight[donors, last]
        squares = weight @ self._scale(rules[-1])[donors] ** 2
        return divide(np.einsum("i,iav,ibw->avbw", weight, errors, errors), squares, np.nan)

    @remembered
    def _scale(self, rule: PredictionRule) -> Floats:
        """What a unit's error grows with: the value usual for its size, or a larger one that is carried."""
        usual = self._predictor.usual_magnitude(rule.occasion)
        if rule.origin == BY_SIZE and not rule.yearly:
            return usual[:, 0]
        # One scale for a ratio's two totals, or their errors would no longer cancel.
        carried = np.abs(self._predict(rule))
        carried[:, 1:] *= divide(usual[:, :1], usual[:, 1:])
        scale: Floats = np.maximum(usual[:, 0], carried.max(axis=1))
        return scale
