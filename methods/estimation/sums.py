"""Variables that are the parts of another, made to add up unit by unit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from occasio.methods.arrays import Bools, Floats, divide
from occasio.methods.estimation.estimator import Estimator, PartOf, Responses, observe
from occasio.methods.fieldwork.imputation import Imputer
from occasio.methods.panel import nearest_occasion

# Parts that are rounded may miss their whole by this share of it, and by one each, without remark.
_ROUNDING = 1e-3


@dataclass(frozen=True)
class Decomposition:
    """A whole as units by occasions, and its parts with one more axis in front."""

    whole: Floats
    parts: Floats
    """NaN just where the whole is."""
    shares: Floats
    """How each unit's whole is split, also where it was not observed."""
    at_odds: Bools
    """The unit's parts did not add up to its whole, and no blank part could make up for it."""


def decompose(whole: Floats, parts: Floats, weight: Floats, earlier: Sequence[Floats] = ()) -> Decomposition:
    """The whole stands. What the parts lack of it goes to the blank ones, or else to all in proportion.

    `earlier` has the parts as given before these occasions, oldest first, each as units by parts.
    """
    blank = np.isnan(parts)
    given, complete = np.nan_to_num(parts), ~blank.any(axis=0)
    shares = _shares(np.abs(given) * complete, weight, earlier)
    gap = whole - given.sum(axis=0)
    # Where no unit reports a negative part, a blank one is not made negative either.
    overfull = ~complete & (gap < 0) & (whole >= 0) & (given >= 0).all()
    takers = np.where(complete, shares, np.where(overfull, given, blank * (shares + 1e-12)))
    at_odds = (complete | overfull) & (np.abs(gap) > _ROUNDING * np.abs(whole) + len(parts))
    return Decomposition(whole, given + gap * divide(takers, takers.sum(axis=0)), shares, at_odds)


def estimators_of_parts(
    whole: Estimator, parts: Floats, responses: Sequence[Responses], earlier: Sequence[Floats] = ()
) -> list[Estimator]:
    """A part takes its whole's weights, and its share of whatever is imputed or treated."""
    values = np.where(whole.seen, whole.observed.values[:, :, 0], np.nan)
    found = decompose(values, parts, divide(1, whole.panel.probability), earlier)
    own = [replace(given, values=each) for given, each in zip(responses, found.parts, strict=True)]
    shares = found.shares
    if (unheard := whole.observed.predicted & ~whole.seen.any(axis=1, keepdims=True)).any():
        # The split differs between strata and domains, as the parts' own predictions show.
        guesses = np.abs([Imputer(whole.panel, observe(whole.panel, each)).fill(unheard) for each in own])
        total = guesses[..., 0].sum(axis=0)
        shares = np.where(unheard & (total > 0), divide(guesses[..., 0], total), shares)
    return [
        Estimator(whole.panel, given, part_of=PartOf(whole, share))
        for given, share in zip(own, shares, strict=True)
    ]


def whole_from_parts(whole: Floats, parts: Floats) -> Floats:
    """A blank whole is the sum of its parts, where they are all given."""
    return np.where(np.isnan(whole), parts.sum(axis=0), whole)


def _shares(magnitudes: Floats, weight: Floats, earlier: Sequence[Floats]) -> Floats:
    """The unit's own split on the nearest occasion that shows one, or its last before, or that of all."""
    total = magnitudes.sum(axis=0)
    own = divide(magnitudes, total)[:, np.arange(len(total))[:, None], nearest_occasion(total > 0)]
    overall = (magnitudes * weight).sum(axis=(1, 2))
    usual = divide(overall, overall.sum(), 1 / len(overall))
    otherwise = np.tile(usual, (len(total), 1))
    for given in map(np.abs, earlier):
        shown = given.sum(axis=1) > 0
        otherwise[shown] = given[shown] / given[shown].sum(axis=1, keepdims=True)
    return np.where((total > 0).any(axis=1)[:, None], own, otherwise.T[:, :, None])
