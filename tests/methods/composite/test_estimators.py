from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.populations import last_panel
from occasio.methods.composite.estimators import fit_composite
from occasio.methods.composite.weights import _solve_each
from occasio.methods.estimation.estimator import Estimator, Responses, observe
from occasio.methods.estimation.level_terms import level_of
from occasio.methods.estimation.spans import Span
from occasio.methods.estimation.statistics import statistics_of
from occasio.methods.fieldwork.patterns import estimate_persistence, pattern_of, pattern_probabilities
from occasio.methods.planning.simulation import Period, play
from occasio.methods.rotation.occasion import Rotation
from occasio.methods.selection.design import make_design
from occasio.methods.series import STATISTICS


def changing_population(rng, occasions=4, units=300, strata=4, n=15):
    """Periods with births, deaths, returns and changes of size and stratum, and values by key."""
    size, stratum, level = (
        rng.lognormal(0, 1.2, units),
        np.arange(units) % strata,
        rng.lognormal(0, 0.4, units),
    )
    periods, values = [], np.full((units, occasions), np.nan)
    for t in range(occasions):
        key = np.flatnonzero(rng.random(units) < 0.93)
        size = size * rng.lognormal(0, 0.1, units)
        stratum = np.where(rng.random(units) < 0.03, rng.integers(strata, size=units), stratum)
        values[key, t] = (size * level * rng.lognormal(0, 0.1, units))[key]
        periods.append(Period(key, make_design(size[key], n, strata=stratum[key]), values[key, t]))
    return periods, values


def fitted(panel, values, correlation):
    fit = fit_composite(panel, observe(panel, Responses(values[panel.key])), correlation=correlation)
    totals = fit.totals(np.zeros(panel.size.shape, dtype=int), 1)
    return {name: statistics_of(each, has_previous=panel.has_previous) for name, each in totals.items()}


@pytest.mark.parametrize("method", ["sps", "poisson"])
def test_without_correlation_the_estimator_is_ohlssons(method):
    rng = np.random.default_rng(1)
    periods, values = changing_population(rng)
    occasions = play(periods, Rotation(method), rng)
    design, sample, y = periods[-1].design, occasions[-1].sample, periods[-1].values
    total, variance = y[design.take_all].sum(), 0
    assert design.take_all.any()
    for stratum, n in enumerate(design.take_some_n):
        units = sample.units[(design.strata[sample.units] == stratum) & ~sample.take_all]
        p, m = (
            design.size[units] / design.size[(design.strata == stratum) & ~design.take_all].sum(),
            len(units),
        )
        estimate = (y[units] / p).sum() / m  # (2.9), and (2.6) where m differs from n
        total += estimate
        variance += ((1 - n * p) * (y[units] / p - estimate) ** 2).sum() / (n * (m - 1))  # (2.13) and (2.12)
    for found in fitted(last_panel(occasions), values, 0.0).values():
        assert found["level"].estimate[0] == pytest.approx(total, rel=1e-12)
        assert found["level"].standard_error[0] ** 2 == pytest.approx(variance, rel=1e-10)


@pytest.mark.parametrize("correlation", [0.3, 0.9])
def test_two_occasions_on_a_fixed_frame_give_the_classical_composite(correlation):
    rng, n, matched_n = np.random.default_rng(2), 20, 15
    size = rng.uniform(1, 3, 400)
    values = size[:, None] * (rng.lognormal(0, 0.3, (400, 1)) + rng.normal(0, 0.1, (400, 2)))
    design = make_design(size, n)
    # PRNs that put 5 units in the first window alone, 15 in both and 5 in the second alone.
    place = np.concatenate([[0.1] * 5, [0.6] * 15, [1.1] * 5, [4.0] * 375])
    periods = [Period(np.arange(400), design, values[:, t]) for t in range(2)]
    occasions = play(periods, Rotation(rate=0.25), rng, prn=place * design.probability)
    assert occasions[1].matched.sum() == matched_n
    z = values / (size / size.sum())[:, None]
    first, matched, unmatched = slice(0, 20), slice(5, 20), slice(20, 25)
    regression = z[matched, 1].mean() + correlation * (z[first, 0].mean() - z[matched, 0].mean())
    matched_variance = (1 - correlation**2) / matched_n + correlation**2 / n
    q = matched_variance / (matched_variance + 1 / (n - matched_n))
    classical = q * z[unmatched, 1].mean() + (1 - q) * regression
    found = fitted(last_panel(occasions), values, correlation)
    assert found["composite"]["level"].estimate[0] == pytest.approx(classical, rel=1e-12)


def test_pattern_probabilities_match_a_walk_round_the_circle():
    rng, draws = np.random.default_rng(3), 200_000
    offset, probability = np.array([[0.9, 0.95, 0.3, 0.5]]), np.array([[0.3, 0.5, 0.0, 1.0]])
    rate = np.array([[0.8, 0.6, 1.0, 0.9]])
    sampled = (rng.random((draws, 1)) - offset) % 1 < probability
    luck = np.where(rng.random((draws, 1)) < 0.4, rng.random((draws, 1)), rng.random((draws, 4)))
    seen = sampled & (luck < rate)
    expected = pattern_probabilities(offset, probability, rate, 0.4)[0]
    share = np.bincount(pattern_of(seen), minlength=16) / draws
    assert (np.abs(share - expected) <= 4 * np.sqrt(expected * (1 - expected) / draws)).all()
    # About 50,000 pairs, and a gap of 0.12 between the two joint rates: a standard error of 0.02.
    assert estimate_persistence(sampled, seen, np.broadcast_to(rate, seen.shape)) == pytest.approx(
        0.4, abs=0.08
    )


