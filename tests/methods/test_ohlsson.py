from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import papers
from occasio.methods import ohlsson
from occasio.methods.arrays import DesignError
from occasio.methods.selection.design import make_design

REPLICATES = 4000


@given(st.lists(st.tuples(st.integers(-20, 20), st.floats(1, 2)), min_size=4, max_size=7))
def test_enumeration_of_poisson_samples_confirms_the_formulas(units):
    y, size = np.array(units).T
    probability = 2 * size / size.sum()
    samples = np.array(list(product([False, True], repeat=len(y))))
    chance = np.where(samples, probability, 1 - probability).prod(axis=1)
    totals = np.array([ohlsson.horvitz_thompson_total(y[s], probability[s]) for s in samples])
    assert chance @ totals == pytest.approx(y.sum(), abs=1e-9)
    assert chance @ (totals - y.sum()) ** 2 == pytest.approx(ohlsson.horvitz_thompson_variance(y, size, 2))
    assert chance[0] == pytest.approx(ohlsson.empty_probability(size, 2))
    # (2.7) is the exact variance of the linearised ratio estimator, (A.2).
    linearised = totals - samples.sum(axis=1) / 2 * y.sum()
    assert chance @ linearised**2 == pytest.approx(ohlsson.variance(y, size, 2, corrected=False), abs=1e-9)


def test_equal_sizes_give_simple_random_sampling():
    y, probability = np.array([1, 4, 2, 9, 7, 3]), np.full(3, 0.5)
    samples = [y[list(s)] for s in combinations(range(6), 3)]
    truth = np.var([ohlsson.sequential_total(s, probability) for s in samples])
    assert ohlsson.variance(y, np.ones(6), 3) == pytest.approx(truth)
    estimates = [ohlsson.estimate_sequential_variance(s, probability) for s in samples]
    assert np.mean(estimates) == pytest.approx(truth)


def test_take_all_units_count_exactly():
    # With two take-some units expected, y / p is 8, 16 and 24.
    y, probability = [1, 4, 9, 100], [0.25, 0.5, 0.75, 1]
    assert ohlsson.ratio_total(y, probability, 3) == pytest.approx(116)
    assert ohlsson.estimate_ratio_variance(y, probability, 3) == pytest.approx((48 + 16) / (2 * 2))
    assert ohlsson.estimate_sequential_variance(y, probability) == pytest.approx((108 + 36) / (3 * 2))


def test_an_empty_sample_estimates_zero():
    assert ohlsson.ratio_total([], [], 5) == 0


def test_the_chance_of_an_empty_sample_by_stratum():
    design = make_design([1, 1, 3, 1, 90, 5], [1, 2, 1], strata=[0, 1, 0, 1, 1, 2], force=[0, 0, 0, 0, 0, 1])
    assert ohlsson.empty_sample_probability(design) == pytest.approx([3 / 16, 1 / 4, 0])


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (ohlsson.variance, ([1, 2, 3], [1, 1, 8], 2), r"size\[2\] an inclusion probability of 1.6"),
        (ohlsson.variance, ([1, 2], [1, 1, 1], 2), "y has shape"),
        (ohlsson.variance, ([1, 2, 3], [1, 1, 1], 1.5), "n is 1.5"),
        (ohlsson.variance, ([1, 2, 3], [1, 1, 1], 0), "n is 0"),
        (ohlsson.variance, ([1], [1], 1), "one unit"),
        (ohlsson.sequential_total, ([1, np.nan], [0.5, 0.5]), r"y\[1\] is nan"),
        (ohlsson.sequential_total, ([1, 2], [0.5, 0]), r"probability\[1\] is 0"),
        (ohlsson.ratio_total, ([1, 2], [1, 0.5], 1), "no room"),
        (ohlsson.estimate_ratio_variance, ([1, 2], [1, 0.5], 3), "1 take-some unit"),
    ],
)
def test_bad_arguments_are_refused(function, arguments, message):
    with pytest.raises(DesignError, match=message):
        function(*arguments)


@pytest.fixture(scope="module", params=papers.OHLSSON_SET_UPS)
def study(request, data_folder):
    y, size, n = papers.take_some_population(request.param, data_folder)
    draws, observed = papers.ohlsson_simulation(y, size, n, REPLICATES)
    return papers.ohlsson_rows(y, size, n, draws), draws, observed, n * size / size.sum()


def assert_mean_is_near(values, expected, approximation):
    """Within four Monte Carlo errors, beyond the share allowed for an approximate formula."""
    assert abs(values.mean() - expected) < approximation * expected + 4 * values.std() / len(values) ** 0.5


def test_sequential_poisson_has_no_material_bias_and_the_variance_of_the_formulas(study):
    rows, draws, _, _ = study
    assert abs(rows["Mean of (2.9)"] - rows["Y"]) < (0.03 + 4 / REPLICATES**0.5) * rows["SD of (2.9)"]
    assert_mean_is_near((draws["(2.9)"] - rows["Y"]) ** 2, rows["σ from (2.10)"] ** 2, 0.03)
    assert_mean_is_near(draws["(2.13)"], rows["σ from (2.10)"] ** 2, 0.03)
    assert rows["σ from (2.10)"] < rows["SD of PPS with replacement"] < rows["SD of SRS with replacement"]


def test_poisson_with_the_ratio_does_as_well_unless_samples_can_be_empty(study):
    rows, draws, _, _ = study
    if rows["Chance of an empty sample"] > 1e-3:
        assert rows["SD of (2.6)"] > 1.2 * rows["SD of (2.9)"]
    else:
        assert abs(rows["Mean of (2.6)"] - rows["Y"]) < (0.03 + 4 / REPLICATES**0.5) * rows["SD of (2.6)"]
        # The random size adds a share of about 1 / n to the variance.
        assert_mean_is_near(
            (draws["(2.6)"] - rows["Y"]) ** 2, rows["σ from (2.10)"] ** 2, 0.03 + 1 / rows["n"]
        )
        assert_mean_is_near(draws["(2.12)"], rows["σ from (2.10)"] ** 2, 0.03)


def test_horvitz_thompson_is_far_worse_under_poisson_sampling(study):
    rows, draws, _, _ = study
    assert_mean_is_near((draws["(2.4)"] - rows["Y"]) ** 2, rows["SD of (2.4), from (2.5)"] ** 2, 0)
    assert draws["(2.4)"].std() > 1.4 * rows["SD of (2.9)"]


def test_sequential_poisson_is_nearly_pps_below_the_largest_units(study):
    _, _, observed, wanted = study
    error = np.sqrt(wanted * (1 - wanted) / REPLICATES)
    # The paper's largest deviation is 0.05, at a π of 0.91.
    assert (abs(observed - wanted) < np.where(wanted > 0.5, 0.06, 0.01) + 4 * error).all()
