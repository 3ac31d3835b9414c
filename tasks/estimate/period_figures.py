"""The figures that one window gives: a level and its change, each with the notes that it needs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_count, group_sum
from occasio.methods.estimation.estimator import Estimator
from occasio.methods.estimation.statistics import Statistic
from occasio.methods.series import STATISTICS, SeriesStatistic
from occasio.tasks.estimate.domain_estimates import DomainEstimates
from occasio.tasks.estimate.figures import ESTIMATORS, Marks, Note, NotedFigure

_MOSTLY = 0.5
_MUCH_OF_THE_FRAME, _INFLATION = 0.1, 1.25
# One unit has nine tenths of the variance, or there are three respondents at most.
_LEAST_FREEDOM = 2.5
# An interval that reaches less far than this share of its level matters little, even if it should be wider.
_NARROW = 0.05


def period_figures(estimates: DomainEstimates) -> list[NotedFigure]:
    estimator, codes, count = estimates.fitted.estimator, estimates.codes, len(estimates.domains)
    occasions = (-1, -2) if estimator.panel.has_previous else (-1,)
    samples = {t: _Sample.of(estimator, codes, count, t) for t in occasions}
    # A domain that is listed only for the sake of a yearly figure has nothing to show but its level of zero.
    present = ~estimates.absent[:, list(occasions)].all(axis=1)
    reverted = estimator.reverted(codes, count, asked=estimates.asked)
    return [
        replace(
            _figure(estimates, statistic, name, samples, reverted), listed=present | (statistic.reach is None)
        )
        for statistic in STATISTICS.values()
        for name in ESTIMATORS
        if statistic.name in estimates.found.get(name, ())
    ]


@dataclass(frozen=True)
class _Sample:
    """What each domain's sample was like on one occasion."""

    by_chance: Ints
    """The number of take-some respondents."""
    thin: Bools
    mostly_missing: Bools
    inflated: Bools
    has_denominator: Bools

    @staticmethod
    def of(estimator: Estimator, codes: Ints, count: int, t: int) -> "_Sample":
        facts = (_thin, _mostly_missing, _inflated, _zero_denominator)
        answered = estimator.seen[:, t] & ~estimator.observed.out_of_scope[:, t] & (codes[:, t] >= 0)
        by_chance = group_count(codes[answered & ~estimator.panel.take_all[:, t], t], count)
        return _Sample(by_chance, *(fact(estimator, codes, count, t) for fact in facts))


def _figure(
    estimates: DomainEstimates,
    statistic: SeriesStatistic,
    estimator: str,
    samples: Mapping[int, _Sample],
    reverted: Bools,
) -> NotedFigure:
    found = estimates.found[estimator]
    numbers, is_level = found[statistic.name], statistic.reach is None
    occasions = [-1] if is_level else [-1, -2] if statistic.is_change else [-2]
    is_direct = np.asarray(reverted[:, occasions].all(axis=1) & (estimator == "composite"))
    numbers = numbers.replaced_by(estimates.found["direct"].get(statistic.name, numbers), is_direct)
    scale = 100 if statistic.in_percent else np.abs(estimates.found["direct"]["level"].estimate)
    no_error = numbers.standard_error <= 1e-6 * scale
    most = np.max([samples[t].by_chance for t in occasions], axis=0)
    census = estimates.census[:, occasions].all(axis=1)
    # One respondent shows no spread. Outside a census, the error of zero that follows is no error at all.
    numbers = numbers.without_error(no_error & ((most == 1) | ((most == 0) & ~census)))
    now, before, uses_now = samples[-1], samples.get(-2, samples[-1]), -1 in occasions
    level, previous = (found.get(name, found["level"]).estimate for name in ("level", "previous_level"))
    causes: Marks = {
        Note.PREVIOUS_ZERO: ~np.isnan(found.get("change", numbers).estimate),
        Note.ZERO_DENOMINATOR: uses_now & np.isnan(level) & now.has_denominator,
        Note.NOBODY: uses_now & np.isnan(level),
        Note.PREVIOUS_ZERO_DENOMINATOR: before.has_denominator,
        Note.PREVIOUS_NOBODY: True,
    }
    caveats: Marks = {
        Note.NONRESPONSE: uses_now & now.mostly_missing,
        Note.PREVIOUS_NONRESPONSE: before.mostly_missing & (not is_level),
        Note.INFLATED: uses_now & now.inflated,
        Note.PREVIOUS_INFLATED: before.inflated & (not is_level),
        Note.DIRECT_FOR_SIGN: is_direct & ~census,
        Note.DIRECT_FOR_PRECISION: estimates.fitted.estimator.is_direct and estimator == "composite",
        Note.FEW_UNITS: is_level and _rests_on_few_units(estimates.found["direct"]["level"], most) & ~census,
        Note.NO_ERROR: np.isnan(numbers.standard_error),
        Note.CONSERVATIVE: numbers.conservative,
        Note.THIN: now.thin,
        Note.PREVIOUS_THIN: before.thin & (not is_level),
        Note.NO_SPREAD: no_error & (most > 1),
        Note.CROSSES_ZERO: (level * previous < 0) & statistic.in_percent,
    }
    unexplained = np.isnan(numbers.estimate)
    notes = {note: ~unexplained & applies for note, applies in caveats.items()}
    # The first cause that applies is the one that is given.
    for note, applies in causes.items():
        notes[note], unexplained = unexplained & applies, unexplained & ~np.asarray(applies)
    omission = Note.LEVEL_OMITS_STRATA if is_level else Note.CHANGE_OMITS_STRATA
    return NotedFigure(statistic, estimator, numbers, notes).noted(omission, numbers.omits_strata)


