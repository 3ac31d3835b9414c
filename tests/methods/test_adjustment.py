import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import null_space

from occasio.methods.adjustment.benchmarking import denton
from occasio.methods.adjustment.births import Renewal, link_factors


def years_of_quarters(years, quarters):
    return np.kron(np.eye(quarters // 4), np.ones(4))[:years]


def test_denton_gives_the_example_of_the_imf_manual():
    levels = np.array([98.2, 100.8, 102.2, 100.8, 99.0, 101.6, 102.7, 101.5, 100.5, 103.0, 103.5, 101.5])
    printed = [969.8, 998.4, 1018.3, 1013.4, 1007.2, 1042.9, 1060.3, 1051.0, 1040.6, 1066.5, 1071.7, 1051.0]
    assert denton(levels, years_of_quarters(2, 12), np.array([4000, 4161.4])) == pytest.approx(
        printed, abs=0.06
    )


@pytest.mark.parametrize(("file", "tolerance"), [("denton_imf.csv", 0.06), ("denton_1971.csv", 1e-5)])
def test_denton_gives_the_worked_examples(data_folder, file, tolerance):
    table = pl.read_csv(data_folder / file)
    levels, totals = table["indicator"].to_numpy(), table["annual_total"][::4].drop_nulls().to_numpy()
    found = denton(levels, years_of_quarters(len(totals), len(levels)), totals)
    assert found == pytest.approx(table["denton"].to_numpy(), abs=tolerance)


@given(st.integers(0, 2**32), st.integers(1, 6), st.sampled_from([1e-6, 1, 1e12]))
def test_denton_meets_the_benchmarks_and_no_other_ratios_that_do_are_smoother(seed, years, unit):
    rng = np.random.default_rng(seed)
    levels = unit * rng.lognormal(0, 1.5, 4 * years + 4)
    weights = years_of_quarters(years, len(levels))
    benchmarks = weights @ levels * rng.uniform(0.8, 1.2, years)
    ratios = denton(levels, weights, benchmarks) / levels
    assert weights @ (ratios * levels) == pytest.approx(benchmarks, rel=1e-12)
    free_moves = null_space(weights * levels / unit)
    assert np.diff(ratios) @ np.diff(free_moves, axis=0) == pytest.approx(0, abs=1e-9)
    assert ratios[-4:] == pytest.approx(ratios[-5])


def test_a_closed_frame_has_its_own_factor_and_the_open_one_the_last():
    renewals = [Renewal(0, 4, 1.1), Renewal(4, 8, 1.2)]
    factors = link_factors(np.arange(2, 11), 0, renewals, life=4, first_rate=9)
    assert factors**4 == pytest.approx([1.1**2, 1.1**3, 1, 1.2, 1.2**2, 1.2**3, 1, 1.2, 1.2**2])


def test_a_frame_of_another_scope_and_the_first_take_what_was_expected():
    factors = link_factors(np.arange(4), 0, [Renewal(0, 2, None)], life=2, first_rate=np.log(1.03))
    assert factors == pytest.approx([1, 1.03, 1, 1.03])


def test_a_frame_that_was_topped_up_early_does_not_stand_for_a_year():
    renewals = [Renewal(0, 12, 1.01**12), Renewal(12, 14, 1.0001)]
    [factor] = link_factors(np.array([15]), 0, renewals, life=12, first_rate=0)
    assert factor == pytest.approx((1.01**12 * 1.0001) ** (1 / 14))
