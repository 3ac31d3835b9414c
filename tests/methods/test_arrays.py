"""Stored draws replay only for as long as the fast sort gives exactly the plain one's order."""

import numpy as np
import pytest

from occasio.methods.arrays import extremes, order_in_groups, uniforms


@pytest.mark.parametrize("length", [0, 1, 5000])
@pytest.mark.parametrize("highest_code", [0, 255, 256, 65_535, 65_536])
def test_the_order_in_groups_is_lexsorts_with_ties_and_at_every_width_of_code(length, highest_code):
    rng = np.random.default_rng(length + highest_code)
    groups = rng.choice([0, highest_code // 2, highest_code], length)
    tied = rng.choice([-np.inf, -2.5, -0.0, 0.0, 1.0, np.inf, np.nan], length)
    values = np.where(rng.random(length) < 0.5, tied, rng.lognormal(0, 3, length))
    assert np.array_equal(order_in_groups(groups, values), np.lexsort((values, groups)))


@pytest.mark.parametrize("place", [0, 32_767, 32_768, 69_999])
@pytest.mark.parametrize("odd", [-1.0, np.inf, np.nan])
def test_an_odd_value_shows_in_the_extremes_from_any_piece(place, odd):
    values = np.random.default_rng(1).random(70_000)
    values[place] = odd
    np.testing.assert_equal(extremes(values), (values.min(), values.max()))


def test_uniforms_rest_on_the_integers_that_numpy_promises():
    class Changed(np.random.Generator):
        def random(self, *arguments):
            raise AssertionError("A later NumPy may make other numbers of the same integers.")

    # What `default_rng(1).random(3)` gave for the draws that are stored.
    stored = [0.5118216247002567, 0.9504636963259353, 0.14415961271963373]
    assert uniforms(Changed(np.random.PCG64(1)), 3).tolist() == stored
