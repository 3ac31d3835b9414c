from itertools import combinations, permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import papers
from occasio.methods import ghosh_vogt, knottnerus
from occasio.methods.arrays import DesignError
from occasio.methods.selection.systematic import randomized_systematic

populations = st.lists(st.tuples(st.integers(-20, 20), st.floats(1, 2)), min_size=7, max_size=12)


def assert_rounds_to(found, expected):
    for name, text in expected.items():
        assert f"{found[name]:.{len(text.partition('.')[2])}f}" == text, name


def test_the_figures_of_table_1():
    expected = {
        "Ratio estimator, (11)": "101.4",
        "PPS, (3) with (8)": "29.93",
        "PPS, (10)": "30.75",
        "PPS with replacement": "43.85",
        "PPS, (3) with (27)": "30.30",
        "Slope of (17)": "0.075",
        "1 + CV²": "3.11",
        "Equivalent SRS size": "23.3",
        "Efficiency": "3.39",
        "SPS, Ohlsson's (2.10)": "29.53",
    }
    assert_rounds_to(papers.knottnerus_formulas(*papers.table_1(), 9), expected)


def test_the_figures_of_table_2():
    found = papers.knottnerus_formulas(*papers.table_2(), 2)
    printed = {name: text for name, (_, text) in papers.KNOTTNERUS_PRINTS.items() if text and name in found}
    assert list(printed.values()) == ["211", "557", "556", "564", "494", "356", "-3.0"]
    assert_rounds_to(found, printed)
    assert round(papers.exact_systematic_variance(*papers.table_2(), 2)) == 563


def test_the_simulations_of_table_1():
    found = papers.knottnerus_simulation(*papers.table_1(), 9, 20_000)
    for name, expected in {
        "Systematic, simulated": 29.4,
        "Ratio estimator, simulated MSE": 108,
        "SPS, simulated": 29.7,
        "SPS, mean of (2.13)": 29.6,
    }.items():
        mean, error = found[name]
        assert abs(mean - expected) < 4 * error < 0.06 * expected, name


@pytest.mark.parametrize(("size", "n"), [([1, 3, 4, 6, 8], 2), ([2, 3, 3, 4, 5, 5.5], 4), ([1, 2], 1)])
def test_exact_joint_probabilities_match_every_order_and_start(size, n):
    probability, joint = n * np.array(size) / sum(size), np.zeros((len(size), len(size)))
    orders = np.array(list(permutations(range(len(size)))))
    for order in orders:
        edges = np.cumsum(probability[order])
        cuts = np.unique(np.append(edges.round(12) % 1, [0, 1]))
        for start, length in zip((cuts[1:] + cuts[:-1]) / 2, np.diff(cuts), strict=True):
            units = order[np.searchsorted(edges, start + np.arange(n))]
            joint[np.ix_(units, units)] += length / len(orders)
    np.testing.assert_allclose(knottnerus.exact_joint_probabilities(size, n), joint, atol=1e-10)


@given(populations, st.integers(2, 3))
def test_closed_forms_of_rho_follow_from_their_joint_probabilities(units, n):
    y, size = np.array(units).T
    share = size / size.sum()
    for equation, joint in {
        8: knottnerus.joint_probabilities(size, n, equation=5),
        9: n * (n - 1) * np.outer(share, share),
        27: knottnerus.joint_probabilities(size, n, equation=26),
    }.items():
        by_definition = knottnerus.variance(
            y, size, n, rho=knottnerus.autocorrelation_from_joint(y, size, n, joint)
        )
        rho = knottnerus.autocorrelation(y, size, n, equation=equation)
        assert knottnerus.variance(y, size, n, rho=rho) == pytest.approx(by_definition, abs=1e-9)


@given(populations, st.integers(1, 3))
def test_equation_3_is_the_horvitz_thompson_variance(units, n):
    y, size = np.array(units).T
    probability, joint = n * size / size.sum(), knottnerus.joint_probabilities(size, n)
    np.testing.assert_allclose(joint.sum(axis=1), n * probability)
    expected = (y / probability) @ (joint - np.outer(probability, probability)) @ (y / probability)
    assert knottnerus.variance(y, size, n) == pytest.approx(expected, abs=1e-8)


