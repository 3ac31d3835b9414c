import numpy as np
import pytest

from occasio.methods import ghosh_vogt
from occasio.methods.arrays import DesignError
from occasio.methods.selection import list_probabilities
from occasio.methods.selection.conditional_poisson import (
    conditional_poisson,
    select_conditional_poisson,
    yates_grundy_sen_matrix,
)
from occasio.methods.selection.design import make_design


def test_a_certain_unit_comes_with_one_other():
    samples = {tuple(conditional_poisson([2, 1, 1], 2, rng=seed).units) for seed in range(30)}
    assert samples == {(0, 1), (0, 2)}


def test_half_of_1200_units_does_not_overflow():
    with np.errstate(over="raise", invalid="raise"):
        assert len(conditional_poisson(np.ones(1200), 600, rng=1).units) == 600


def test_pairs_are_drawn_with_their_exact_probabilities_in_independent_strata():
    strata = np.array([2, 0, 2, 0, 2, 0, 2, 0, 2])
    design = make_design([1, 9, 2, 1, 3, 5, 4, 6, 99], [2, 0, 3], strata=strata)
    rng, replicates = np.random.default_rng(1), 5000
    drawn = np.tile(design.take_all * 1.0, (replicates, 1))
    for row in drawn:
        row[select_conditional_poisson(design, rng)] += 1
    exact = np.outer(design.probability, design.probability)
    for members in (strata == 0, strata == 2):
        exact[np.ix_(members, members)] = ghosh_vogt.joint_probabilities(design.probability[members])
    assert (drawn.sum(axis=1) == 5).all()
    assert (abs(drawn.T @ drawn / replicates - exact) <= 4 * np.sqrt(exact * (1 - exact) / replicates)).all()


def test_a_census_has_nothing_to_draw():
    assert conditional_poisson([1, 2], 2, force=[1, 1]).units.tolist() == [0, 1]


def test_a_solver_that_runs_out_of_steps_names_the_stratum_and_the_distance(monkeypatch):
    monkeypatch.setattr(list_probabilities, "_MAX_ITERATIONS", 2)
    with pytest.raises(DesignError, match=r"stratum 1: .*did not converge.* still 0\.0\d+ from its target"):
        conditional_poisson([1, 1, 1.1, 2.3, 7.7, 9.1], [1, 2], strata=[0, 0, 1, 1, 1, 1])


@pytest.mark.parametrize(("count", "n"), [(1200, 600), (30_000, 700), (30_000, 2), (400, 399)])
def test_equal_sizes_give_the_weights_of_simple_random_sampling(count, n):
    weights = yates_grundy_sen_matrix(np.full(count, n / count), np.arange(n))
    np.testing.assert_allclose(weights, (1 - np.eye(n)) * (count - n) / (count * (n - 1)), rtol=1e-9)


def test_weights_of_a_large_skewed_stratum_obey_the_fixed_size():
    design = make_design(np.random.default_rng(1).lognormal(0, 2.5, 1500), 400)
    probability = design.probability[~design.take_all]
    weights = yates_grundy_sen_matrix(probability, np.arange(len(probability)))
    assert (weights == weights.T).all()
    assert (weights + np.eye(len(weights)) > 0).all()
    # A unit's covariances with the others cancel its own variance.
    covariance = np.outer(probability, probability) * weights / (1 + weights)
    np.testing.assert_allclose(covariance.sum(axis=1), probability * (1 - probability), rtol=1e-9)


def test_one_sampled_unit_has_no_pairs():
    assert yates_grundy_sen_matrix(np.array([0.3, 0.7]), np.array([1])).tolist() == [[0]]
