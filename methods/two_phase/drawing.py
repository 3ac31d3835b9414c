"""Drawing a base, and the second occasion of its pair from a frame that has changed since."""

from dataclasses import astuple, dataclass, replace

import numpy as np

from occasio.methods.arrays import Bools, DesignError, Floats, Ints, divide, group_count, group_sum, locate
from occasio.methods.rotation.occasion import DrawRequest, Occasion, Selections
from occasio.methods.rotation.windows import on_circle
from occasio.methods.selection.design import Design, Planner, Sample
from occasio.methods.selection.order_sampling import PRN_METHODS
from occasio.methods.two_phase.sampling_methods import METHODS, Draws, ordered_sample
from occasio.methods.two_phase.schemes import PAIRED
from occasio.methods.two_phase.subsampling import Detail, Part, Subsampler, steering_values

# A take-all unit of the base stays so for the pair while its planned probability is at least this.
STAYS_TAKE_ALL = 0.5


def draw_base(request: DrawRequest) -> Occasion:
    """One sample from the whole frame, independent of every earlier one."""
    method, design = request.rotation.method, request.design
    # Later on, PRNs would tie the sample to an earlier one, and the variance of change assumes no tie.
    if request.number == 0 and method in PRN_METHODS:
        return request.with_sample(ordered_sample(method, design, on_circle(request.prn - request.offset)))
    return request.with_sample(METHODS[method].draw(design, request.rng))


@dataclass(frozen=True)
class _Plan:
    """How a second occasion spends its sample. It depends on the two frames alone.

    The strata are the base's, and one more for the entrants.
    """

    fresh: Design
    """The design of the unmatched part and the entrants. Its take-all units are the occasion's."""
    matched_n: Ints
    continuing_size: Floats
    """The size at the base of the units that are take-some on both occasions."""
    base_probability: Floats
    """Each current unit's planned take-some probability at the base."""


def draw_in_pairs(request: DrawRequest) -> Occasion:
    """A base, or after one a subsample of it beside a fresh sample of the current frame."""
    if (base := request.previous) is None or base.phase == 2:
        return draw_base(request)
    method, pair = METHODS[request.rotation.method], PAIRED[request.rotation.scheme]
    plan = _plan(request, base)
    draws = method.draws(base.design, base.sample)
    measure = _steering(request, base, draws) if pair.steered else draws.measure
    earlier, m = _subsample(request, base, plan, draws, draws.weight * measure, pair.subsample)
    fresh = method.draws(plan.fresh, method.draw(plan.fresh, request.rng))
    part = np.where(fresh.stratum < base.design.stratum_count, Part.UNMATCHED, Part.ENTRANT)
    rows = _join(earlier, _rows(request.key, fresh, part))
    matched_portion = divide(m, m + plan.fresh.take_some_n)[rows.stratum]
    rows.detail[:, Detail.PORTION] = np.select(
        [rows.part == Part.MATCHED, rows.part > Part.MATCHED], [matched_portion, 1 - matched_portion]
    )
    sample = _sample(request, plan, rows)
    key = request.key[sample.units]
    matched = locate(key, rows.key[rows.part == Part.MATCHED]) >= 0
    matched |= sample.take_all & (locate(key, base.key[base.sample.units]) >= 0)
    return replace(request.with_sample(sample), matched=matched, phase=2, selections=rows)


def _plan(request: DrawRequest, base: Occasion) -> _Plan:
    design, before = request.design, base.design
    then = locate(request.key, base.key)
    was_take_all = (then >= 0) & before.take_all[then]
    was_take_some = (then >= 0) & ~was_take_all
    take_all = design.take_all | (was_take_all & (design.probability >= STAYS_TAKE_ALL))
    count = before.stratum_count + 1
    strata = np.where(was_take_some, before.strata[then], count - 1)
    base_probability = np.where(was_take_some, before.probability[then], 0.0)

    free = ~take_all
    available = group_count(strata[free], count)
    n = _rounded(group_sum(strata[free], design.probability[free], count))
    n = np.minimum(np.maximum(n, 2), available)
    survivors = group_sum(strata[free], base_probability[free], count)
    m = np.where(n < available, _matched_count(n, survivors, request.rotation.rate), 0)
    m[-1] = 0
    # The entrants come from all strata, so their planned probabilities carry the allocation.
    measure = np.where(was_take_some, design.size, design.probability)
    fresh = _fresh_design(measure, strata, take_all, n - m)
    continuing = was_take_some & ~fresh.take_all
    continuing_size = group_sum(strata[continuing], before.size[then[continuing]], count)
    return _Plan(fresh, m, continuing_size, base_probability)


