from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from benchmarks.populations import coal, counties, last_panel
from benchmarks.two_phase import copies, generated, study
from occasio.methods.arrays import DesignError
from occasio.methods.estimation.estimator import Estimator, Responses
from occasio.methods.panel import line_up
from occasio.methods.planning.monte_carlo import ratio_of_means
from occasio.methods.planning.simulation import Period, play
from occasio.methods.rotation.occasion import DrawRequest, Rotation
from occasio.methods.rotation.windows import PrnWindows
from occasio.methods.scheme_table import SCHEMES
from occasio.methods.selection.conditional_poisson import yates_grundy_sen_matrix
from occasio.methods.selection.design import make_design
from occasio.methods.selection.order_sampling import sequential_poisson
from occasio.methods.two_phase.subsampling import Part

COMBINATIONS = [(name, method) for name in SCHEMES if name != "prn" for method in SCHEMES[name].methods]


def changing(seed=0, count=400, n=(20, 20, 20, 20), strata=3):
    """Generated periods with births, deaths, returns, moves, forced units, zeros and negative values."""
    rng = np.random.default_rng(seed)
    size, stratum, level = (
        rng.lognormal(0, 1, count),
        rng.integers(strata, size=count),
        rng.normal(1, 0.5, count),
    )
    for each in n:
        size = size * rng.lognormal(0, 0.2, count)
        stratum = np.where(rng.random(count) < 0.05, rng.integers(strata, size=count), stratum)
        key = np.flatnonzero((rng.random(count) < 0.9) | (np.arange(count) == 0))
        codes = np.unique(stratum[key], return_inverse=True)[1]
        values = size * (level + rng.normal(0, 0.1, count)) * (rng.random(count) < 0.95)
        yield Period(
            key, make_design(size[key], each, strata=codes, force=rng.random(len(key)) < 0.01), values[key]
        )


def drawn(periods, scheme="chotai", method="rhc", rate=0.25, seed=1):
    return play(periods, Rotation(method, scheme, rate), np.random.default_rng(seed))


def surveyed(periods, *arguments, **options):
    """The last panel, and its units' values."""
    panel = last_panel(drawn(periods, *arguments, **options))
    return panel, panel.spread([period.values for period in periods[-len(panel.occasions) :]])


def rows_of(panel, *parts, stratum):
    selections = panel.occasions[-1].selections
    return np.isin(
        panel.key, selections.key[np.isin(selections.part, parts) & (selections.stratum == stratum)]
    )


def fixed(n=12, count=3):
    size, *values = generated()
    design = make_design(np.tile(size, count), n, strata=np.repeat(np.arange(count), len(size)))
    return [Period(np.arange(count * len(size)), design, np.tile(each, count)) for each in values]


@settings(max_examples=150)
@given(
    st.sampled_from(COMBINATIONS),
    st.integers(0, 10_000),
    st.sampled_from([6, 15, 60, 200]),
    st.lists(st.integers(1, 12), min_size=1, max_size=4),
    st.sampled_from([0.01, 0.25, 0.5, 0.99]),
    st.sampled_from([0, 0, 0.3, 0.7]),
)
def test_any_survey_is_drawn_and_estimated(combination, seed, count, n, rate, nonresponse):
    try:
        periods = list(changing(seed, count, n))
    except DesignError:
        assume(False)
    panel, values = surveyed(periods, *combination, rate, seed)
    occasion, sample = panel.occasions[-1], panel.occasions[-1].sample
    assert occasion.phase == (1 if combination[0] == "independent" else 2 - len(n) % 2)
    assert occasion.design is periods[-1].design
    assert (np.diff(sample.units) > 0).all()
    assert np.isin(np.flatnonzero(occasion.design.take_all), sample.units[sample.take_all]).all()
    assert (sample.weight[sample.take_all] == 1).all()
    assert ((sample.inclusion_probability > 0) & (sample.inclusion_probability <= 1)).all()

    rng = np.random.default_rng(seed)
    values[rng.random(values.shape) < nonresponse] = np.nan
    assume((panel.sampled & ~np.isnan(values)).any(axis=0).all())
    zero = (values == 0) & (nonresponse > 0)
    estimator = Estimator(
        panel, Responses(values, out_of_scope=zero, certain=zero & (panel.key % 2 == 0)[:, None])
    )
    whole = estimator.fit.totals(np.zeros(values.shape, dtype=int), 1)
    parts = estimator.fit.totals(rng.integers(4, size=values.shape), 4)
    for name in ("direct", "composite"):
        known = slice(1 - panel.has_previous, None)
        assert np.isfinite(whole[name].estimate[0, known]).all()
        assert parts[name].estimate.sum(axis=0)[known] == pytest.approx(whole[name].estimate[0, known])
        for totals in (whole[name], parts[name]):
            joint = totals.covariance if totals.joint_covariance is None else totals.joint_covariance
            assert np.linalg.eigvalsh(joint).min() >= -1e-9 * (1 + joint.max())
    if not nonresponse and combination[1] != "poisson":
        assert whole["direct"].estimate[0, 1, 0] == pytest.approx(
            sample.weight @ periods[-1].values[sample.units]
        )


