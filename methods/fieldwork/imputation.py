"""Values for nonrespondents that no weight can stand in for, and the error that this adds."""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_sum
from occasio.methods.estimation.panel import Panel, nearest_occasion
from occasio.methods.rotation.interface import Observed

BY_SIZE = -1
"""In place of an occasion: the unit has no value of its own in the panel."""
_NOT_IMPUTED = -2
_ENOUGH_DONORS = 5
_ENOUGH_PEERS = 3


class _Rule(NamedTuple):
    occasion: int
    origin: int
    """The occasion to carry a value from, or `BY_SIZE`."""
    alive: bool
    """The unit is known to be in scope, so the zeros among the respondents are no guide to it."""


class Imputer:
    """Predicts a unit from its nearest own value and its stratum's growth, or else from its size.

    A unit never enters its own prediction, so the respondents' errors show how far off it is.
    In an index, it is the price relative that carries over, and the size is the current one.
    """

    def __init__(self, panel: Panel, observed: Observed) -> None:
        self._panel, self._observed = panel, observed
        self._seen = ~np.isnan(observed.values[:, :, 0])
        self._values = np.nan_to_num(observed.values)
        # A peer that is dead or out of scope says nothing of how its stratum fares.
        self._live = self._seen & ~observed.out_of_scope
        self._weight = divide(self._live, panel.probability)
        self._predict = cache(self._prediction)

    def sources(self, wanted: Bools) -> Ints:
        """For each wanted value, the occasion that it is carried from, or `BY_SIZE`."""
        source, occasions = np.full(wanted.shape, _NOT_IMPUTED), np.arange(wanted.shape[1])
        for t in occasions:
            units = wanted[:, t]
            # The dead stay dead, but a death says nothing of the time before it.
            lasts = self._seen[units] & (occasions < t) & ~self._observed.alive[units, t, None]
            usable = self._live[units] | lasts
            source[units, t] = np.where(usable.any(axis=1), nearest_occasion(usable)[:, t], BY_SIZE)
        return source

    def fill(self, wanted: Bools) -> Floats:
        """The values with the wanted ones imputed, and NaN where there is still none."""
        filled = np.where(self._seen[:, :, None], self._values, np.nan)
        for units, rules in self._by_rules(wanted, np.arange(wanted.shape[1])):
            for rule in rules:
                filled[units, rule.occasion] = self._predict(rule)[units]
        return filled

    def error_covariance(self, wanted: Bools, domains: Ints, count: int) -> Floats:
        """What imputing take-all units adds to the covariance of the (previous, current) totals."""
        targets, variables = self._panel.targets, self._values.shape[2]
        result = np.zeros((count, 2, variables, 2, variables))
        for units, rules in self._by_rules(wanted, targets):
            scale, moments = self._scale(rules[-1])[units], self._error_moments(rules)
            for (a, (s, *_)), (b, (t, *_)) in product(enumerate(rules), repeat=2):
                one, other = domains[units, s], domains[units, t]
                same = (one == other) & (one >= 0)
                squares = group_sum(one[same], scale[same] ** 2, count)
                block = result[:, s - targets[-1] - 1, :, t - targets[-1] - 1]
                block[squares > 0] += squares[squares > 0, None, None] * moments[a, :, b]
        # The predictions are themselves fitted to the take-all units that did respond.
        size, take_all = self._panel.size[:, -1], self._panel.take_all[:, -1]
        responding = take_all & self._seen[:, -1]
        if responding.sum() >= _ENOUGH_DONORS:
            result *= size[take_all].sum() / size[responding].sum()
        return result.reshape(count, 2 * variables, 2 * variables)

    def _by_rules(self, wanted: Bools, occasions: Ints) -> Iterator[tuple[Ints, list[_Rule]]]:
        """Groups of units that are imputed alike on these occasions, and by which rules."""
        rows = np.flatnonzero(wanted[:, occasions].any(axis=1))
        alive = self._observed.alive & wanted & self._observed.out_of_scope.any(axis=0)
        cases = np.stack([self.sources(wanted), alive], axis=2)[rows][:, occasions]
        for case in np.unique(cases, axis=0):
            rules = [
                _Rule(t, origin, bool(known)) for t, (origin, known) in zip(occasions, case, strict=True)
            ]
            units = rows[(cases == case).all(axis=(1, 2))]
            yield units, [rule for rule in rules if rule.origin != _NOT_IMPUTED]

    def _donors(self, rule: _Rule) -> Bools:
        """The respondents that a nonrespondent could be like, and on which the rule can be tried."""
        t, origin, alive = rule
        donors = self._live[:, t] if alive else self._seen[:, t] & ~self._observed.certain[:, t]
        return donors if origin == BY_SIZE else donors & self._live[:, origin]

    def _error_moments(self, rules: list[_Rule]) -> Floats:
        """Products of the errors made on respondents by the same rules, per squared scale."""
        donors = np.all([self._donors(rule) for rule in rules], axis=0)
        alike = donors & self._panel.take_all[:, rules[-1].occasion]
        donors = alike if alike.sum() >= _ENOUGH_DONORS else donors
        if not donors.any() and any(rule.origin != BY_SIZE for rule in rules):
            return self._error_moments([rule._replace(origin=BY_SIZE) for rule in rules])
        errors = np.stack([(self._predict(r) - self._values[:, r.occasion])[donors] for r in rules], axis=1)
        squares = (self._scale(rules[-1])[donors] ** 2).sum()
        return divide(np.einsum("iav,ibw->avbw", errors, errors), squares, np.nan)

    def _scale(self, rule: _Rule) -> Floats:
        """What a unit's error grows with: the value usual for its size, or a larger one that is carried."""
        t, size = rule.occasion, self._panel.size[:, [rule.occasion]]
        usual = size * self._ratio_of_others(np.abs(self._values[:, t]), size, t, t)
        if rule.origin == BY_SIZE:
            return usual[:, 0]
        # One scale for a ratio's two totals, or their errors would no longer cancel.
        carried = np.abs(self._predict(rule))
        carried[:, 1:] *= divide(usual[:, :1], usual[:, 1:])
        scale: Floats = np.maximum(usual[:, 0], carried.max(axis=1))
        return scale

    def _prediction(self, rule: _Rule) -> Floats:
        t, origin, _ = rule
        panel, values = self._panel, self._values[:, t]
        size = panel.size[:, [t]]
        if origin == BY_SIZE:
            guess = size * self._ratio_of_others(values, size, t, t)
        else:
            resized = divide(size, panel.size[:, [origin]]) if self._observed.is_index else 1
            own = self._values[:, origin] * resized
            # Growth on absolute values stays bounded for variables of either sign.
            guess = own + np.abs(own) * self._ratio_of_others(values - own, np.abs(own), t, origin)
        # The largest units differ from the rest, so the take-all respondents set the level.
        donors = (panel.take_all[:, t] & self._donors(rule))[:, None]
        if donors.sum() < _ENOUGH_DONORS:
            return guess
        missed, magnitude = (values - guess) * donors, np.abs(guess) * donors
        adjusted: Floats = guess + np.abs(guess) * divide(
            missed.sum(axis=0) - missed, magnitude.sum(axis=0) - magnitude
        )
        return adjusted

    def _ratio_of_others(self, top: Floats, bottom: Floats, t: int, also: int) -> Floats:
        """A weighted ratio over the other respondents in each unit's stratum, or else in all strata."""
        weight = (self._weight[:, t] * self._live[:, also])[:, None]
        top, bottom = weight * top, weight * bottom
        stratum = self._panel.stratum[:, t] + 1

        def in_stratum(terms: Floats) -> Floats:
            return np.stack([group_sum(stratum, column, 1)[stratum] for column in terms.T], axis=1) - terms

        pooled = divide(top.sum(axis=0) - top, bottom.sum(axis=0) - bottom)
        ratio = divide(in_stratum(top), in_stratum(bottom), np.nan)
        peers = in_stratum(np.sign(weight))
        # One or two peers can show a stratum's level, unless it is zero, but not its growth.
        trusted = (peers >= _ENOUGH_PEERS) | ((peers > 0) & (also == t) & (ratio != 0))
        return np.where(trusted & ~np.isnan(ratio), ratio, pooled)
