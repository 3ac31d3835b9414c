from itertools import product

import numpy as np
import pytest

from occasio.methods.prices.restarts import Moments


def test_the_moments_are_the_mean_over_every_way_that_the_sum_could_restart():
    rng = np.random.default_rng(1)
    terms, goes_on = rng.normal(size=6), np.r_[1, rng.uniform(0.2, 1, 5)]
    moments = [Moments.without_restarts(np.zeros(1))]
    for term, survival in zip(terms, goes_on.cumprod(), strict=True):
        moments.append(moments[-1].plus(term, survival))

    expected = np.zeros((6, 6))
    for restarts in product((0, 1), repeat=5):
        chance, row = np.where(restarts, 1 - goes_on[1:], goes_on[1:]).prod(), np.cumsum([0, *restarts])
        sums = np.array([np.bincount(row[: t + 1], terms[: t + 1], 6) for t in range(6)])
        expected += chance * sums @ sums.T

    for s, t in zip(*np.triu_indices(6), strict=True):
        earlier, later = moments[s + 1], moments[t + 1]
        assert (earlier.rest + earlier.early * later.late).item() == pytest.approx(expected[s, t])
