import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from occasio.methods.knottnerus import exact_joint_probabilities
from occasio.methods.selection.design import make_design
from occasio.methods.selection.systematic import randomized_systematic, select_systematic


class Constant:
    """Uniform numbers that all have one value, to reach the ends of the interval."""

    bit_generator = None

    def __init__(self, value):
        self.value = value

    def random(self, count):
        return np.full(count, self.value)


EDGES = [Constant(0.0), Constant(np.nextafter(1, 0))]


@pytest.mark.parametrize("count", [77, 154])
def test_equal_sizes_always_give_ten_units(count):
    design = make_design(np.ones(count), 10)
    for rng in [*EDGES, *map(np.random.default_rng, range(200))]:
        assert len(set(select_systematic(design, rng))) == 10


@given(st.lists(st.lists(st.floats(1e-3, 1e3), min_size=3, max_size=12), min_size=1, max_size=5), st.data())
def test_every_stratum_gets_its_size_in_distinct_take_some_units(groups, data):
    n = [data.draw(st.integers(1, len(group) - 1)) for group in groups]
    strata = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    design = make_design(np.concatenate(groups), n, strata=strata, take_all_probability=1)
    for rng in [*EDGES, np.random.default_rng(1)]:
        units = select_systematic(design, rng)
        assert len(set(units)) == len(units)
        assert not design.take_all[units].any()
        assert np.bincount(strata[units], minlength=len(n)).tolist() == design.take_some_n.tolist()


def test_pairs_are_drawn_with_their_exact_probabilities():
    size, replicates = np.array([1, 3, 4, 6, 8, 2, 2.5]), 40_000
    strata = np.repeat(np.arange(replicates), len(size))
    drawn = np.zeros(len(strata))
    drawn[randomized_systematic(np.tile(size, replicates), 3, strata=strata, rng=1).units] = 1
    drawn, exact = drawn.reshape(replicates, -1), exact_joint_probabilities(size, 3)
    assert (abs(drawn.T @ drawn / replicates - exact) <= 4 * np.sqrt(exact * (1 - exact) / replicates)).all()
    # Strata are independent.
    assert abs(np.corrcoef(drawn[1:, 3], drawn[:-1, 3])[0, 1]) < 4 / replicates**0.5


def test_take_all_units_join_the_sample_and_a_seed_repeats_it():
    options = {"strata": [1, 0, 1, 0, 1, 0], "force": [1, 0, 0, 0, 0, 0], "rng": 3}
    sample = randomized_systematic([1, 1, 1, 1, 1, 50], 2, **options)
    assert sample.units[sample.take_all].tolist() == [0, 5]
    assert sample.weight.tolist() == [1, 2, 2, 1]
    assert sample.units.tolist() == randomized_systematic([1, 1, 1, 1, 1, 50], 2, **options).units.tolist()


def test_a_census_has_nothing_to_draw():
    assert randomized_systematic([1, 2], 2, force=[1, 1]).units.tolist() == [0, 1]
