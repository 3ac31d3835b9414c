"""Stored draws replay only for as long as the fast sort gives exactly the plain one's order."""

import numpy as np
import pytest

from occasio.methods.arrays import order_in_groups


@pytest.mark.parametrize("length", [0, 1, 5000])
@pytest.mark.parametrize("highest_code", [0, 255, 256, 65_535, 65_536])
def test_the_order_in_groups_is_lexsorts_with_ties_and_at_every_width_of_code(length, highest_code):
    rng = np.random.default_rng(length + highest_code)
    groups = rng.choice([0, highest_code // 2, highest_code], length)
    tied = rng.choice([-np.inf, -2.5, -0.0, 0.0, 1.0, np.inf, np.nan], length)
    values = np.where(rng.random(length) < 0.5, tied, rng.lognormal(0, 3, length))
    assert np.array_equal(order_in_groups(groups, values), np.lexsort((values, groups)))