@pytest.mark.parametrize("n", [10, 20, 40])
def test_the_second_occasion_follows_the_configured_size(n):
    periods = list(changing(count=1200, n=(20, n)))
    sizes = [len(drawn(periods, "chotai", "sps", seed=seed)[1].sample.units) for seed in range(10)]
    assert np.mean(sizes) == pytest.approx(3 * n, rel=0.05)


def test_every_unit_of_a_changed_frame_has_an_expected_weight_of_one():
    periods, replicates = list(changing(3, 60, (8, 8), strata=2)), 500
    weights = np.zeros((replicates, len(periods[1].key)))
    for seed in range(replicates):
        sample = drawn(periods, "prasad-graham", "rhc", 0.5, seed)[1].sample
        weights[seed, sample.units] = sample.weight
    assert (np.abs(weights.mean(axis=0) - 1) <= 4 * weights.std(axis=0) / np.sqrt(replicates)).all()


def test_matched_units_come_from_the_base():
    base, second = drawn(fixed(), "chotai", "sps")
    assert second.matched.sum() == 3 * 9
    assert np.isin(second.sample.units[second.matched], base.sample.units).all()


def test_the_draw_does_not_depend_on_the_keys():
    periods = list(changing())
    shuffled = np.random.default_rng(0).permutation(400)
    renamed = [replace(period, key=shuffled[period.key]) for period in periods]
    for one, other in zip(drawn(periods, "prasad-graham"), drawn(renamed, "prasad-graham"), strict=True):
        assert np.array_equal(one.sample.units, other.sample.units)
        assert np.array_equal(one.sample.weight, other.sample.weight)


def test_only_the_first_occasion_follows_the_prns():
    periods, prn = fixed(count=1)[:1] * 3, np.random.default_rng(5).random(48)
    first, _, third = play(periods, Rotation("sps", "chotai", 1e-9), np.random.default_rng(1), prn=prn)
    assert np.array_equal(first.sample.units, sequential_poisson(generated()[0], 12, prn=prn).units)
    assert not np.array_equal(third.sample.units, first.sample.units)


def test_a_steered_subsample_waits_for_responses():
    periods = fixed()
    base, second = drawn(periods, "prasad-graham")
    scheme, zeros = SCHEMES["prasad-graham"], np.zeros(len(base.key))
    assert [scheme.needs_responses(base), scheme.needs_responses(second)] == [True, False]
    assert not SCHEMES["chotai"].needs_responses(base)
    request = DrawRequest(
        1, base.rotation, base.key, base.design, zeros, PrnWindows(zeros), np.random.default_rng(1), base
    )
    with pytest.raises(DesignError, match="previous occasion's responses"):
        scheme.draw(request)
    nothing_known = scheme.draw(replace(request, previous_values=np.full(36, np.nan)))
    assert nothing_known.sample.weight @ base.design.size[nothing_known.sample.units] == pytest.approx(
        base.design.size.sum()
    )


