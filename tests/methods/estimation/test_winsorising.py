import numpy as np
import pytest
from scipy.optimize import brentq

from benchmarks import populations, winsorising
from benchmarks.populations import last_panel
from occasio.methods.estimation.estimator import Estimator, Responses
from occasio.methods.estimation.winsorising import kokic_bell_threshold, winsorised
from occasio.methods.planning.simulation import Period, play
from occasio.methods.rotation.occasion import Rotation
from occasio.methods.selection.design import make_design

RNG = np.random.default_rng


def panel_of(size, n, occasions=1, rotation=None):
    periods = [Period(np.arange(len(size)), make_design(size, n), size)] * occasions
    return last_panel(play(periods, rotation or Rotation(), RNG(1)))


@pytest.mark.parametrize("samples", [1, 5])
def test_the_threshold_is_the_mean_amount_that_it_takes_off(samples):
    added = RNG(1).lognormal(0, 2, 300) - 5
    root = brentq(lambda limit: np.maximum(added - limit, 0).sum() / samples - limit, 0, added.max())
    assert kokic_bell_threshold(added, samples) == pytest.approx(root)


def test_a_lone_outlier_by_hand():
    panel, values = panel_of(np.ones(100), 10), np.full((10, 1), 10.0)
    values[0] = 1010
    # R = 110, so the unit adds 9 * 900 to the error, and the threshold is 1.25 times half of that.
    estimator = Estimator(panel, Responses(values), winsorised)
    assert estimator.estimate()["direct"]["level"].estimate[0] == pytest.approx(11_000 - 0.375 * 8100)
    assert np.flatnonzero(estimator.taken_off).tolist() == [0]
    assert winsorised(estimator, spared=values > 10) == pytest.approx(values)


@pytest.mark.parametrize("scheme", ["prn", "independent", "chotai"])
def test_domains_add_up_errors_stay_and_take_all_units_are_left_alone(scheme):
    rng, size = RNG(2), np.r_[np.full(5, 1e4), RNG(3).lognormal(3, 1, 500)]
    panel = panel_of(size, 60, 4, Rotation("sps", scheme))
    responses = Responses(
        panel.size * rng.lognormal(0, 1.5, panel.size.shape) * (rng.random(panel.size.shape) < 0.9)
    )
    responses.values[rng.random(panel.size.shape) < 0.1] = np.nan
    plain, treated = Estimator(panel, responses), Estimator(panel, responses, winsorised)
    assert treated.taken_off[:, -1].any()
    assert not treated.taken_off[panel.take_all].any()
    assert (treated.taken_off >= 0).all()
    domains = np.broadcast_to(panel.key[:, None] % 3, panel.size.shape)
    for name in ("direct", "composite"):
        for statistic in ("level", "change"):
            whole, untreated = (each.estimate()[name][statistic] for each in (treated, plain))
            assert treated.estimate(domains, 3)[name][statistic].estimate.sum() == pytest.approx(
                whole.estimate[0]
            )
            assert whole.standard_error == pytest.approx(untreated.standard_error)
            assert whole.estimate != pytest.approx(untreated.estimate)


def test_a_signed_variable_is_treated_alike_in_both_tails():
    panel = panel_of(np.ones(1000), 100, 3)
    values = RNG(4).standard_t(2, panel.size.shape)
    one, mirrored = (Estimator(panel, Responses(each), winsorised).taken_off for each in (values, -values))
    assert one.min() < 0 < one.max()
    assert mirrored == pytest.approx(-one)


def test_ratios_indexes_and_totals_with_no_spread_are_left_alone():
    panel = panel_of(np.ones(1000), 100, 2)
    skewed, ones = RNG(5).lognormal(0, 2, panel.size.shape), np.ones(panel.size.shape)
    for responses in (Responses(skewed, ones), Responses(skewed, is_index=True), Responses(0 * ones)):
        assert not Estimator(panel, responses, winsorised).taken_off.any()


@pytest.mark.slow
def test_a_peak_season_is_not_taken_for_outliers():
    rng = RNG(6)
    size = np.tile(rng.lognormal(3, 1, (2000, 1)), 5)
    values = size * rng.lognormal(0, 0.3, (2000, 1)) * rng.lognormal(0, 0.1, size.shape) * [1, 1, 1, 1, 5]
    for errors in winsorising.study(populations.generated(size, values, 2, 50), 1 / 12, 200).values():
        ratio, noise = winsorising.mse_ratio(errors)
        assert ratio < 1.05 + 2 * noise


@pytest.mark.slow
@pytest.mark.usefixtures("data_folder")
@pytest.mark.parametrize(
    ("name", "level", "change"),
    [("Texas tax", 0.85, 0.75), ("Weather delay", 0.85, 0.75), ("County deaths", 1.05, 1.05)],
)
def test_on_real_populations_the_error_falls_or_hardly_rises(name, level, change):
    load, rate = winsorising.STUDIES[name]
    for (_, statistic), errors in winsorising.study(load(), rate, 30).items():
        ratio, noise = winsorising.mse_ratio(errors)
        assert ratio < (level if statistic == "level" else change) + 2 * noise
        assert ratio < 1 or level > 1
