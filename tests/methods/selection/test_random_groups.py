from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from occasio.methods.arrays import DesignError
from occasio.methods.selection.random_groups import rao_hartley_cochran, variance_multiplier

SIZE = np.array([1.0, 2, 3, 4, 5])


def every_sample():
    """Each outcome for five units in groups of three and two: units, their groups' sizes, and its chance."""
    for small in combinations(range(5), 2):
        large = [unit for unit in range(5) if unit not in small]
        totals = np.array([SIZE[list(small)].sum(), SIZE[large].sum()])
        for one in small:
            for other in large:
                yield [one, other], totals, (SIZE[[one, other]] / totals).prod() / 10


def test_pairs_are_drawn_as_often_as_enumeration_says():
    count = 40_000
    sample = rao_hartley_cochran(np.tile(SIZE, count), 2, strata=np.repeat(np.arange(count), 5), rng=1)
    found = Counter(map(tuple, (sample.units % 5).reshape(-1, 2).tolist()))
    expected = Counter()
    for units, _, chance in every_sample():
        expected[tuple(sorted(units))] += chance
    for pair, chance in expected.items():
        assert found[pair] / count == pytest.approx(chance, abs=4 * np.sqrt(chance / count))


def test_the_variance_estimate_is_unbiased_for_uneven_groups():
    y, multiplier = np.array([3.0, 1, 8, 2, 9]), variance_multiplier(np.array([5]), np.array([2]))[0]
    variance = mean_estimate = 0
    for units, totals, chance in every_sample():
        share, z = totals / SIZE.sum(), y[units] * SIZE.sum() / SIZE[units]
        variance += chance * (share @ z - y.sum()) ** 2
        mean_estimate += chance * multiplier * share @ (z - share @ z) ** 2
    assert mean_estimate == pytest.approx(variance)


def test_groups_differ_by_at_most_one_unit():
    assert sorted(rao_hartley_cochran(np.ones(11), 4, rng=1).weight) == [2, 3, 3, 3]


@given(st.lists(st.floats(1, 100), min_size=6, max_size=40), st.integers(2, 8), st.integers(0, 99))
def test_each_stratum_gets_its_units_and_their_weights_return_its_size(size, n, seed):
    size, strata = np.array(size), np.arange(len(size)) % 3
    sample = rao_hartley_cochran(size, n, strata=strata, rng=seed)
    codes = strata[sample.units]
    assert np.array_equal(np.bincount(codes), np.minimum(n, np.bincount(strata)))
    assert np.bincount(codes, sample.weight * size[sample.units]) == pytest.approx(np.bincount(strata, size))
    assert (sample.weight[sample.take_all] == 1).all()


def test_a_size_of_zero_is_refused():
    with pytest.raises(DesignError, match=r"size\[1\] is 0"):
        rao_hartley_cochran([1, 0, 2], 1)
