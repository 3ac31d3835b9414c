"""Predicting a unit's value from its size and its own past, each as far as it predicts the respondents."""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_sum, remembered
from occasio.methods.fieldwork.peers import Peers, credibility, ratio_of_others
from occasio.methods.panel import Observed, Panel

BY_SIZE = -1
"""In place of an occasion: no value of the unit's own from the panel."""
EARLIER = -4
"""Counting down from here, in place of an occasion: the periods of `Observed.earlier`. It lies below
the imputer's other codes."""
ENOUGH_DONORS = 5
_MOST_GROWTH = 2
"""A value is not multiplied by more, unless a respondent has as much for its size."""
_WORST_MISS = 5
"""In choosing the shares, a miss counts as at most this many times the value that was expected."""
_STEPS = 20
_BURDEN_OF_PROOF = 4
"""The past has to beat size alone, and a correction has to stand out from chance, as a t of 2 would."""


class PredictionRule(NamedTuple):
    """What is known of a group of units that are predicted alike."""

    occasion: int
    origin: int
    """The occasion to carry a value from, an `EARLIER` period, or `BY_SIZE`."""
    yearly: bool = False
    """There is a value of a year before."""
    alive: bool = False
    """The unit is known to be in scope, so the zeros among the respondents are no guide to it."""
    closed_later: bool = False
    """It has since reported a closure, so it is more likely than others to have been closed already."""


class Prediction(NamedTuple):
    values: Floats
    """Units by variables."""
    shares: Floats
    """Units by three: what rests on the size, on the origin, and on the year before."""


