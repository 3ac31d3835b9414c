"""Each test draws many copies of one population, as the strata of one survey."""

import numpy as np
import pytest

from benchmarks.populations import last_panel
from occasio.methods.estimation.estimator import Estimator, Responses
from occasio.methods.planning.monte_carlo import ratio_of_means
from occasio.methods.planning.simulation import Period, play
from occasio.methods.rotation.occasion import Rotation
from occasio.methods.selection.design import make_design

COPIES, UNITS = 3000, 60
STRATA = np.repeat(np.arange(COPIES), UNITS)


def drawn(n, rotation, rng, occasions=1):
    """The panel, and each key's size and value per unit of size."""
    size, relative = rng.uniform(1, 2, len(STRATA)), rng.normal(1.1, 0.1, len(STRATA))
    period = Period(np.arange(len(size)), make_design(size, n, strata=STRATA), size)
    return last_panel(play([period] * occasions, rotation, rng)), size, relative


def per_stratum(panel, units):
    return np.bincount(panel.stratum[units & panel.sampled[:, -1], -1], minlength=COPIES)


def assert_honest(level, truth, strata):
    ratio, noise = ratio_of_means(level.standard_error[strata] ** 2, (level.estimate - truth)[strata] ** 2)
    assert noise < 0.1
    assert ratio == pytest.approx(1, abs=4 * noise)


@pytest.mark.parametrize("kind", ["index", "ratio"])
@pytest.mark.parametrize("scheme", ["prn", "independent"])
def test_a_ratio_borrows_its_variance_where_one_respondent_is_in_scope(scheme, kind):
    rng = np.random.default_rng(1)
    panel, size, relative = drawn(2, Rotation("sps", scheme), rng)
    outside = rng.random(len(size)) < 0.3
    truth = np.bincount(STRATA, size * relative * ~outside) / np.bincount(STRATA, size * ~outside)
    values, zero = panel.spread([relative]), outside[panel.key, None]
    if kind == "index":
        responses = Responses(values, is_index=True, out_of_scope=zero)
    else:
        responses = Responses(values * panel.size, panel.size, out_of_scope=zero)
    estimator, lone = Estimator(panel, responses), per_stratum(panel, ~zero[:, 0]) == 1
    assert_honest(estimator.estimate(panel.stratum, COPIES)["direct"]["level"], truth, lone)
    assert set(np.flatnonzero(lone)) <= set(estimator.fit.remarks[0].strata)


@pytest.mark.parametrize("scheme", ["prn", "independent"])
def test_units_out_of_scope_give_an_index_no_degrees_of_freedom(scheme):
    panel, _, relative = drawn(8, Rotation("sps", scheme), np.random.default_rng(2))
    zero = panel.key[:, None] % 2 == 0
    estimator = Estimator(panel, Responses(panel.spread([relative]), is_index=True, out_of_scope=zero))
    freedom = estimator.totals(panel.stratum, COPIES)["direct"].degrees_of_freedom
    live = per_stratum(panel, ~zero[:, 0])
    assert (freedom == live - 1)[live > 1].all()
    assert (estimator.estimate(panel.stratum, COPIES)["direct"]["level"].degrees_of_freedom <= freedom).all()


@pytest.mark.parametrize("scheme", ["prn", "independent"])
def test_a_lone_poisson_unit_borrows_the_variance_of_its_whole_stratum(scheme):
    panel, size, relative = drawn(2, Rotation("poisson", scheme), np.random.default_rng(3))
    found = Estimator(panel, Responses(panel.spread([size * relative]))).estimate(panel.stratum, COPIES)
    assert_honest(
        found["direct"]["level"], np.bincount(STRATA, size * relative), per_stratum(panel, True) == 1
    )


def test_a_silent_poisson_stratum_errs_by_its_size_however_many_were_drawn():
    panel, size, relative = drawn(3, Rotation("poisson"), np.random.default_rng(4))
    values = np.where(panel.stratum < 100, np.nan, panel.spread([size * relative]))
    level = Estimator(panel, Responses(values)).estimate(panel.stratum, COPIES)["direct"]["level"]
    assert level.standard_error[:100] == pytest.approx(0.1 * np.bincount(STRATA, size)[:100], rel=0.05)
