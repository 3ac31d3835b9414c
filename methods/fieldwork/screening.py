"""What each unit was expected to report, and which values are too far from that to be taken on trust.

Every expectation rests on medians, which a few unit errors cannot move. An outlier sets no
expectation for the next, so a unit that repeats it stays an outlier until a person has checked it.
"""

from dataclasses import dataclass

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide
from occasio.methods.fieldwork.peers import medians
from occasio.methods.panel import Observed, Panel

GROSS = 100
"""A value this many times off is an outlier however widely the others vary."""
_LEAST_OUTLYING, _DEVIATIONS = 8, 5
"""Otherwise it has to be this many times off, and this many robust standard deviations on a log scale."""
_STEADY = 3
_DOMINANT = 0.5
_RARE = 0.1
_PEERS_FOR_LEVEL, _PEERS_FOR_GROWTH = 3, 10
_MAD_TO_SD = 1.4826


@dataclass(frozen=True)
class Checks:
    """What people have decided. Matrices are units by occasions."""

    cleared: Bools
    """The value was checked."""
    alone: Bools
    """It stands for itself alone."""
    before: Floats
    """For each unit, a value that was checked before the panel begins, or NaN."""


@dataclass(frozen=True)
class Screen:
    """Matrices are units by occasions. The values of an index or a ratio are relatives or quotients."""

    is_ratio: bool
    value: Floats
    """NaN where there is none, and for a unit that is out of scope."""
    amount: Floats
    """What the value adds to the total, or to the numerator, before weighting."""
    per: Floats
    """`amount` over `value`: 1 for a total, and otherwise the size or the denominator."""
    weight: Floats
    """The design weight, raised for nonresponse; 1 where the value stands alone."""
    typical: Floats
    """What the stratum's median makes of a unit of this size."""
    expected: Floats
    """The last trusted value times the median growth since, where that predicts best; or else `typical`."""
    predicted: Floats
    """As `expected`, but going by the last value even if that was far too small: closed units stay closed."""
    from_past: Bools
    """`expected` comes from the unit's own past."""
    times: Floats
    """How many times too large the value looks, or minus how many times too small. ±1 if unremarkable."""
    outlying: Bools
    """Too far off, and not checked."""
    repeated: Bools
    """An amount exactly as before, where that is rare: the mark of a figure that was copied or guessed."""

    def beyond(self, guess: Floats) -> Floats:
        """Each amount less what it would be if the value were `guess`; 0 where there is none."""
        return np.nan_to_num(self.amount - self.per * guess)


def screen(panel: Panel, observed: Observed, checks: Checks) -> Screen:
    """Go through the occasions in order, carrying each unit's last trusted value."""
    amount = np.where(observed.out_of_scope, np.nan, observed.values[:, :, 0])
    per = observed.values[:, :, 1] if observed.is_ratio else np.ones(amount.shape)
    value = divide(amount, per, np.nan)
    scale = np.ones(amount.shape) if observed.is_ratio else panel.size
    weight = np.where(checks.alone, 1.0, _design_weights(panel, observed))
    typical, expected, predicted, times = (np.zeros(amount.shape) for _ in range(4))
    from_past, outlying = np.zeros_like(panel.sampled), np.zeros_like(panel.sampled)
    trusted = latest = checks.before
    for t in range(amount.shape[1]):
        y, stratum = value[:, t], panel.stratum[:, t]
        growth, unit_error = _growth(y, value[:, t - 1], stratum) if t else (np.ones(len(y)), np.ones(len(y)))
        own, latest = trusted * growth, latest * growth
        typical[:, t], usual = (each / unit_error for each in _by_size(y, scale[:, t], stratum))
        past_predicts = _past_predicts(y, own, typical[:, t])
        from_past[:, t] = past_predicts & ~np.isnan(own)
        expected[:, t] = np.where(from_past[:, t], own, typical[:, t])
        predicted[:, t] = np.where(past_predicts & ~np.isnan(latest), latest, typical[:, t])
        times[:, t] = _times_off(y, own, usual, past_predicts=past_predicts)
        too_far = np.abs(times[:, t]) >= _limits(y, np.where(from_past[:, t], own, usual), from_past[:, t])
        dominant = _dominant(weight[:, t] * amount[:, t], weight[:, t] * per[:, t] * expected[:, t])
        outlying[:, t] = (too_far | (dominant & ~_steady(y, own))) & ~checks.cleared[:, t]
        trusted = np.where(np.isnan(y) | outlying[:, t], own, y)
        latest = np.where(np.isnan(y) | (outlying[:, t] & (times[:, t] > 0)), latest, y)
    return Screen(
        observed.is_ratio,
        value,
        amount,
        per,
        weight,
        typical,
        expected,
        predicted,
        from_past,
        times,
        outlying,
        _repeated(value) & (not observed.is_ratio),
    )