class Predictor:
    """Tries a rule on every unit, respondents included. In an index, it is the relative that carries over."""

    def __init__(self, panel: Panel, observed: Observed) -> None:
        self._panel, self._observed = panel, observed
        self.seen = ~np.isnan(observed.values[:, :, 0]) & ~observed.predicted
        self.values = np.where(self.seen[:, :, None], observed.values, 0.0)
        self.weight = divide(1, panel.probability)
        # A peer that is dead or out of scope says nothing of how its stratum fares.
        self.live = self.seen & ~observed.out_of_scope
        self._own = self.seen & ~observed.office_made
        reported = observed.out_of_scope & ~observed.certain
        self.closed_later = reported.cumsum(axis=1) < reported.sum(axis=1, keepdims=True)

    @remembered
    def donors(self, rule: PredictionRule) -> Bools:
        """The respondents that a nonrespondent could be like, and on which the rule can be tried."""
        t = rule.occasion
        donors = self.live[:, t] if rule.alive else self.seen[:, t] & ~self._observed.certain[:, t]
        donors = donors & self._own[:, t]
        for past in self._pasts(rule).values():
            donors = donors & ~np.isnan(past[:, 0])
        if rule.closed_later and (donors & self.closed_later[:, t]).sum() >= ENOUGH_DONORS:
            donors = donors & self.closed_later[:, t]
        return donors

    @remembered
    def usual_magnitude(self, t: int) -> Floats:
        """The absolute value that is usual for each unit's size."""
        in_stratum, overall = self._by_size(t, np.abs(self.values[:, t]))
        return np.where(np.isnan(in_stratum), overall, in_stratum)

    @remembered
    def predict(self, rule: PredictionRule) -> Prediction:
        t, pasts = rule.occasion, self._pasts(rule)
        in_stratum, overall = self._expected_by_size(t)
        carried = {place: self._grown(t, rule.origin if place == 1 else None) for place in pasts}
        by_size = np.where(np.isnan(in_stratum), overall, in_stratum)
        shares = self._shares(rule, by_size, carried)
        # A unit with no peers in its stratum has only the others to go by, and its past counts for more.
        if (alone := np.isnan(in_stratum).any(axis=1, keepdims=True) & self._panel.sampled[:, [t]]).any():
            shares = np.where(alone, self._shares(rule, overall, carried), shares)
        guess = shares[:, [0]] * by_size + sum(shares[:, [place]] * each for place, each in carried.items())
        guess = self._within_reach(t, self._corrected(rule, guess), list(pasts.values()))
        guess *= 1 - self._closed_share(rule, np.abs(guess))
        if rule.origin >= 0:
            dead = self._observed.out_of_scope[:, rule.origin]
            guess[dead], shares[dead] = 0.0, (0, 1, 0)
        return Prediction(guess, shares)

    @remembered
    def domains(self, t: int) -> list[Ints]:
        """For each breakdown that is calibrated to: the units' domains from 1, and 0 off the frame."""
        position = self._panel.position[:, t]
        margins = {tuple(margin.labels): margin for each in self._panel.margins if (margin := each[t])}
        return [np.where(position >= 0, each.domain[position] + 1, 0) for each in margins.values()]

    def _pasts(self, rule: PredictionRule) -> dict[int, Floats]:
        """The units' own values, by their place among the shares."""
        pasts = {} if rule.origin == BY_SIZE else {1: self._past(rule.occasion, rule.origin)}
        if rule.yearly and self._observed.year_before is not None:
            pasts[2] = self._past(rule.occasion, None)
        return pasts

    @remembered
    def _past(self, t: int, origin: int | None) -> Floats:
        """The values at an origin, or else a year before. NaN where there is none."""
        observed, size = self._observed, self._panel.size
        if origin is None:
            return np.asarray(observed.year_before)[:, t]
        if origin <= EARLIER:
            given = observed.earlier[EARLIER - origin]
            # An index's two variables are size times relative, and size.
            return (
                size[:, [t]] * np.c_[given, np.where(np.isnan(given), np.nan, 1)]
                if observed.is_index
                else given
            )
        resized = divide(size[:, [t]], size[:, [origin]]) if observed.is_index else 1
        return np.where(self.live[:, [origin]], self.values[:, origin] * resized, np.nan)

    @remembered
    def _peers(self, t: int) -> Peers:
        """It is mostly large units that are imputed, so small peers get less than their design weight."""
        panel = self._panel
        weight = divide(self.live[:, t] & self._own[:, t], np.sqrt(panel.probability[:, t]))
        return Peers(panel.stratum[:, t] + 1, panel.size[:, t].copy(), weight)

    def _by_size(self, t: int, values: Floats) -> tuple[Floats, Floats]:
        peers, size = self._peers(t), self._panel.size[:, [t]]
        return size * _each(peers.level_in_stratum, values), size * _each(peers.level_overall, values)

    @remembered
    def _expected_by_size(self, t: int) -> tuple[Floats, Floats]:
        return self._by_size(t, self.values[:, t])

    @remembered
    def _grown(self, t: int, origin: int | None) -> Floats:
        past = self._past(t, origin)
        growth, own = _each(self._peers(t).growth, past, self.values[:, t]), np.nan_to_num(past)
        return self._within_reach(t, own + np.abs(own) * growth, [past])

    @remembered
    def _most_for_its_size(self, t: int) -> Floats:
        size = self._panel.size[:, [t]]
        most: Floats = size * np.abs(divide(self.values[:, t], size)).max(axis=0)
        return most

    def _within_reach(self, t: int, guess: Floats, pasts: list[Floats]) -> Floats:
        limit = self._most_for_its_size(t)
        for past in pasts:
            limit = np.fmax(limit, _MOST_GROWTH * np.abs(past))
        return np.clip(guess, -limit, limit)

    def _shares(self, rule: PredictionRule, by_size: Floats, carried: dict[int, Floats]) -> Floats:
        """The mixture of the guesses that misses the respondents least."""
        t, shares = rule.occasion, np.tile([1.0, 0, 0], (len(by_size), 1))
        if not carried:
            return shares
        donors = self.donors(rule._replace(alive=True, closed_later=False))
        guesses = np.stack(list(carried.values()), axis=2)
        scale = np.maximum(self.usual_magnitude(t), np.abs(guesses).max(axis=2))
        gaps = divide(guesses - by_size[:, :, None], scale[:, :, None])
        misses = np.clip(divide(self.values[:, t] - by_size, scale), -_WORST_MISS, _WORST_MISS)
        # Small units are less steady than the large ones that are imputed, so they count for less.
        own = _best_mixture(gaps[donors], misses[donors], np.sqrt(self._panel.probability[donors, t]))
        shares[:, 0], shares[:, list(carried)] = 1 - own.sum(), own
        # The respondents show how much of a gap closes only for gaps as wide as theirs. The rest stays.
        gap = np.abs(gaps[:, :, own.argmax()]).max(axis=1).round(12)
        stays = shares[:, 0] * (1 - np.minimum(divide(gap[donors].max(initial=0), gap), 1))
        shares[:, 0] -= stays
        shares[:, list(carried)[own.argmax()]] += stays
        return shares

    def _corrected(self, rule: PredictionRule, guess: Floats) -> Floats:
        """The guesses, moved by what they miss in each domain, and then among take-all and take-some units.

        A miss counts as far as it stands out from chance, so a wrong model's bias fades as the sample grows.
        Take-all units are expected to differ, being larger than their peers, so their miss needs less proof.
        """
        t, take_all = rule.occasion, self._panel.take_all[:, rule.occasion]
        weight = self.weight[:, t] * (self.donors(rule) & self.live[:, t])
        doubts = [(domain, np.array(_BURDEN_OF_PROOF)) for domain in self.domains(t)]
        for group, doubt in (*doubts, (take_all.astype(np.int64), np.where(take_all, 1, _BURDEN_OF_PROOF))):
            enough = (group_sum(group, weight > 0, 1) >= ENOUGH_DONORS)[group]
            guess = guess.copy()
            for own, values in zip(guess.T, self.values[:, t].T, strict=True):
                missed, magnitude = weight * (values - own), weight * np.abs(own)
                believed = enough * credibility(missed, magnitude, group, 0.0, doubt)
                own += np.abs(own) * believed * ratio_of_others(missed, magnitude, group)
        return guess

    def _closed_share(self, rule: PredictionRule, magnitude: Floats) -> Floats:
        """The chance that a nonrespondent is dead or out of scope, as the like among the donors show it."""
        t, donors = rule.occasion, self.donors(rule)
        closed, take_all = donors & ~self.live[:, t], self._panel.take_all[:, t]
        share = np.zeros((len(donors), 1))
        if (closed & ~take_all).any():
            # A closure that is known from before needs no answer, so it stands for fewer nonrespondents.
            amount = divide(self.weight[:, t] * self._panel.size[:, t], self._observed.answer_rate[:, t])
            share[:, 0] = self._peers(t).share_nearby(closed & ~take_all, donors & ~take_all, amount)
        largest = magnitude * (donors & take_all)[:, None] * ((donors & take_all).sum() >= ENOUGH_DONORS)
        among_largest = _each(ratio_of_others, largest * closed[:, None], largest)
        return np.clip(np.where(take_all[:, None], among_largest, share), 0, 1)


def _best_mixture(gaps: Floats, misses: Floats, weight: Floats) -> Floats:
    """Least squares of size's misses on the gaps to each past, over shares that sum to 1 or less."""
    respondents, pasts = max(len(gaps), 1), gaps.shape[2]
    weight = divide(weight, weight.sum() / respondents)
    mixtures = _mixtures(pasts)
    loss = (
        np.einsum("i,iv,iv->", weight, misses, misses)
        - 2 * mixtures @ np.einsum("i,iva,iv->a", weight, gaps, misses)
        + np.einsum("ma,ab,mb->m", mixtures, np.einsum("i,iva,ivb->ab", weight, gaps, gaps), mixtures)
    )
    loss[0] -= _BURDEN_OF_PROOF * loss.min() / respondents
    best: Floats = mixtures[loss.argmin()]
    return best


@cache
def _mixtures(pasts: int) -> Floats:
    steps = [m for m in product(range(_STEPS + 1), repeat=pasts) if sum(m) <= _STEPS]
    return divide(steps, _STEPS)


def _each(function: Callable[..., Floats], *matrices: Floats) -> Floats:
    """Apply a function of vectors to each variable."""
    return np.stack([function(*columns) for columns in zip(*(m.T for m in matrices), strict=True)], axis=1)
