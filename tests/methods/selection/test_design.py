import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from occasio.methods import DesignError
from occasio.methods.fieldwork.influence import extreme_weights
from occasio.methods.selection.allocation import Allocation, allocate, apportion, smallest_sizes
from occasio.methods.selection.design import Planner, make_design


def test_rounding_does_not_keep_a_unit_from_being_take_all():
    design = make_design([0.1, 0.1, 0.1], 3, take_all_probability=1)
    assert design.probability.tolist() == [1, 1, 1]
    assert make_design([0.3, 0.1, 0.1, 0.1], 2, take_all_probability=1).take_all.tolist() == [1, 0, 0, 0]


def test_units_are_taken_one_at_a_time_with_ties_by_position():
    design = make_design([1, 2, 2, 2, 3], 3, take_all_probability=0.5)
    assert design.probability == pytest.approx([0.2, 1, 0.4, 0.4, 1])


def test_the_search_stops_at_the_first_unit_under_the_threshold():
    size = [1, 2, 3, 4, 5, 6, 7, 8, 9.5, 10, 20, 20, 30]
    assert np.flatnonzero(make_design(size, 8, take_all_probability=0.85).take_all).tolist() == [
        9,
        10,
        11,
        12,
    ]


def test_the_rest_share_what_is_left():
    assert make_design([10, 20, 100], 2).probability == pytest.approx([1 / 3, 2 / 3, 1])


def test_a_size_that_leaves_units_no_chance_is_refused():
    with pytest.raises(DesignError, match=r"3 unit\(s\) could never be selected"):
        make_design([1, 2, 3, 100], 1, take_all_size=50)


def test_a_size_above_the_count_is_a_census_with_a_shortfall():
    design = make_design([1, 2, 3, 1, 1, 1], [5, 2], strata=[0, 0, 0, 1, 1, 1])
    assert design.take_all.tolist() == [1, 1, 1, 0, 0, 0]
    assert design.shortfall.tolist() == [2, 0]


def test_forced_units_use_up_the_sample():
    assert make_design([1, 1, 2, 1], 2, force=[1, 0, 0, 0]).probability == pytest.approx(
        [1, 1 / 4, 1 / 2, 1 / 4]
    )


def test_a_giant_does_not_blur_the_small_units():
    assert make_design([1e18, 1, 3], 2).probability.tolist() == [1, 0.25, 0.75]


def test_tiny_sizes_are_counted():
    design = make_design([1e-3, *[1] * 9, *[1] * 10], 2, strata=[0] * 10 + [1] * 10)
    assert extreme_weights(design).tolist() == [1, 0]


def two_strata(first, second):
    return Planner(np.array([*first, *second], dtype=float), np.repeat([0, 1], [len(first), len(second)]))


def test_a_small_stratum_gets_two_units():
    assert allocate(two_strata([2] * 100, [0.02] * 100), Allocation(6)).tolist() == [4, 2]


def test_each_rule_follows_its_weights():
    planner = two_strata([9] * 100, [1] * 100)
    assert allocate(planner, Allocation(40)).tolist() == [36, 4]
    assert allocate(planner, Allocation(40, "power", 0.5)).tolist() == [30, 10]
    assert allocate(planner, Allocation(40, "neyman", deviation=np.array([1.0, 9.0]))).tolist() == [20, 20]


def test_neyman_counts_a_giant_as_one_unit():
    planner = two_strata([1e6] + [1] * 100, [1] * 100)
    assert allocate(planner, Allocation(21, "neyman", deviation=np.ones(2))).tolist() == [11, 10]


def test_too_small_a_total_is_refused_with_the_least_that_works():
    with pytest.raises(DesignError, match="Raise the sample size to 5 or more"):
        allocate(two_strata([100, 1, 1, 1], [1] * 5), Allocation(4))


def test_apportionment_equals_handing_out_one_unit_at_a_time():
    rng = np.random.default_rng(3)
    for _ in range(100):
        weights, lower = rng.lognormal(0, 2, 6), rng.integers(0, 3, 6)
        upper = lower + rng.integers(0, 20, 6)
        total, n = rng.integers(lower.sum(), upper.sum() + 1), lower.copy()
        while n.sum() < total:
            n[np.argmax(np.where(n < upper, weights / (n + 0.5), -1))] += 1
        assert apportion(weights, total, lower, upper).tolist() == n.tolist()


@given(seed=st.integers(0, 2**32), extra=st.integers(0, 60), rule=st.sampled_from(["proportional", "power"]))
def test_an_allocation_sums_exactly_and_leaves_no_stratum_thin(seed, extra, rule):
    rng = np.random.default_rng(seed)
    strata = np.repeat(np.arange(6), rng.integers(1, 40, size=6))
    planner = Planner(rng.lognormal(0, 1.5, len(strata)), strata, force=rng.random(len(strata)) < 0.03)
    total = int(smallest_sizes(planner).sum()) + extra
    design = planner.design(allocate(planner, Allocation(total, rule)))
    assert design.probability.sum() == pytest.approx(min(total, len(strata)))
    assert design.probability.min() > 0
    assert ((design.take_some_n >= 2) | (design.take_all_count == design.unit_count)).all()
    assert not design.shortfall.any()
