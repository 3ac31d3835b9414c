import numpy as np
import pytest

from benchmarks import fieldwork
from benchmarks.populations import counties, last_panel
from occasio.methods import DesignError
from occasio.methods.estimation.bootstrap import replicate_weights
from occasio.methods.estimation.estimator import Estimator, Responses
from occasio.methods.planning.simulation import Period, play
from occasio.methods.rotation.occasion import Rotation
from occasio.methods.rotation.top_up import next_on_list
from occasio.methods.selection.design import make_design

RNG = np.random.default_rng


def drawn(size, n, *, occasions=1, prn=None, method="sps", **options):
    period = Period(np.arange(len(size)), make_design(size, n, **options), np.ones(len(size)))
    return play([period] * occasions, Rotation(method), RNG(1), prn=None if prn is None else np.array(prn))


def estimator_of(occasions, values, **more):
    panel = last_panel(occasions)
    lined_up = {
        name: np.array(each).reshape(len(each), -1)[panel.key]
        for name, each in {"values": values, **more}.items()
    }
    return Estimator(panel, Responses(**lined_up))


def level(estimator, *domains):
    found = estimator.estimate(*domains)["direct"]["level"]
    return found.estimate, found.standard_error


def test_a_top_up_never_drops_a_unit():
    prn = np.array([0.01, 0.02, 0.9, 0.8, 0.9])
    (first,) = drawn([1, 1, 1, 4, 4], 2, prn=prn)
    enlarged = fieldwork.topped_up(first, prn, np.array([True, False, False, False, False]))
    assert enlarged.sample.units.tolist() == [0, 1, 3]
    assert enlarged.sample.inclusion_probability == pytest.approx([1 / 3, 1 / 3, 1])


def test_a_top_up_that_exhausts_the_list_is_a_census():
    prn = np.array([0.1, 0.2, 0.3, 0.4])
    enlarged = fieldwork.topped_up(
        drawn([1, 2, 2, 3], 2, prn=prn)[0], prn, np.array([True, True, True, False])
    )
    zero = [True, True, True, False]
    estimate, error = level(estimator_of([enlarged], [0.0, 0, 0, 7], out_of_scope=zero))
    assert (estimate[0], error[0]) == pytest.approx((7, 0))


def test_only_sequential_poisson_samples_can_be_topped_up():
    with pytest.raises(DesignError, match="ordered list"):
        next_on_list(drawn([1, 1, 1], 1, method="poisson")[0], np.full(3, 0.5), np.array([0]))


def test_a_lone_unit_borrows_its_variance():
    estimate, error = level(estimator_of(drawn([10, 20, 100], 2, prn=[0.1, 0.9, 0.5]), [12.0, 0, 100]))
    assert estimate == pytest.approx([136])
    # The two observed values per unit of size, 1.2 and 1, have the variance 0.02.
    assert error**2 == pytest.approx([30**2 * (1 - 1 / 3) * 0.02])


def test_with_nothing_to_borrow_there_is_no_standard_error():
    assert np.isnan(level(estimator_of(drawn([1, 2], 1), [3.0, 6.0]))[1]).all()


def test_nonrespondents_are_not_zeros_but_the_dead_are():
    occasions = drawn(np.ones(8), 4, prn=np.arange(1, 9) / 10)
    values = [2.0, 4, np.nan, np.nan, 0, 0, 0, 0]
    assert level(estimator_of(occasions, values))[0] == pytest.approx([24])
    dead = np.arange(8) == 2
    assert level(estimator_of(occasions, values, out_of_scope=dead))[0] == pytest.approx([16])
    # A unit that answered another question, or any nonrespondent if the dead are always known, is alive.
    assert level(estimator_of(occasions, values, out_of_scope=dead, responded=~dead))[0] == pytest.approx(
        [18]
    )
    assert level(estimator_of(occasions, values, out_of_scope=dead, certain=dead))[0] == pytest.approx([18])


@pytest.mark.parametrize("method", ["sps", "poisson"])
def test_a_stratum_with_no_respondent_is_imputed_and_flagged(method):
    strata = np.repeat([0, 1], 4)
    occasions = drawn(
        np.ones(8), 2, strata=strata, method=method, prn=[0.1, 0.2, 0.9, 0.9, 0.8, 0.8, 0.9, 0.9]
    )
    estimator = estimator_of(occasions, [2.0, 4, *[np.nan] * 6])
    estimate, error = level(estimator, strata[estimator.panel.key, None], 2)
    assert estimate == pytest.approx([12, 12])
    assert error[1] > error[0] > 0
    assert [remark.strata for remark in estimator.fit.remarks] == [(1,)]


