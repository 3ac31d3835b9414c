"""Conditional Poisson sampling: Poisson samples are rejected until one has the wanted size."""

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from occasio.methods.arrays import DesignError, Floats, Ints, uniforms
from occasio.methods.selection.design import Design, Sample, TakeAllOptions, make_design, sample_of
from occasio.methods.selection.list_probabilities import ConditionedList, solve

_ROWS_AT_ONCE = 256


def conditional_poisson(
    size: ArrayLike,
    n: ArrayLike,
    *,
    strata: ArrayLike | None = None,
    rng: np.random.Generator | int | None = None,
    **take_all: Unpack[TakeAllOptions],
) -> Sample:
    """Draw `n` units of each stratum by Ghosh and Vogt's modification of Poisson sampling.

    The list probabilities are solved for, so the inclusion probabilities are exact. It uses no PRNs.

    >>> conditional_poisson([2, 1, 1], 2, rng=1).inclusion_probability
    array([1. , 0.5])
    """
    design = make_design(size, n, strata=strata, **take_all)
    return sample_of(design, select_conditional_poisson(design, np.random.default_rng(rng)))


def select_conditional_poisson(design: Design, rng: np.random.Generator) -> Ints:
    """The take-some units of a conditional Poisson sample, stratum by stratum."""
    units = np.flatnonzero(~design.take_all)
    units = units[np.argsort(design.strata[units], kind="stable")]
    ends = np.cumsum(design.take_some_count)
    selected = [units[:0]]
    for stratum, members in enumerate(np.split(units, ends[:-1])):
        if n := int(design.take_some_n[stratum]):
            try:
                conditioned = solve(design.probability[members], n)
            except DesignError as error:
                place = stratum if design.stratum_count > 1 else None
                raise DesignError(error.cause, error.remedy, stratum=place) from None
            selected.append(members[_first_of_right_size(conditioned, rng)])
    return np.concatenate(selected)


def _first_of_right_size(conditioned: ConditionedList, rng: np.random.Generator) -> Ints:
    # n is the likeliest size, so this takes about 2.5 * sqrt(n) tries at most, on average.
    # Stored draws are replayed: changing the number of tries in a batch would change them.
    count = len(conditioned.p)
    tries = min(max(2**14 // count, 1), 16)
    while True:
        taken = uniforms(rng, (tries, count)) < conditioned.p
        right = taken.sum(axis=1) == conditioned.n
        if right.any():
            return np.flatnonzero(taken[right.argmax()])


def yates_grundy_sen_matrix(probability: Floats, sampled: Ints) -> Floats:
    """(π_j π_k - π_jk) / π_jk for each pair of `sampled` positions, and zero on the diagonal.

    `probability` holds the π of all of one stratum's take-some units. With z = y / π, the variance
    estimate is half the sum over the matrix of `W[j, k] * (z[j] - z[k]) ** 2`.
    """
    weights = np.zeros((len(sampled), len(sampled)))
    if len(sampled) < 2:
        return weights
    conditioned = solve(probability, round(probability.sum()))
    for start in range(0, len(sampled), _ROWS_AT_ONCE):
        end = start + _ROWS_AT_ONCE
        block = np.triu(conditioned.pair_weights(sampled[start:end], sampled[start:]), 1)
        weights[start:end, start:] = block
        weights[start:, start:end] += block.T
    return weights