def _rounded(expected: Floats) -> Ints:
    """Whole numbers, each within one of its own, that keep the sum."""
    return np.diff(np.floor(np.cumsum(expected) + 0.5), prepend=0).astype(np.int64)


def _matched_count(n: Ints, survivors: Floats, rate: float) -> Ints:
    """Each part gets a draw, and the two that a variance needs if there are four to share."""
    least = np.where(n >= 4, 2, 1)
    wanted = np.clip(_rounded((1 - rate) * n.astype(np.float64)), least, n - least)
    return np.minimum(wanted, np.maximum(np.rint(survivors).astype(np.int64), 1))


def _fresh_design(measure: Floats, strata: Ints, take_all: Bools, u: Ints) -> Design:
    """`u` units beside the take-all ones. Any that is large enough to be certain joins those."""
    # A planner counts the strata by its units, and the last may have none: a stand-in holds it open.
    planner = Planner(np.append(measure, 1.0), np.append(strata, len(u) - 1), force=np.append(take_all, True))
    n = planner.forced_count + u
    while True:
        design = planner.attempt(n)
        no_room = (design.take_some_n == 0) & (design.take_all_count < design.unit_count)
        if not no_room.any():
            return design.restricted_to(np.arange(len(measure)))
        n = n + no_room


def _steering(request: DrawRequest, base: Occasion, draws: Draws) -> Floats:
    if request.previous_values is None:
        cause = f"{request.rotation.scheme} draws its matched part from the previous occasion's responses"
        raise DesignError(cause, "Give those responses first.")
    values = request.previous_values[np.searchsorted(base.sample.units, draws.unit)]
    return steering_values(values, draws.measure, draws.weight, draws.stratum)


def _subsample(
    request: DrawRequest, base: Occasion, plan: _Plan, draws: Draws, measure: Floats, rule: Subsampler
) -> tuple[Selections, Ints]:
    """The rows of the base's draws, and how many of them were chosen in each stratum."""
    now = locate(base.key[draws.unit], request.key)
    continues = (now >= 0) & ~plan.fresh.take_all[now]
    live = np.flatnonzero(continues)
    strata, count = draws.stratum[live], len(plan.matched_n)
    m = np.minimum(plan.matched_n, group_count(strata, count))
    subsample = rule(measure[live], strata, m, request.rng)
    chosen = live[subsample.chosen]
    rows = _rows(base.key, draws, np.where(continues, Part.RESTING, Part.GONE))
    rows.part[chosen] = Part.MATCHED
    calibration = divide(plan.continuing_size, group_sum(strata, (draws.weight * draws.measure)[live], count))
    rows.detail[chosen, Detail.CALIBRATION] = calibration[draws.stratum[chosen]]
    rows.detail[chosen, Detail.EXPANSION] = subsample.expansion
    rows.detail[chosen, Detail.SUBSAMPLE_SHARE] = subsample.share
    rows.detail[chosen, Detail.SUBSAMPLE_FACTOR] = subsample.factor
    return rows, m


def _rows(key: Ints, draws: Draws, part: Ints) -> Selections:
    detail = np.zeros((len(part), len(Detail)))
    detail[:, Detail.MEASURE], detail[:, Detail.FACTOR] = draws.measure, draws.factor
    return Selections(key[draws.unit], part, draws.stratum, draws.weight, detail)


def _join(*lists: Selections) -> Selections:
    return Selections(*map(np.concatenate, zip(*map(astuple, lists), strict=True)))


def _sample(request: DrawRequest, plan: _Plan, rows: Selections) -> Sample:
    """Each surveyed unit once, with the weight that it has in the direct estimate."""
    fresh, detail = plan.fresh, rows.detail
    expansion = np.where(
        rows.part == Part.MATCHED, detail[:, Detail.CALIBRATION] * detail[:, Detail.EXPANSION], 1
    )
    surveyed = rows.part >= Part.MATCHED
    weight = fresh.take_all + group_sum(
        locate(rows.key[surveyed], request.key),
        (rows.weight * expansion * detail[:, Detail.PORTION])[surveyed],
        len(request.key),
    )
    units = np.flatnonzero(weight)
    # The true probability depends on the base's other units, and on their responses if those steer.
    survivors = group_sum(fresh.strata, plan.base_probability * ~fresh.take_all, fresh.stratum_count)
    kept = np.minimum(divide(plan.matched_n, survivors), 1)[fresh.strata[units]]
    as_matched, as_fresh = plan.base_probability[units] * kept, fresh.probability_of(units)
    probability = as_fresh + as_matched * (1 - as_fresh)
    return Sample(units, probability, weight[units], fresh.take_all[units], request.design.shortfall)