def _repeated(value: Floats) -> Bools:
    before = np.c_[np.full(len(value), np.nan), value[:, :-1]]
    comparable = (value != 0) & ~np.isnan(value + before)
    same = comparable & (value == before)
    repeated: Bools = same & (same.sum(axis=0) <= _RARE * comparable.sum(axis=0))
    return repeated


def _design_weights(panel: Panel, observed: Observed) -> Floats:
    weight = np.zeros(panel.sampled.shape)
    for t, occasion in enumerate(panel.occasions):
        rows, sample = np.flatnonzero(panel.sampled[:, t]), occasion.sample
        weight[rows, t] = sample.weight[np.searchsorted(sample.units, panel.position[rows, t])]
    return divide(weight, observed.response_rate)


def _by_size(y: Floats, size: Floats, stratum: Ints) -> tuple[Floats, Floats]:
    """The typical value for each unit's size, and the usual magnitude of one that is not zero."""
    ratio = divide(y, size, np.nan)
    magnitude = np.where(ratio == 0, np.nan, np.abs(ratio))
    typical, usual = (size * medians(each, stratum, _PEERS_FOR_LEVEL) for each in (ratio, magnitude))
    return typical, usual


def _growth(y: Floats, before: Floats, stratum: Ints) -> tuple[Floats, Floats]:
    """The median growth for each unit, and the factor of a unit error in its whole stratum."""
    growth = np.where(y * before > 0, divide(y, before), np.nan)
    if np.isnan(growth).all():
        return np.ones(len(y)), np.ones(len(y))
    overall = np.nanmedian(growth)
    apart = medians(growth, stratum, _PEERS_FOR_LEVEL) / overall
    unit_error = np.maximum(apart, 1 / apart) >= GROSS / _STEADY
    own = medians(growth, stratum, _PEERS_FOR_GROWTH)
    return np.where(unit_error, overall, own), np.where(unit_error, apart, 1.0)


def _past_predicts(y: Floats, own: Floats, typical: Floats) -> bool:
    """Whether most respondents are at least as near to their own past as to what is typical."""
    known = ~np.isnan(y + own + typical) & (own != typical)
    nearer = np.abs(y - own)[known] <= np.abs(y - typical)[known]
    return bool(len(nearer) < _PEERS_FOR_GROWTH or nearer.mean() >= 0.5)


def _times_off(y: Floats, own: Floats, usual: Floats, *, past_predicts: bool) -> Floats:
    """A value is off only if neither the unit's own past nor its size accounts for it."""
    magnitude, known = np.abs(y), y[~np.isnan(y)]
    least = usual / _LEAST_OUTLYING if past_predicts else usual
    above = divide(magnitude, np.where(np.isnan(own), usual, np.maximum(np.abs(own), least)), 1.0)
    times = np.where((magnitude >= _STEADY * usual) & (above > 1), above, 1.0)
    # Where zeros or both signs are common, a value near zero tells nothing.
    sign = np.sign(np.median(known)) if len(known) else 0
    if sign and np.mean(sign * known <= 0) <= max(_RARE, 1 / len(known)):
        reference = np.where(np.isnan(own), usual, sign * own)
        below = np.where(sign * y > 0, divide(reference, magnitude), np.where(reference > 0, np.inf, 1.0))
        times = np.where((sign * y <= usual / _STEADY) & (below > times), -below, times)
    return times


def _limits(y: Floats, reference: Floats, from_past: Bools) -> Floats:
    """How many times off a value has to be, given the spread among the units that are judged like it."""
    factor, limits = np.abs(divide(y, reference)), np.full(len(y), float(_LEAST_OUTLYING))
    for alike in (from_past, ~from_past):
        if len(logs := np.log(factor[alike & (factor > 0)])) >= _PEERS_FOR_GROWTH:
            spread = _MAD_TO_SD * np.median(np.abs(logs))
            limits[alike] = np.clip(np.exp(min(_DEVIATIONS * spread, np.log(GROSS))), _LEAST_OUTLYING, GROSS)
    return limits


def _dominant(weighted: Floats, weighted_expected: Floats) -> Bools:
    """The surprise in one value makes up half of the estimate."""
    return np.abs(weighted - weighted_expected) > _DOMINANT * float(np.nansum(np.abs(weighted)))


def _steady(y: Floats, own: Floats) -> Bools:
    growth = divide(y, own)
    return (growth > 1 / _STEADY) & (growth < _STEADY)
