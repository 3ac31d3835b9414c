import numpy as np
import pytest

from occasio.methods.selection.with_replacement import pps_with_replacement


def test_units_are_hit_and_included_as_the_multinomial_says():
    count, size = 40_000, np.array([1.0, 2, 3, 3, 3])
    # Interleaved strata of very different scales: no stratum's draw may depend on its neighbours.
    strata, scale = np.tile(np.arange(count), 5), np.tile([1e-9, 1e12], count // 2)
    sample = pps_with_replacement(np.repeat(size, count) * scale[strata], 3, strata=strata, rng=1)
    unit, p = sample.units // count, size / size.sum()
    included = 1 - (1 - p) ** 3
    assert sample.inclusion_probability == pytest.approx(included[unit])
    assert np.bincount(unit) / count == pytest.approx(included, abs=4 * np.sqrt(0.25 / count))
    hits = sample.weight * 3 * p[unit]
    assert hits == pytest.approx(np.rint(hits))
    assert np.bincount(strata[sample.units], hits) == pytest.approx(3)
    assert np.bincount(unit, hits) / count == pytest.approx(3 * p, abs=4 * np.sqrt(0.75 / count))


def test_take_all_units_count_once_and_leave_the_other_draws():
    sample = pps_with_replacement([1, 1, 1, 1, 100], 3, force=[1, 0, 0, 0, 0], rng=1)
    assert sample.units[sample.take_all].tolist() == [0, 4]
    assert sample.weight.tolist() == [1, 3, 1]


def test_a_sample_larger_than_the_stratum_is_a_census():
    sample = pps_with_replacement([1, 2, 3], 5, rng=1)
    assert sample.weight.tolist() == [1, 1, 1]
    assert sample.shortfall.tolist() == [2]