def hartley_rao(size, n):
    """Our (6), and (6) with its last bracket as printed."""
    share, ours = size / size.sum(), knottnerus.joint_probabilities(size, n, equation=6)
    difference = n * (n - 1) * np.outer(share, share) * (2 + 6 * share @ share) * (share**3).sum()
    return ours, ours + difference - np.diag(difference.diagonal())


def test_hartley_and_rao_is_closer_to_enumeration_with_the_bracket_mended():
    size = np.random.default_rng(1).uniform(1, 3, 16)
    exact = knottnerus.exact_joint_probabilities(size, 2)
    ours, printed = (abs(joint / exact - 1).mean() for joint in hartley_rao(size, 2))
    assert ours < printed / 3


def test_the_rows_of_hartley_and_rao_add_up_to_the_third_order_with_the_bracket_mended():
    errors = []
    for count in (50, 500):
        size = np.linspace(1, 3, count)
        errors.append([abs(j.sum(axis=1) / (4 * j.diagonal()) - 1).max() for j in hartley_rao(size, 4)])
    assert np.log10(np.divide(*errors)) == pytest.approx([3, 2], abs=0.1)


def test_hajek_approximates_a_large_conditional_poisson_sample():
    rng = np.random.default_rng(1)
    size = rng.uniform(1, 5, 600)
    y, probability = size**2 + rng.normal(size=600), 250 * size / size.sum()
    exact, independent = ghosh_vogt.joint_probabilities(probability), np.outer(probability, probability)
    hajek = knottnerus.joint_probabilities(size, 250, equation=19)
    np.testing.assert_allclose(hajek - independent, exact - independent, rtol=0.01)
    truth = (y / probability) @ (exact - independent) @ (y / probability)
    assert knottnerus.hajek_variance(y, size, 250) == pytest.approx(truth, rel=0.005)
    rho = knottnerus.autocorrelation(y, size, 250, equation=27)
    assert knottnerus.variance(y, size, 250, rho=rho) == pytest.approx(truth, rel=0.01)
    # Section 5: (10) fails where the sampling fraction is large and y / size depends on size.
    assert knottnerus.simple_variance(y, size, 250) > 1.05 * truth


def test_equal_sizes_give_simple_random_sampling():
    y, size, probability = np.array([1, 4, 2, 9, 7, 3]), np.ones(6), np.full(3, 0.5)
    samples = [y[list(s)] for s in combinations(range(6), 3)]
    truth = np.var([2 * s.sum() for s in samples])
    comparison = knottnerus.compare(y, size, 3)
    assert (comparison.pps_variance, comparison.ratio_variance) == pytest.approx((truth, truth))
    assert (comparison.efficiency, comparison.equivalent_srs_size) == pytest.approx((1, 3))
    assert np.isnan(comparison.delta)
    assert knottnerus.estimate_autocorrelation(y[:3], probability, equation=8) == pytest.approx(-1 / 5)
    assert knottnerus.estimate_autocorrelation(y[:3], probability) == pytest.approx(-1 / 6)
    assert np.mean(
        [knottnerus.estimate_variance(s, probability, equation=8) for s in samples]
    ) == pytest.approx(truth)
    assert np.mean([knottnerus.estimate_hajek_variance(s, probability) for s in samples]) == pytest.approx(
        truth
    )


@pytest.mark.parametrize("delta", [0.5, 1.5, 2])
def test_delta_and_its_rho_are_recovered_from_the_model(delta):
    size = np.repeat(np.linspace(1, 9, 20), 2)
    y = 3 * size + np.tile([1, -1], 20) * size ** (delta / 2)
    assert knottnerus.delta(y, size) == pytest.approx(delta)
    rho = knottnerus.autocorrelation(y, size, 4, equation=9)
    assert knottnerus.model_autocorrelation(size, delta) == pytest.approx(rho)
    assert (knottnerus.compare(y, size, 4).efficiency > 1) == (delta > 1)