def test_a_take_all_nonrespondent_grows_with_its_stratum():
    size = np.array([100.0, 100, *np.ones(10)])
    values = size[:, None] * [1, 1.1]
    values[0], values[1] = [250, np.nan], [np.nan, np.nan]
    values[2:] *= RNG(2).lognormal(0, 1e-4, (10, 2))
    estimator = estimator_of(drawn(size, 8, occasions=2), values)
    rows = [list(estimator.panel.key).index(unit) for unit in (0, 1)]
    assert estimator.observed.values[rows, -1, 0] == pytest.approx([275, 110], rel=1e-3)
    assert estimator.imputed_share() == pytest.approx(385 / 396, rel=1e-3)


def test_replicates_leave_take_all_weights_alone():
    weight, chance = np.array([*[1.0] * 8, 5, 5]), np.array([*[1.0] * 8, 0.2, 0.2])
    y = np.array([*[9.0] * 8, 1, 3])
    replicates = replicate_weights(weight, np.ones(10), chance, np.zeros(10, dtype=int), 20_000, RNG(3))
    assert (replicates[:8] == 1).all()
    assert replicates.min() >= 0
    # The textbook variance under simple random sampling: N² (1 - f) s² / n.
    squares = (y @ replicates - y @ weight) ** 2
    assert squares.mean() == pytest.approx(100 * 0.8 * 2 / 2, abs=4 * squares.std() / np.sqrt(20_000))


@pytest.mark.usefixtures("data_folder")
class TestOnTheCounties:
    @pytest.mark.slow
    def test_top_up_reaches_the_net_size_without_bias(self):
        studies, net = fieldwork.top_up_study(counties(2), 300)
        assert net == {9 * 33}
        for each in studies.values():
            bias, error = each.bias_in_sd()
            assert abs(bias) < 0.05 + 3 * error

    def test_the_feedback_warning_fires_on_a_cleaned_frame(self):
        assert fieldwork.alarm_rate(counties(4).periods, 50, fieldwork.cleaned_from_the_sample) == 1

    @pytest.mark.parametrize("leaves", [fieldwork.any_unit_dies, fieldwork.small_units_die])
    def test_the_feedback_warning_rarely_fires_on_independent_deaths(self, leaves):
        assert fieldwork.alarm_rate(counties(4).periods, 800, leaves) < 0.01

    def test_surveys_half_a_circle_apart_hardly_overlap(self):
        periods = counties(4).periods
        assert fieldwork.shared_units(periods, 40, 0.5) < 0.1
        assert fieldwork.shared_units(periods, 5, 0.0) > 5


def test_a_dead_peer_does_not_make_a_nonrespondent_a_zero():
    size, strata = np.array([100.0, 1, *np.ones(6)]), np.array([0, 0, *[1] * 6])
    values = size[:, None] * [3, 3.3]
    values[0, 1], dead = np.nan, np.zeros((8, 2), dtype=bool)
    dead[1, 1] = True
    estimator = estimator_of(drawn(size, [2, 4], strata=strata, occasions=2), values, out_of_scope=dead)
    assert level(estimator)[0] == pytest.approx([106 * 3.3])


@pytest.mark.parametrize("known", ["responded", "certain"])
def test_the_composite_is_unbiased_where_the_dead_respond_more_than_the_living(known):
    rng, units, errors = RNG(4), 3000, []
    values = rng.lognormal(0, 0.3, (units, 1)) * rng.lognormal(0, 0.05, (units, 5))
    dead = np.repeat(rng.random((units, 1)) < 0.2, 5, axis=1)
    periods = [Period(np.arange(units), make_design(np.ones(units), 300), values[:, 0])] * 5
    for _ in range(80):
        silent = rng.random((units, 1)) < 0.3
        more = {known: dead | (known == "responded")}
        found = estimator_of(
            play(periods, Rotation(), rng), np.where(silent, np.nan, values), out_of_scope=dead, **more
        )
        errors.append(found.estimate()["composite"]["level"].estimate[0] - values[~dead[:, -1], -1].sum())
    assert abs(np.mean(errors)) < 3.5 * np.std(errors) / np.sqrt(len(errors))
