import numpy as np
import pytest

from occasio.methods.planning.monte_carlo import Errors, mean, proportion, ratio_of_means


def test_figures_of_a_record_small_enough_to_check_by_eye():
    errors = Errors(np.array([1, -1, 3, np.nan]), np.array([1, 2, 3, np.nan]), np.array([2, 2, 2, np.nan]))
    assert errors.count == 3
    assert errors.bias() == pytest.approx((1, 2 / 3**0.5))
    assert errors.bias_in_sd().value == pytest.approx(1 / 2)
    assert errors.mse().value == pytest.approx(11 / 3)
    assert errors.variance_ratio().value == pytest.approx(14 / 11)
    assert errors.coverage().value == pytest.approx(2 / 3)


def test_each_stated_error_is_the_spread_over_repeated_studies():
    rng, studies, found = np.random.default_rng(1), 600, []
    for _ in range(studies):
        error, standard_error = rng.normal(0.1, 1, 400), rng.uniform(0.5, 1.5, 400)
        own = Errors(error, standard_error, 1.5 * standard_error)
        other = Errors(error + rng.normal(0, 0.5, 400), standard_error, standard_error)
        figures = (own.bias, own.bias_in_sd, own.mse, own.rmse, own.variance_ratio, own.coverage)
        found.append([*(figure() for figure in figures), own.mse_ratio(other)])
    values, errors = np.array(found).transpose(2, 0, 1)
    assert errors.mean(axis=0) == pytest.approx(values.std(axis=0), rel=4 / (2 * studies) ** 0.5)


def test_a_missing_interval_is_a_miss_and_a_perfect_score_has_an_error():
    assert Errors(np.zeros(2), np.array([1, np.nan]), np.array([1, np.nan])).coverage().value == 0.5
    assert proportion(np.ones(20, dtype=bool)).error > 0.04


def test_nothing_to_go_on_gives_no_figure():
    assert np.isnan([*mean(np.array([1.0, np.nan])), *ratio_of_means(np.ones(3), np.zeros(3))]).all()
