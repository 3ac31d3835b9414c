import numpy as np
import pytest

from benchmarks.two_phase import against_formula, generated
from occasio.methods.arrays import DesignError
from occasio.methods.two_phase.schemes import PAIRED
from occasio.methods.two_phase.theory import Population, re1, re2

FRACTIONS = (0.05, 0.10, 0.15, 0.20, 0.25, 0.30)
SET_A, SET_B = (0.6404, 0.1868), (0.7635, 0.3811)


@pytest.mark.parametrize(
    ("efficiency", "parameters", "printed"),
    [
        (re1, SET_A, (130.09, 131.22, 132.43, 133.75, 135.18, 136.73)),
        (re2, SET_A, (124.30, 125.21, 126.19, 127.25, 128.41, 129.66)),
        (re1, SET_B, (104.49, 104.64, 104.80, 104.97, 105.15, 105.34)),
        (re2, SET_B, (101.82, 101.88, 101.94, 102.01, 102.08, 102.16)),
    ],
)
def test_tables_1_and_2_of_prasad_and_graham(efficiency, parameters, printed):
    assert [100 * efficiency(*parameters, f) for f in FRACTIONS] == pytest.approx(printed, abs=0.01)


@pytest.mark.parametrize("scheme", PAIRED)
def test_simulation_matches_the_matched_variance_and_its_estimator(scheme):
    for ratio, error in against_formula(scheme, 8000):
        assert ratio == pytest.approx(1, abs=4 * error)


@pytest.mark.parametrize("scheme", PAIRED)
def test_the_optimum_is_the_least_of_a_search(scheme):
    population = Population(*generated())
    grid = np.linspace(0.01, 11.99, 600)
    variances = [population.composite_variance(scheme, 12, m) for m in grid]
    best = population.optimum(scheme, 12)
    assert best.matching_fraction == pytest.approx(grid[np.argmin(variances)] / 12, abs=0.002)
    assert best.variance == pytest.approx(min(variances), rel=1e-5)
    assert best.q == pytest.approx(population.optimal_q(scheme, 12, 12 * best.matching_fraction))


def test_re2_is_a_ratio_of_least_variances():
    population = Population(*generated())
    kulldorff, steered = (population.optimum(s, 12).variance for s in ("chotai-kulldorff", "prasad-graham"))
    assert re2(population.delta, population.h, 12 / 48) == pytest.approx(kulldorff / steered)


def test_a_fresh_sample_is_best_where_the_past_says_nothing():
    size, previous, current = generated()
    population = Population(size, previous[::-1], current)
    best = population.optimum("prasad-graham", 12)
    assert (best.matching_fraction, best.q) == (0, 1)
    assert all(best.variance < population.composite_variance("prasad-graham", 12, m) for m in range(1, 12))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Population([1, 2], [0, 1], [1, 1]).h, "not positive"),
        (lambda: Population([1, 2], [1, np.nan], [1, 1]), "incomplete"),
        (lambda: Population([1, 2], [1, 2], [2, 4]).delta, "no variance"),
        (lambda: Population(*generated()).optimum("prn", 12), "no two-phase scheme"),
        (lambda: Population(*generated()).matched_variance("chotai", 12, 13), "m is 13"),
        (lambda: Population(*generated()).optimum("chotai", 49), "49 draws"),
        (lambda: re1(1.2, 0.5, 0.1), "delta is 1.2"),
    ],
)
def test_senseless_arguments_are_refused(call, message):
    with pytest.raises(DesignError, match=message):
        call()
