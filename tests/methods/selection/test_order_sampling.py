import numpy as np
import pysps
import pytest
from hypothesis import given
from hypothesis import strategies as st

from occasio.methods import DesignError, pareto, poisson, sequential_poisson
from occasio.methods.rotation.windows import on_circle


def plain_sps(size, n, strata, prn, threshold=0.999):
    """The algorithm as it is written down: a stratum at a time, a unit at a time, sorting everything."""
    probability, selected = np.ones(len(size)), []
    for stratum, room in enumerate(n):
        rest = sorted(np.flatnonzero(strata == stratum), key=lambda unit: -size[unit])
        while rest and (
            room >= len(rest) or room * size[rest[0]] / size[rest].sum() >= threshold * (1 - 1e-12)
        ):
            selected.append(rest.pop(0))
            room -= 1
        if rest and not room:
            return None
        probability[rest] = room * size[rest] / size[rest].sum()
        selected += sorted(rest, key=lambda unit: (prn[unit] / size[unit], unit))[:room]
    units = np.sort(selected)
    return units, probability[units]


def test_samples_and_probabilities_equal_those_of_pysps():
    rng = np.random.default_rng(1)
    counts = rng.integers(12, 300, size=400)
    strata = rng.permutation(np.repeat(np.arange(400), counts))
    size = rng.lognormal(0, rng.uniform(0.1, 2, size=400)[strata])
    n, prn = rng.integers(3, counts // 2), rng.random(len(size))
    ours = {
        1: sequential_poisson(size, n, strata=strata, prn=prn),
        -1: pareto(size, n, strata=strata, prn=prn),
    }
    assert 100 < ours[1].take_all.sum() < len(ours[1].units)
    for stratum in range(400):
        members = np.flatnonzero(strata == stratum)
        probability = pysps.InclusionProb(size[members], n[stratum])
        for shape, sample in ours.items():
            theirs = pysps.OrderSample(probability, prn[members], shape=shape)
            own = strata[sample.units] == stratum
            assert sample.units[own].tolist() == members[theirs.units].tolist()
            np.testing.assert_allclose(sample.inclusion_probability[own], 1 / theirs.weights, rtol=1e-12)


@given(
    seed=st.integers(0, 2**32),
    spread=st.sampled_from([0, 1, 3, 12]),
    threshold=st.sampled_from([0.5, 0.85, 0.999, 1]),
    ties=st.booleans(),
    crowd=st.sampled_from([0, 0.9]),
)
def test_the_sample_is_exactly_that_of_the_plain_algorithm(seed, spread, threshold, ties, crowd):
    rng = np.random.default_rng(seed)
    strata = rng.permutation(np.repeat(np.arange(4), rng.integers(1, 80, size=4)))
    size, n = rng.lognormal(0, spread, len(strata)), rng.integers(1, 30, size=4)
    # PRNs crowded near 1 leave too few units under the threshold, which forces the fallback.
    prn = rng.uniform(crowd, 1, len(size))
    if ties:
        size, prn = np.ceil(size), np.floor(prn * 20) / 20
    expected = plain_sps(size, n, strata, prn, threshold)
    if expected is None:
        with pytest.raises(DesignError, match="could never be selected"):
            sequential_poisson(size, n, strata=strata, prn=prn, take_all_probability=threshold)
        return
    sample = sequential_poisson(size, n, strata=strata, prn=prn, take_all_probability=threshold)
    assert sample.units.tolist() == expected[0].tolist()
    np.testing.assert_allclose(sample.inclusion_probability, expected[1], rtol=1e-11)


def test_many_small_strata_give_the_plain_sample():
    rng = np.random.default_rng(2)
    strata, size, prn = rng.integers(3000, size=90_000), rng.lognormal(0, 1.3, 90_000), rng.random(90_000)
    sample = sequential_poisson(size, 8, strata=strata, prn=prn)
    assert sample.units.tolist() == plain_sps(size, np.full(3000, 8), strata, prn)[0].tolist()


def test_a_larger_sample_can_drop_a_unit_once_others_become_take_all():
    size, prn = [1, 1, 1, 4, 4], [0.01, 0.02, 0.9, 0.8, 0.9]
    assert sequential_poisson(size, 2, prn=prn).units.tolist() == [0, 1]
    assert sequential_poisson(size, 3, prn=prn).units.tolist() == [0, 3, 4]


def test_poisson_takes_the_units_whose_prn_is_at_most_their_probability():
    assert poisson([1, 1, 1, 1], 2, prn=[0.5, 0.51, 0.1, 0.2]).units.tolist() == [0, 2, 3]


@pytest.mark.parametrize("method", [sequential_poisson, pareto, poisson])
def test_a_prn_at_the_very_start_of_its_window_is_drawn(method):
    u = on_circle(np.array([0.5, np.nextafter(0.5, 0), 0.2]) - 0.5)
    assert u.max() < 1
    assert method([1, 1, 1], 1, prn=u).units.tolist() == [0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 2.9}, "n is 2.9"),
        ({"n": [1, 1]}, "2 values for 1 strata"),
        ({"size": [1, np.nan, 3]}, r"size\[1\] is nan"),
        ({"size": [1, 2, np.inf]}, r"size\[2\] is inf"),
        ({"size": [-1, 0, 3]}, r"size\[0\] is -1.0 \(and 1 more\)"),
        ({"size": ["1", "2", "x"]}, "size holds something other than numbers"),
        ({"prn": [0.1, 1.5, 0.2]}, r"prn\[1\] is 1.5"),
        ({"prn": [0.1]}, "one value for each unit"),
        ({"strata": ["a", "a", "b"]}, "integer code"),
        ({"force": [0, 2, 0]}, r"force\[1\]"),
    ],
)
def test_bad_arguments_are_refused_by_name(arguments, message):
    with pytest.raises(DesignError, match=message):
        sequential_poisson(**{"size": [1, 2, 3], "n": 2, **arguments})