@given(
    seed=st.integers(0, 2**32),
    kind=st.sampled_from(["total", "index"]),
    domain_count=st.sampled_from([3, 40]),
)
def test_a_domain_is_the_variable_times_membership(seed, kind, domain_count):
    rng = np.random.default_rng(seed)
    periods, values = changing_population(rng, occasions=3, units=150)
    panel = last_panel(play(periods, Rotation(), rng))
    domains = np.where(rng.random(panel.size.shape) < 0.1, 0, panel.key[:, None] % domain_count)
    missing = (rng.random(panel.size.shape) < 0.1) & ~panel.take_all
    responses = Responses(np.where(missing, np.nan, values[panel.key]), is_index=kind == "index")
    observed, everyone = observe(panel, responses), np.zeros_like(domains)
    fit = fit_composite(panel, observed, correlation=0.7)
    by_domain, whole = fit.totals(domains, domain_count, asked=True), fit.totals(everyone, 1)
    masked = replace(observed, values=observed.values * (domains == 1)[:, :, None])
    alone = fit_composite(panel, masked, correlation=0.7).totals(everyone, 1)
    for name, totals in by_domain.items():
        np.testing.assert_allclose(totals.estimate.sum(axis=0), whole[name].estimate[0], rtol=1e-10)
        for field in ("estimate", "covariance", "joint_covariance"):
            np.testing.assert_allclose(
                getattr(totals, field)[1], getattr(alone[name], field)[0], rtol=1e-7, atol=1e-7
            )


@pytest.mark.parametrize("occasions", [1, 2, 5, 8])
def test_the_units_equations_are_solved_as_lapack_solves_them(occasions):
    rng = np.random.default_rng(occasions)
    apart = np.abs(np.subtract.outer(range(occasions), range(occasions)))
    # A unit's chances on two occasions can differ by many orders of magnitude.
    scale = 10.0 ** rng.uniform(-4, 0, (200, occasions, 1))
    matrices = np.linalg.inv(rng.uniform(0, 0.995, (200, 1, 1)) ** apart) * scale * scale.mT
    sides = rng.normal(size=matrices.shape)
    solved = _solve_each(*(np.moveaxis(each, 0, -1).copy() for each in (matrices, sides)))
    np.testing.assert_allclose(np.moveaxis(solved, -1, 0), np.linalg.solve(matrices, sides), rtol=1e-7)


def test_empty_domains_change_no_figure_however_the_ratios_are_held():
    rng = np.random.default_rng(6)
    periods, values = changing_population(rng, occasions=5)
    occasions = play(periods, Rotation(), rng)
    panels = [last_panel(occasions[:last]) for last in (5, 1)]
    estimators = [Estimator(p, Responses(values[p.key, : len(p.occasions)])) for p in panels]
    codes = [np.broadcast_to(p.key[:, None] % 3, p.size.shape) for p in panels]

    def figures(count):
        levels = [level_of(e, "composite", c, count) for e, c in zip(estimators, codes, strict=True)]
        found = estimators[0].estimate(codes[0], count)["composite"].values()
        spanning = Span(levels).statistic(STATISTICS["quarter_total"], np.ones((2, count)))
        linear = [each.fit.linear for each in estimators]
        residuals = [
            each.residuals("composite", each.members(own, count, False)[-1:])[0][0]
            for each, own in zip(linear, codes, strict=True)
        ]
        in_full = tuple(isinstance(each.ratios, np.ndarray) for each in residuals)
        return in_full, [(each.estimate[:3], each.standard_error[:3]) for each in (*found, spanning)]

    ways = dict(map(figures, (3, 35, 2000)))
    assert list(ways) == [(True, True), (True, False), (False, False)]
    for each in ways.values():
        np.testing.assert_allclose(each, ways[True, True], rtol=1e-9)


def test_a_census_gives_the_truth_with_no_error():
    rng = np.random.default_rng(4)
    periods, values = changing_population(rng, units=40, n=40)
    panel = last_panel(play(periods, Rotation(), rng))
    previous, current = np.nansum(values[:, -2:], axis=0)
    for found in Estimator(panel, Responses(values[panel.key])).estimate().values():
        truths = {
            "level": current,
            "change": current - previous,
            "percent_change": 100 * (current / previous - 1),
        }
        for statistic, truth in truths.items():
            assert found[statistic].estimate[0] == pytest.approx(truth, rel=1e-10)
            assert found[statistic].standard_error[0] == 0


@pytest.mark.parametrize("rate", [0, 0.25, 1])
def test_ratios_and_percent_changes_have_honest_errors_at_any_rate(rate):
    rng, replicates = np.random.default_rng(5), 250
    periods, values = changing_population(rng, occasions=3, units=1500, n=30)
    other = values * rng.lognormal(0, 0.3, (1500, 1)) * rng.lognormal(0, 0.1, values.shape)
    previous, current = np.nansum(values[:, -2:], axis=0) / np.nansum(other[:, -2:], axis=0)
    truths, rows = {"level": current, "percent_change": 100 * (current / previous - 1)}, []
    for _ in range(replicates):
        panel = last_panel(play(periods, Rotation(rate=rate), rng))
        found = Estimator(panel, Responses(values[panel.key], other[panel.key])).estimate()["composite"]
        rows.append(
            [(found[s].estimate[0] - truth, found[s].standard_error[0]) for s, truth in truths.items()]
        )
    for error, standard_error in np.transpose(rows, (1, 2, 0)):
        assert abs(error.mean()) < 4 * error.std() / np.sqrt(replicates)
        gap = standard_error**2 - error**2
        assert abs(gap.mean()) < 4 * gap.std() / np.sqrt(replicates)