def test_a_second_occasion_needs_its_base():
    periods = fixed()
    panel = line_up(drawn(periods)[1:])
    with pytest.raises(DesignError, match="without its base"):
        Estimator(panel, Responses(panel.spread([periods[1].values])))
    panel = line_up([drawn(periods, seed=2)[0], drawn(periods)[1]])
    with pytest.raises(DesignError, match="not drawn from the previous"):
        Estimator(panel, Responses(panel.spread([period.values for period in periods])))


def test_births_without_a_respondent_are_imputed_from_the_matched_part():
    size = np.ones(60)
    periods = [Period(np.arange(n), make_design(size[:n], 12), 5 * size[:n]) for n in (40, 60)]
    panel, values = surveyed(periods)
    values[~rows_of(panel, Part.MATCHED, stratum=0), 1] = np.nan
    assert Estimator(panel, Responses(values)).estimate()["composite"]["level"].estimate == pytest.approx(300)


@pytest.mark.parametrize("method", SCHEMES["independent"].methods)
def test_each_method_has_its_own_variance_estimator(method):
    period = fixed(count=1)[0]
    panel, values = surveyed([period], "independent", method)
    sample, level = (
        panel.occasions[0].sample,
        Estimator(panel, Responses(values)).estimate()["direct"]["level"],
    )
    n, m, everyone = 12, len(sample.units), period.design.size / period.design.size.sum()
    p = everyone[sample.units]
    z, share = period.values[sample.units] / p, sample.weight * p
    squares = (z - share @ z) ** 2
    pairs = yates_grundy_sen_matrix(n * everyone, sample.units)
    expected = {
        "sps": (1 - n * p) @ squares / (n * (n - 1)),
        "pareto": (1 - n * p) @ squares / (n * (n - 1)),
        "poisson": (1 - n * p) @ squares / (n * (m - 1)),
        "conditional-poisson": (pairs * np.subtract.outer(z, z) ** 2).sum() / (2 * n**2),
        "systematic": (1 - (n - 1) * (p @ squares) / squares.sum()) * z.var(ddof=1) / n,
        "rhc": (48 - n) / (48 * (n - 1)) * share @ squares,
        "pps-wr": share @ squares / (n - 1),
    }
    assert level.estimate[0] == pytest.approx(share @ z)
    assert level.standard_error[0] ** 2 == pytest.approx(expected[method])


def test_des_raj_is_equations_1_2_to_1_4():
    periods = fixed(count=1)
    panel, values = surveyed(periods, "des-raj", "pps-wr")
    estimator, rows = Estimator(panel, Responses(values)), panel.occasions[1].selections
    size, y1, y2 = (each[rows.key] for each in generated())
    p, part = size / generated()[0].sum(), rows.part
    matched = np.mean((y1 / p)[part <= Part.MATCHED]) + np.mean(((y2 - y1) / p)[part == Part.MATCHED])
    unmatched, q = np.mean((y2 / p)[part == Part.UNMATCHED]), estimator.fit.parameters["Q"]
    found = {name: each["level"].estimate[0] for name, each in estimator.estimate().items()}
    expected = [matched, unmatched, q * unmatched + (1 - q) * matched]
    assert [found["matched"], found["unmatched"], found["composite"]] == pytest.approx(expected)


@pytest.mark.parametrize(("scheme", "method"), [("chotai", "rhc"), ("prasad-graham", "conditional-poisson")])
def test_variances_of_change_hold_where_groups_are_uneven(scheme, method):
    _, previous, current = generated()
    count = 3000 if method == "rhc" else 800
    for found in copies(scheme, method, count, n=11, rate=0.3).values():
        error = found["change"].estimate - (current - previous).sum()
        ratio, noise = ratio_of_means(found["change"].standard_error ** 2, error**2)
        assert abs(error.mean()) < 4 * error.std() / np.sqrt(count)
        assert ratio == pytest.approx(1, abs=4 * noise)


