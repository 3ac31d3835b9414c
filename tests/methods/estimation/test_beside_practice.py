"""The usual practice that Occasio is measured against, and a short `python -m benchmarks.beside_practice`."""

import numpy as np
import pytest

from benchmarks import beside_practice
from benchmarks.usual_practice import Practice
from tests.monte_carlo import within


def practice_on(rng, periods):
    size = np.tile(rng.lognormal(2, 1.3, (3000, 1)), periods)
    stratum = np.tile(np.arange(3000)[:, None] % 2, periods)
    return Practice.planned(size, stratum, np.array([120, 80]), 1 / 24), size


def test_the_practice_has_the_sample_size_and_the_rate_that_it_is_given():
    rng = np.random.default_rng(1)
    practice, _ = practice_on(rng, 2)
    replaced = []
    for _ in range(100):
        prn = rng.random(3000)
        (before, weight), (now, _) = (practice.sample(prn, t) for t in (0, 1))
        assert len(before) == len(now) == 200
        replaced.append(1 - np.isin(before[weight > 1], now).mean())
    assert np.mean(replaced) == pytest.approx(1 / 24, abs=3 * np.std(replaced) / 10)


def test_the_practice_is_exact_for_values_in_proportion_to_size_whoever_refuses():
    rng = np.random.default_rng(2)
    practice, size = practice_on(rng, 3)
    values = size * [2, 3, 5] * (1 + practice.stratum)
    terms = practice.terms(values, rng.random(3000), rng.random(size.shape) < 0.3)
    assert terms.sum(axis=0) == pytest.approx(values.sum(axis=0))


@pytest.mark.slow
@pytest.mark.usefixtures("data_folder")
@pytest.mark.parametrize("panel", ["flights", "late", "texas"])
def test_what_init_writes_is_as_precise_as_the_practice_and_far_more_so_in_domains(panel):
    trial = beside_practice.Trial(beside_practice.PANELS[panel])
    own, usual = beside_practice.compare(trial, 90)
    for domains, limits in (([0], (1.1, 1.1)), (trial.large, (0.35, 0.7))):
        for *figure, most in zip(*beside_practice.mse_ratios(own, usual, domains), limits, strict=True):
            assert within(figure, 0, most)
    for covered in np.ravel(beside_practice.coverage(own)):
        assert within((covered, np.sqrt(0.92 * 0.08 / len(own))), 0.92, 1)