def _rests_on_few_units(level: Statistic, by_chance: Ints) -> Bools:
    """Whether a level has an interval that no take-some respondent shows, or a wide one that very few do.

    It takes the direct level: a composite's terms have both signs, and so can seem few where they cancel.
    """
    low, high = level.interval()
    is_wide = high - low > 2 * _NARROW * np.abs(level.estimate)
    return np.asarray(
        (high > low) & ((by_chance == 0) | (is_wide & (level.degrees_of_freedom < _LEAST_FREEDOM)))
    )


def _by_domain(values: Floats, codes: Ints, count: int) -> Floats:
    return group_sum(codes[codes >= 0], values[codes >= 0], count)


def _thin(estimator: Estimator, codes: Ints, count: int, t: int) -> Bools:
    strata = [each for remark in estimator.fit.remarks if remark.occasion == t for each in remark.strata]
    thin = np.isin(estimator.panel.stratum[:, t], strata) & ~estimator.panel.take_all[:, t]
    return group_count(codes[thin & (codes[:, t] >= 0), t], count) > 0


def _mostly_missing(estimator: Estimator, codes: Ints, count: int, t: int) -> Bools:
    """Whether the units that gave no value stand for most of the size of the domain's sample."""
    panel = estimator.panel
    stands_for = divide(panel.size[:, t], panel.probability[:, t]) * panel.sampled[:, t]
    missing, whole = (
        _by_domain(each, codes[:, t], count) for each in (stands_for * ~estimator.seen[:, t], stands_for)
    )
    return missing > (_MOSTLY + 1e-9) * whole


def _inflated(estimator: Estimator, codes: Ints, count: int, t: int) -> Bools:
    """Whether reweighting for large domains that mostly gave no value has blown up this domain's total."""
    panel, observed = estimator.panel, estimator.observed
    stands_for = divide(panel.size[:, t], panel.probability[:, t]) * panel.sampled[:, t]
    counted = estimator.seen[:, t] | estimator.imputed[:, t]
    reweighted = divide(stands_for * counted, observed.response_rate[:, t])
    before, after = (_by_domain(each, codes[:, t], count) for each in (stands_for, reweighted))
    missing_share = divide(before[_mostly_missing(estimator, codes, count, t)].sum(), before.sum())
    inflated: Bools = (after > _INFLATION * before) & (missing_share >= _MUCH_OF_THE_FRAME)
    return inflated & (not observed.is_ratio)


def _zero_denominator(estimator: Estimator, codes: Ints, count: int, t: int) -> Bools:
    """Whether units of the domain gave a denominator. If its ratio is blank even so, they add up to zero."""
    answered = estimator.seen[:, t] & ~estimator.observed.out_of_scope[:, t] & (codes[:, t] >= 0)
    return (group_count(codes[answered, t], count) > 0) & estimator.observed.is_ratio