def test_a_new_base_is_compared_with_the_last_pair():
    periods = list(changing())[:3]
    pair, new = (
        Estimator(panel, Responses(values)).estimate()
        for panel, values in (surveyed(periods[:2]), surveyed(periods))
    )
    assert set(new) == {"direct", "composite"}
    for name, found in new.items():
        assert found["previous_level"].estimate == pytest.approx(pair[name]["level"].estimate)
        parts = np.hypot(found["level"].standard_error, pair[name]["level"].standard_error)
        assert found["change"].standard_error == pytest.approx(parts)


@pytest.mark.parametrize("before", ["prn", "chotai"])
def test_the_previous_occasion_may_have_followed_another_scheme(before):
    periods = list(changing())[:3]
    earlier, values = surveyed(periods[:2], before, "sps")
    fresh = replace(drawn(periods[2:], "independent", "systematic")[0], number=2)
    panel = line_up([*earlier.occasions, fresh])
    found = Estimator(panel, Responses(panel.spread([period.values for period in periods]))).estimate()
    published = Estimator(earlier, Responses(values)).estimate()["direct"]["level"]
    assert found["direct"]["previous_level"].estimate == pytest.approx(published.estimate)
    assert found["direct"]["previous_level"].standard_error == pytest.approx(published.standard_error)


@pytest.mark.parametrize("method", ["rhc", "conditional-poisson"])
def test_a_domain_is_the_variable_set_to_zero_outside_it(method):
    panel, values = surveyed(list(changing(count=3000, n=(150, 150))), "chotai", method)
    rng = np.random.default_rng(1)
    values[(rng.random(values.shape) < 0.2) & ~panel.take_all] = np.nan
    domains = rng.integers(-1, 300, size=len(values))[:, None].repeat(2, axis=1)
    many = Estimator(panel, Responses(values)).fit.totals(domains, 300)["matched"]
    for domain in domains[panel.sampled.all(axis=1) & ~panel.take_all[:, 1] & (domains[:, 0] >= 0), 0][:3]:
        alone = Estimator(panel, Responses(values * (domains == domain)))
        one = alone.fit.totals(np.zeros_like(domains), 1)["matched"]
        assert many.estimate[domain] == pytest.approx(one.estimate[0])
        assert many.covariance[domain] == pytest.approx(one.covariance[0])


@pytest.mark.parametrize("scheme", ["chotai-kulldorff", "prasad-graham"])
def test_a_constant_ratio_is_estimated_without_error(scheme):
    panel, values = surveyed(list(changing())[:2], scheme)
    for found in Estimator(panel, Responses(3 * values, values)).estimate().values():
        assert found["level"].estimate == pytest.approx(3)
        assert found["level"].standard_error == pytest.approx(0, abs=1e-6)


def test_a_ratio_takes_its_constants_from_its_residual():
    panel, values = surveyed(fixed(), "chotai-kulldorff")
    denominator = panel.size * np.random.default_rng(1).lognormal(0, 0.3, (len(values), 1))
    ratio = Estimator(panel, Responses(values, denominator))
    residual = values - ratio.estimate()["direct"]["level"].estimate * denominator
    alone = Estimator(panel, Responses(residual)).fit.parameters
    assert [ratio.fit.parameters[name] for name in ("Q", "beta")] == pytest.approx(
        [alone["Q"], alone["beta"]]
    )


@pytest.mark.parametrize(
    ("parts", "remark"),
    [
        ([Part.MATCHED], "the unmatched part stands alone"),
        ([Part.UNMATCHED], "the matched part stands alone"),
        ([Part.MATCHED, Part.UNMATCHED], "the values are imputed"),
    ],
)
def test_a_part_without_respondents_is_made_up_for(parts, remark):
    periods = [
        replace(period, design=make_design(np.tile(generated()[0], 3), 6, strata=period.design.strata))
        for period in fixed()
    ]
    panel, values = surveyed(periods, "chotai", "rhc")
    values[rows_of(panel, *parts, stratum=1), 1] = np.nan
    estimator = Estimator(panel, Responses(values))
    assert [each.strata for each in estimator.fit.remarks if remark in each.text] == [(1,)]
    for found in estimator.estimate(panel.stratum, 3).values():
        level = found["level"]
        assert level.estimate[1] == pytest.approx(generated()[2].sum(), rel=0.6)
        assert level.standard_error[1] > 0.01 * level.estimate[1]


