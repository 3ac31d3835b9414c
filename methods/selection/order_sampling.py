"""The methods that select by permanent random numbers: sequential Poisson, Pareto and Poisson."""

from collections.abc import Callable
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from occasio.methods.arrays import Floats, Ints, group_count, order_in_groups, positions_where, rank_in_group
from occasio.methods.selection import arguments
from occasio.methods.selection.design import Design, Sample, TakeAllOptions, make_design, sample_of

# In standard deviations of a stratum's count. One stratum that falls short costs another pass over the frame.
_MARGIN = 4.5


def sequential_poisson(
    size: ArrayLike,
    n: ArrayLike,
    *,
    strata: ArrayLike | None = None,
    prn: ArrayLike | None = None,
    rng: np.random.Generator | int | None = None,
    **take_all: Unpack[TakeAllOptions],
) -> Sample:
    """Draw the `n` units of each stratum with the smallest PRN / π (Ohlsson 1998, Definition 2.1).

    Ties go to the earlier position.

    >>> sequential_poisson([1, 1, 1, 4, 4], 3, prn=[0.01, 0.02, 0.9, 0.8, 0.9]).units
    array([0, 3, 4])
    """
    return _draw(select_sps, make_design(size, n, strata=strata, **take_all), prn, rng)


def pareto(
    size: ArrayLike,
    n: ArrayLike,
    *,
    strata: ArrayLike | None = None,
    prn: ArrayLike | None = None,
    rng: np.random.Generator | int | None = None,
    **take_all: Unpack[TakeAllOptions],
) -> Sample:
    """Draw the `n` units with the smallest odds of PRN over odds of π; otherwise as `sequential_poisson`."""
    return _draw(select_pareto, make_design(size, n, strata=strata, **take_all), prn, rng)


def poisson(
    size: ArrayLike,
    n: ArrayLike,
    *,
    strata: ArrayLike | None = None,
    prn: ArrayLike | None = None,
    rng: np.random.Generator | int | None = None,
    **take_all: Unpack[TakeAllOptions],
) -> Sample:
    """Draw every unit whose PRN is at most its π, so that `n` is only the expected size."""
    return _draw(select_poisson, make_design(size, n, strata=strata, **take_all), prn, rng)


def _draw(
    select: Callable[[Design, Floats], Ints],
    design: Design,
    prn: ArrayLike | None,
    rng: np.random.Generator | int | None,
) -> Sample:
    return sample_of(design, select(design, arguments.random_numbers(prn, len(design.size), rng)))


def select_sps(design: Design, u: Floats) -> Ints:
    """The take-some units of a sequential Poisson sample, in no particular order."""
    # Within a stratum π is proportional to the measure, so u / measure gives the order of u / π.
    return _smallest(lambda units: u[units] / design.measure[units], design, design.slope)


def select_pareto(design: Design, u: Floats) -> Ints:
    """The take-some units of a Pareto sample, in no particular order."""
    probability = design.probability
    odds = u * (1 - probability) / (probability * (1 - u))
    return _smallest(lambda units: odds[units], design, np.ones(design.stratum_count))


def select_poisson(design: Design, u: Floats) -> Ints:
    """The take-some units of a Poisson sample."""
    return np.flatnonzero((u <= design.probability) & ~design.take_all)


def _smallest(score_of: Callable[[Ints | slice], Floats], design: Design, usual_limit: Floats) -> Ints:
    """Each stratum's take-some units of lowest score. About n of them lie under `usual_limit`."""
    n, strata = design.take_some_n, design.strata
    limit = usual_limit * (1 + _MARGIN / np.sqrt(np.maximum(n, 1)))
    near = positions_where(lambda piece: score_of(piece) < limit.take(strata[piece]), len(strata))
    near = near[~design.take_all[near]]
    codes = strata[near]
    found = group_count(codes, len(n))
    # One float orders by stratum and then by score. Rounding can tie two scores but never swap them,
    # so only the units that tie with a stratum's n-th need an exact ranking.
    merged = 2 * codes + score_of(near) / limit[codes]
    enough = (found >= n) & (n > 0)
    nth = np.full(len(n), -1.0)
    nth[enough] = np.sort(merged)[(np.cumsum(found) - found + n - 1)[enough]]
    beyond = merged - nth[codes]
    certain, undecided = near[beyond < 0], near[beyond == 0]
    if (too_few := found < n).any():
        whole = positions_where(lambda piece: too_few.take(strata[piece]), len(strata))
        undecided = np.concatenate([undecided, whole[~design.take_all[whole]]])
    wanted = n - group_count(strata[certain], len(n))
    return np.concatenate([certain, first_in_order(undecided, score_of(undecided), strata, wanted)])


def first_in_order(units: Ints, score: Floats, strata: Ints, wanted: Ints) -> Ints:
    """Of `units`, the `wanted` number in each stratum with the lowest scores, ties by position.

    `score` has a value for each of these units, and `strata` for each unit of the frame.
    """
    by_position = np.argsort(units)
    units, score = units[by_position], score[by_position]
    ordered = units[order_in_groups(strata[units], score)]
    codes = strata[ordered]
    return ordered[rank_in_group(codes, len(wanted)) < wanted[codes]]


PRN_METHODS: dict[str, Callable[[Design, Floats], Ints]] = {
    "sps": select_sps,
    "pareto": select_pareto,
    "poisson": select_poisson,
}