def test_estimates_from_samples_average_to_the_population_figures():
    rng, count, n, replicates = np.random.default_rng(1), 300, 40, 600
    size = rng.uniform(1, 9, count)
    y = 3 * size + rng.normal(size=count) * size**0.8
    rows = []
    for _ in range(replicates):
        sample = randomized_systematic(size, n, rng=rng)
        values, sizes, probability = y[sample.units], size[sample.units], sample.inclusion_probability
        responds = rng.random(n) < 0.8
        planned = knottnerus.estimate_comparison(
            values[responds],
            sizes[responds],
            probability[responds],
            70,
            total_size=size.sum(),
            unit_count=count,
        )
        rows.append(
            [
                knottnerus.estimate_variance(values, probability),
                knottnerus.estimate_variance(values, probability, equation=8),
                knottnerus.estimate_hajek_variance(values, probability),
                (size.sum() * knottnerus.stratum_deviations(values, sizes, probability, [0] * n, 1)[0]) ** 2,
                planned.pps_variance,
                planned.ratio_variance,
                planned.delta,
            ]
        )
    future = knottnerus.compare(y, size, 70, equation=9)
    expected = [knottnerus.variance(y, size, n)] * 3 + [knottnerus.variance(y, size, 1)]
    expected = np.array([*expected, future.pps_variance, future.ratio_variance, future.delta])
    # The sample's regression (17) leans on the larger units, so it differs a little from the population's.
    allowed = 4 * np.std(rows, axis=0) / replicates**0.5 + expected * ([0.01] * 6 + [0.1])
    np.testing.assert_array_less(abs(np.mean(rows, axis=0) - expected), allowed)


def test_stratum_deviations_by_hand():
    # In stratum 2, y / size is 1 and 3, so s² = 2; the shares are 0.1 and 0.3, so ρ = -0.2.
    found = knottnerus.stratum_deviations([1, 5, 9], [1, 1, 3], [0.2, 0.5, 0.6], [2, 0, 2], 4)
    np.testing.assert_allclose(found, [np.nan, np.nan, (2 / 1.2) ** 0.5, np.nan])
    assert np.isnan(knottnerus.stratum_deviations([], [], [], [], 2)).tolist() == [True, True]


@pytest.mark.parametrize("weights", [None, [0.5, 0.1, 0.4]])
def test_no_allocation_beats_the_optimal_one(weights):
    deviations = np.array([2, 15, 3])
    squares = (deviations * np.array(weights or 1)) ** 2
    splits = np.array([(a, b - a, 40 - b) for a, b in combinations(range(1, 40), 2)])
    best = splits[(squares / splits).sum(axis=1).argmin()]
    assert knottnerus.optimal_allocation(deviations, 40, weights=weights).round().tolist() == best.tolist()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: knottnerus.joint_probabilities([1, 1, 1], 2, equation=7), "one of 5, 6, 19, 26"),
        (lambda: knottnerus.joint_probabilities([1, 1, 2], 2), "less than half"),
        (lambda: knottnerus.joint_probabilities([1, 1, 1], 3, equation=19), "census"),
        (lambda: knottnerus.exact_joint_probabilities(np.ones(21), 2), "too many"),
        (lambda: knottnerus.variance([1, 2, 3], [1, 1, 8], 2), "take-all units aside"),
        (lambda: knottnerus.variance([1, 2, 3], [1, 1, 1], 3, rho=-0.6), "no design of 3"),
        (lambda: knottnerus.variance([1, 2, 3], [1, 1, 1], 2, rho=np.nan), "ρ is nan"),
        (lambda: knottnerus.autocorrelation_from_joint([1, 2], [1, 1], 1, [[1]]), "joint has shape"),
        (lambda: knottnerus.ratio_variance([1, 2], [1, 1], 3), "there are 2 units"),
        (lambda: knottnerus.estimate_variance([1, 9], [0.99, 0.99], equation=9.5), "one of 8, 9"),
        (lambda: knottnerus.estimate_variance([9, -9, 0, 0], [0.99, 0.99, 0.1, 0.1], equation=8), "negative"),
        (
            lambda: knottnerus.estimate_comparison([1, 2], [3, 4], [1, 1], 1, total_size=5, unit_count=9),
            "alone",
        ),
        (
            lambda: knottnerus.estimate_comparison([1, 2], [3, 4], [1, 1], 3, total_size=9, unit_count=9),
            "aside",
        ),
        (lambda: knottnerus.optimal_allocation([1, np.nan], 9), r"deviations\[1\] is nan"),
        (lambda: knottnerus.optimal_allocation([1, 0], 9, weights=[0, 1]), "no stratum"),
        (lambda: knottnerus.stratum_deviations([1], [1], [0.5], [2], 2), r"strata\[0\] is 2"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(DesignError, match=message):
        call()