def test_parts_of_one_unit_borrow_a_variance_of_the_right_order():
    _, _, current = generated()
    level = copies("chotai", "rhc", 3000, n=2)["composite"]["level"]
    ratio, noise = ratio_of_means(level.standard_error**2, (level.estimate - current.sum()) ** 2)
    assert level.standard_error.min() > 0
    assert ratio == pytest.approx(1, abs=4 * noise)


def test_a_single_respondent_does_not_give_a_variance_of_zero():
    period = Period(np.arange(3), make_design([10, 20, 100], 2), np.array([3, 7, np.nan]))
    panel, values = surveyed([period], "independent", "sps")
    level = Estimator(panel, Responses(values)).fit.totals(np.zeros((2, 1), dtype=int), 1)["direct"]
    assert np.sqrt(level.covariance[0, 1, 1]) > 5


def test_thin_parts_and_a_beta_that_cannot_be_estimated_are_remarked_on():
    panel, values = surveyed(fixed(n=2), "chotai-kulldorff")
    fit = Estimator(panel, Responses(values)).fit
    assert fit.parameters["beta"] == 1
    assert [each.strata for each in fit.remarks if "borrowed" in each.text] == [(0, 1, 2)] * 2
    assert any("β" in each.text for each in fit.remarks)


@pytest.mark.parametrize("certain", [False, True])
def test_nonresponse_and_units_out_of_scope_leave_no_bias(certain):
    count, rng = 2000, np.random.default_rng(2)
    periods = fixed(n=14, count=count)
    panel, values = surveyed(periods, "chotai", "rhc", 0.4)
    dead = (panel.key % 48 < 5)[:, None].repeat(2, axis=1)
    missing = (rng.random(values.shape) < 0.2) & ~(dead & certain)
    responses = Responses(
        np.where(missing, np.nan, values), out_of_scope=dead & ~missing, certain=dead & certain
    )
    for found in Estimator(panel, responses).estimate(panel.stratum, count).values():
        error = found["level"].estimate - generated()[2][5:].sum()
        ratio, noise = ratio_of_means(found["level"].standard_error ** 2, error**2)
        assert abs(error.mean()) < 4 * error.std() / np.sqrt(count)
        assert ratio == pytest.approx(1, abs=4 * noise)


@pytest.mark.parametrize(
    ("load", "scheme", "method"),
    [
        (counties, "des-raj-modified", "pps-wr"),
        (coal, "chotai-kulldorff", "sps"),
        (coal, "prasad-graham", "rhc"),
    ],
)
@pytest.mark.slow
def test_accuracy_on_real_populations(data_folder, load, scheme, method):
    """Short runs, with the limits widened by their Monte Carlo error. The benchmark has the long ones."""
    studies, _ = study(load(occasions=2), scheme, method, 300)
    for by_statistic in studies.values():
        for each in by_statistic.values():
            (bias, bias_noise), (ratio, noise) = each.bias_in_sd(), each.variance_ratio()
            assert abs(bias) < 0.15 + bias_noise
            assert 0.85 - 2 * noise < ratio < 1.2 + 2 * noise


def test_the_systematic_factor_overstates_equal_sizes_as_documented():
    y = np.random.default_rng(1).normal(size=10)
    panel, values = surveyed(
        [Period(np.arange(10), make_design(np.ones(10), 8), y)], "independent", "systematic"
    )
    level = Estimator(panel, Responses(values)).estimate()["direct"]["level"]
    unbiased = 10**2 * (1 - 8 / 10) * values.var(ddof=1) / 8
    assert level.standard_error[0] ** 2 == pytest.approx(1.5 * unbiased)
