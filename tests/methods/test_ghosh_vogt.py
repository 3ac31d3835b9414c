from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from occasio.methods import ghosh_vogt
from occasio.methods.arrays import DesignError
from occasio.methods.selection.design import make_design


def enumerated(listed, n):
    """Every sample of n as a row of flags, its chance, and the matrix of joint probabilities."""
    units = range(len(listed))
    samples = np.array([[unit in sample for unit in units] for sample in combinations(units, n)])
    chance = np.where(samples, listed, 1 - listed).prod(axis=1)
    chance /= chance.sum()
    return samples, chance, samples.T @ (samples * chance[:, None])


def assert_enumeration_agrees(target):
    _, _, joint = enumerated(ghosh_vogt.list_probabilities(target), round(sum(target)))
    np.testing.assert_allclose(joint.diagonal(), target, rtol=0, atol=1e-10)
    np.testing.assert_allclose(ghosh_vogt.joint_probabilities(target), joint, rtol=0, atol=1e-10)


@given(st.lists(st.floats(-9, 9), min_size=2, max_size=10), st.data())
def test_enumeration_confirms_first_and_second_order_probabilities(log_size, data):
    n = data.draw(st.integers(1, len(log_size) - 1))
    assert_enumeration_agrees(make_design(np.exp(log_size), n, take_all_probability=1).probability)


@pytest.mark.parametrize(
    "target",
    [
        (1, 0.5, 0.5),
        (0.9999, 0.5, 0.5001),
        (0.01, 0.99),
        (0.001, 0.999, 0.999, 0.001),
        (1e-11, 1 - 1e-11),
        (1e-30, 0.5, 0.5),
        (1, 1),
    ],
)
def test_extreme_targets_are_reached(target):
    assert_enumeration_agrees(target)


@given(st.lists(st.floats(1e-6, 1 - 1e-6), min_size=2, max_size=9), st.data())
def test_any_list_gives_the_enumerated_inclusion_probabilities(listed, data):
    n = data.draw(st.integers(1, len(listed)))
    expected = enumerated(np.array(listed), n)[2].diagonal()
    np.testing.assert_allclose(ghosh_vogt.inclusion_probabilities(listed, n), expected, rtol=0, atol=1e-10)


def test_certain_units_can_fill_the_sample():
    assert ghosh_vogt.inclusion_probabilities([1, 0.5, 1], 2).tolist() == [1, 0, 1]


def test_a_large_stratum_agrees_with_direct_convolution():
    design = make_design(np.random.default_rng(2).lognormal(0, 1.5, 5000), 600)
    target, n = design.probability[~design.take_all], design.take_some_n[0]
    listed, pair = ghosh_vogt.list_probabilities(target), [target.argmin(), target.argmax()]
    others = np.ones(1)
    for p in np.delete(listed, pair):
        others = np.convolve(others, [1 - p, p])[: n + 1]
    a, b = listed[pair]
    both, first, second = a * b * others[n - 2], a * (1 - b) * others[n - 1], (1 - a) * b * others[n - 1]
    expected = np.array([[both + first, both], [both, both + second]])
    expected /= both + first + second + (1 - a) * (1 - b) * others[n]
    np.testing.assert_allclose(ghosh_vogt.joint_probabilities(target, pair), expected, rtol=1e-10)


def test_yates_grundy_sen_is_unbiased_and_positive():
    target, y = np.array([0.1, 1, 0.3, 0.5, 0.55, 0.6, 0.95]), np.array([3, 50, -1, 4, 9, 2, 7])
    samples, chance, _ = enumerated(ghosh_vogt.list_probabilities(target), 4)
    samples, chance = samples[chance > 0], chance[chance > 0]
    estimates = [ghosh_vogt.yates_grundy_sen(y[s], target, np.flatnonzero(s)) for s in samples]
    assert min(estimates) > 0
    assert chance @ estimates == pytest.approx(chance @ (samples @ (y / target) - y.sum()) ** 2, rel=1e-10)


def test_a_census_has_no_variance():
    assert ghosh_vogt.yates_grundy_sen([1, 2], [1, 1], [0, 1]) == 0


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (ghosh_vogt.list_probabilities, ([0.5, 0.7],), "sum to 1.2"),
        (ghosh_vogt.list_probabilities, ([],), "sum to 0"),
        (ghosh_vogt.list_probabilities, ([0.5, 1.5],), r"probability\[1\] is 1.5"),
        (ghosh_vogt.list_probabilities, ([np.nan, 1],), r"probability\[0\] is nan"),
        (ghosh_vogt.inclusion_probabilities, ([1, 1, 0.5], 1), "n lies from 2 to 3"),
        (ghosh_vogt.joint_probabilities, ([0.5, 0.5], [0, 2]), r"units\[1\] is 2"),
        (ghosh_vogt.joint_probabilities, ([0.5, 0.5], [True, False]), "not a list of positions"),
        (ghosh_vogt.yates_grundy_sen, ([1, 2], [0.5] * 4, [1, 1]), "each unit once"),
        (ghosh_vogt.yates_grundy_sen, ([1, 2], [0.5] * 6, [0, 1]), "whole sample"),
        (ghosh_vogt.yates_grundy_sen, ([1], [0.5, 0.5], [0]), "at least two"),
    ],
)
def test_bad_arguments_are_refused(function, arguments, message):
    with pytest.raises(DesignError, match=message):
        function(*arguments)
