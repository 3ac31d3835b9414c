"""Values for nonrespondents that no weight can stand in for, and the error that this adds."""

from functools import cache

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_sum
from occasio.methods.panel import Panel, nearest_occasion

BY_SIZE = -1
"""In place of an occasion: the unit has no value of its own in the panel."""
_NOT_IMPUTED = -2
_ENOUGH_DONORS = 5
_ENOUGH_PEERS = 3


class Imputer:
    """Predicts a unit from its nearest own value and its stratum's growth, or else from its size.

    A unit never enters its own prediction, so the respondents' errors show how far off it is.
    With `per_size`, value per unit of size is what carries over, as a price relative does.
    """

    def __init__(self, panel: Panel, values: Floats, zero: Bools, *, per_size: bool = False) -> None:
        self._panel, self._per_size = panel, per_size
        self._seen = ~np.isnan(values[:, :, 0])
        self._values = np.nan_to_num(values)
        # A peer that is dead or out of scope says nothing of how its stratum fares.
        self._live = self._seen & ~zero
        self._weight = divide(self._live, panel.probability)
        self._predict = cache(self._prediction)

    def sources(self, wanted: Bools) -> Ints:
        """For each wanted value, the occasion that it is carried from, or `BY_SIZE`."""
        source, rows = np.full(wanted.shape, _NOT_IMPUTED), wanted.any(axis=1)
        seen = self._seen[rows]
        origin = np.where(seen.any(axis=1, keepdims=True), nearest_occasion(seen), BY_SIZE)
        source[rows] = np.where(wanted[rows], origin, _NOT_IMPUTED)
        return source

    def fill(self, wanted: Bools) -> Floats:
        """The values with the wanted ones imputed, and NaN where there is still none."""
        filled = np.where(self._seen[:, :, None], self._values, np.nan)
        source = self.sources(wanted)
        for t in np.flatnonzero(wanted.any(axis=0)):
            for origin in np.unique(source[wanted[:, t], t]):
                units = source[:, t] == origin
                filled[units, t] = self._predict(t, origin)[units]
        return filled

    def error_covariance(self, wanted: Bools, domains: Ints, count: int) -> Floats:
        """What imputing take-all units adds to the covariance of the (previous, current) totals."""
        targets, variables = self._panel.targets, self._values.shape[2]
        result = np.zeros((count, 2, variables, 2, variables))
        source = self.sources(wanted)[:, targets]
        imputed = wanted[:, targets].any(axis=1)
        first = 2 - len(targets)
        for origins in np.unique(source[imputed], axis=0):
            units = np.flatnonzero((source == origins).all(axis=1))
            involved = np.flatnonzero(origins != _NOT_IMPUTED)
            scale = self._scale(targets[involved[-1]])
            moments = self._error_moments(targets[involved], origins[involved], scale)
            for (a, b), _ in np.ndenumerate(np.outer(involved, involved)):
                one, other = domains[units, targets[involved[a]]], domains[units, targets[involved[b]]]
                same = (one == other) & (one >= 0)
                squares = group_sum(one[same], scale[units[same]] ** 2, count)
                block = result[:, first + involved[a], :, first + involved[b]]
                block[squares > 0] += squares[squares > 0, None, None] * moments[a, :, b]
        # The predictions are themselves fitted to the take-all units that did respond.
        size, take_all = self._panel.size[:, -1], self._panel.take_all[:, -1]
        responding = take_all & self._seen[:, -1]
        if responding.sum() >= _ENOUGH_DONORS:
            result *= size[take_all].sum() / size[responding].sum()
        return result.reshape(count, 2 * variables, 2 * variables)

    def _error_moments(self, occasions: Ints, origins: Ints, scale: Floats) -> Floats:
        """Products of the errors made on respondents by the same predictions, per squared `scale`."""
        donors = self._seen[:, np.union1d(occasions, origins[origins >= 0])].all(axis=1)
        alike = donors & self._panel.take_all[:, occasions[-1]]
        donors = alike if alike.sum() >= _ENOUGH_DONORS else donors
        if not donors.any() and (origins >= 0).any():
            return self._error_moments(occasions, np.full_like(origins, BY_SIZE), scale)
        pairs = zip(occasions, origins, strict=True)
        errors = np.stack([(self._predict(t, s) - self._values[:, t])[donors] for t, s in pairs], axis=1)
        return divide(np.einsum("iav,ibw->avbw", errors, errors), (scale[donors] ** 2).sum(), np.nan)

    def _scale(self, t: int) -> Floats:
        size = self._panel.size[:, t]
        return size * self._ratio_of_others(np.abs(self._values[:, t, :1]), size[:, None], t, t)[:, 0]

    def _prediction(self, t: int, origin: int) -> Floats:
        panel, values = self._panel, self._values[:, t]
        size = panel.size[:, [t]]
        if origin == BY_SIZE:
            guess, origin = size * self._ratio_of_others(values, size, t, t), t
        else:
            own = self._values[:, origin] * (divide(size, panel.size[:, [origin]]) if self._per_size else 1)
            # Growth on absolute values stays bounded for variables of either sign.
            guess = own + np.abs(own) * self._ratio_of_others(values - own, np.abs(own), t, origin)
        # The largest units differ from the rest, so the take-all respondents set the level.
        donors = (panel.take_all[:, t] & self._seen[:, t] & self._seen[:, origin])[:, None]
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
