import numpy as np
import pytest

from benchmarks import imputation
from benchmarks.populations import last_panel
from occasio.methods.estimation.estimator import Estimator, Responses, observe
from occasio.methods.fieldwork.imputation import BY_YEAR_BEFORE, Imputer
from occasio.methods.fieldwork.prediction import BY_SIZE
from occasio.methods.planning.monte_carlo import ratio_of_means
from occasio.methods.planning.simulation import Period, play
from occasio.methods.rotation.occasion import Rotation
from occasio.methods.selection.design import make_design

RNG = np.random.default_rng
GIANTS = np.r_[np.full(10, 1000.0), np.full(100, 5.0)]
HALVES = np.repeat([0, 1], 100)
ROTATIONS = [Rotation(), Rotation("sps", "independent"), Rotation("sps", "chotai")]


def panel_of(designs, rotation=ROTATIONS[0]):
    periods = [Period(np.arange(len(design.size)), design, design.size) for design in designs]
    return last_panel(play(periods, rotation, RNG(1)))


def direct(panel, values, *domains, is_index=False, **more):
    """Every array has a row for each key, and a column for each occasion."""
    lined_up = {name: each[panel.key] for name, each in {"values": values, **more}.items()}
    return Estimator(panel, Responses(**lined_up, is_index=is_index)).estimate(*domains)["direct"]


@pytest.mark.parametrize("kind", ["total", "denominator"])
def test_the_error_of_a_carried_value_grows_with_it(kind):
    rng, panel, rows = RNG(2), panel_of([make_design(GIANTS, 30)] * 2), []
    for _ in range(150):
        values = (GIANTS * rng.normal(1, 0.1, 110))[:, None] * np.c_[np.ones(110), rng.normal(1, 0.1, 110)]
        values[0] *= 5
        truth, values[0, 1] = values[:, 1].sum(), np.nan
        if kind == "total":
            level = direct(panel, values)["level"]
        else:
            truth = GIANTS.sum() / truth
            level = direct(panel, np.c_[GIANTS, GIANTS], denominator=values)["level"]
        rows.append((level.standard_error[0] ** 2, (level.estimate[0] - truth) ** 2))
    ratio, noise = ratio_of_means(*np.transpose(rows))
    assert ratio == pytest.approx(1, abs=4 * noise)


def test_the_error_of_a_silent_stratum_grows_with_its_carried_values():
    panel = panel_of([make_design(np.ones(200), [10, 30], strata=HALVES)] * 2, Rotation(rate=0))
    values, errors = np.c_[np.ones(200), RNG(3).normal(1, 0.1, 200)], []
    values[:100, 1] = np.nan
    for factor in (10, 100):
        values[:100, 0] = factor
        errors.append(direct(panel, values, panel.stratum, 2)["level"].standard_error[0])
    assert errors[1] == pytest.approx(10 * errors[0])


@pytest.mark.parametrize("known", ["certain", "responded", "nothing"])
def test_the_dead_shrink_only_the_imputation_of_a_unit_that_may_be_dead(known):
    values, dead = 10 * np.c_[GIANTS, GIANTS], np.zeros((110, 2), dtype=bool)
    values[9, 1], dead[:4, 1] = np.nan, True
    more = {"certain": {"certain": dead}, "responded": {"responded": ~dead}, "nothing": {}}[known]
    level = direct(panel_of([make_design(GIANTS, 30)] * 2), values, out_of_scope=dead, **more)["level"]
    assert level.estimate[0] == pytest.approx(55_000 + 10_000 * (5 / 9 if known == "nothing" else 1))
    assert (level.standard_error[0] > 1) == (known == "nothing")


@pytest.mark.parametrize("known", ["certain", "responded"])
@pytest.mark.parametrize("rotation", ROTATIONS, ids=lambda rotation: rotation.scheme)
def test_the_dead_do_not_shrink_a_silent_stratum_that_is_alive(rotation, known):
    panel = panel_of([make_design(np.ones(200), [10, 30], strata=HALVES)] * 2, rotation)
    values = np.where(np.c_[HALVES, HALVES], 3.0, np.nan)
    dead = (np.c_[HALVES, HALVES] == 1) & (np.arange(200) % 2 == 0)[:, None]
    more = {known: dead if known == "certain" else ~dead}
    found = direct(panel, values, panel.stratum, 2, out_of_scope=dead, **more)
    assert found["level"].estimate[0] == pytest.approx(300)


def test_a_death_is_carried_forwards_but_not_backwards():
    values, dead = 10 * np.tile(GIANTS, (3, 1)).T, np.zeros((110, 3), dtype=bool)
    values[0], dead[0, 1] = np.nan, True
    design = make_design(GIANTS, 30)
    more = {"out_of_scope": dead[:, :2], "certain": dead[:, :2]}
    found = direct(panel_of([design] * 2), values[:, :2], **more)
    assert found["previous_level"].estimate[0] == pytest.approx(105_000)
    assert found["change"].estimate[0] == pytest.approx(-10_000)
    later = direct(panel_of([design] * 3), values, out_of_scope=dead)
    assert later["level"].estimate[0] == pytest.approx(95_000)


@pytest.mark.parametrize("rotation", [Rotation(rate=0), ROTATIONS[2]], ids=lambda rotation: rotation.scheme)
def test_a_silent_stratum_has_its_current_size_in_an_index(rotation):
    sizes = (np.ones(200), np.where(HALVES, 1.0, 2.0))
    panel = panel_of([make_design(size, [10, 30], strata=HALVES) for size in sizes], rotation)
    relatives = np.where(np.c_[HALVES, HALVES], 1.0, [1.5, np.nan])[panel.key]
    estimator = Estimator(panel, Responses(relatives, is_index=True))
    assert estimator.fit.totals(panel.stratum, 2)["direct"].estimate[:, 1, 1] == pytest.approx([200, 100])
    if rotation.scheme == "prn":
        assert estimator.estimate()["direct"]["level"].estimate[0] == pytest.approx(400 / 300)


def imputed(panel, values, year_before=None):
    """The last occasion's values by key, and what each mostly rests on. Arrays have a row for each key."""
    earlier = None if year_before is None else year_before[panel.key, :, None]
    observed = observe(panel, Responses(values[panel.key], year_before=earlier))
    imputer, wanted = Imputer(panel, observed), panel.sampled & np.isnan(observed.values[:, :, 0])
    order = np.argsort(panel.key)
    return imputer.fill(wanted)[order, -1, 0], imputer.sources(wanted)[order, -1]


def census(units, occasions=2, size=None, **options):
    size = np.full(units, 100.0) if size is None else size
    return panel_of([make_design(size, units, **options)] * occasions)


def test_one_peer_s_growth_from_a_tiny_base_is_not_passed_on():
    values = np.c_[[900.0, 0, 0, 5, 0, 0, 0, 0], [np.nan, 300, 0, 0, 700, 0, 200, 0]]
    filled, source = imputed(census(8), values)
    assert (filled[0], source[0]) == (pytest.approx(1200 / 7), BY_SIZE)


@pytest.mark.parametrize("occasion", [0, 1])
@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_one_slip_among_the_peers_hardly_moves_a_carried_value(occasion, factor):
    values = RNG(4).lognormal(5, 0.5, (40, 1)) * [1, 1.2]
    truth, values[0, 1] = values[0, 1], np.nan
    values[1, occasion] *= factor
    assert imputed(census(40), values)[0][0] == pytest.approx(truth, rel=0.2)


def test_growth_that_all_the_peers_show_is_applied_once():
    values = RNG(5).lognormal(5, 0.5, (12, 1)) * [1, 30]
    values[0] = np.median(values[:, 0]), np.nan
    assert imputed(census(12), values)[0][0] == pytest.approx(30 * values[0, 0])


@pytest.mark.parametrize("lasting", [0.0, 0.5, 0.9])
def test_the_past_counts_as_far_as_it_predicts_the_respondents(lasting):
    rng = RNG(6)
    before = rng.normal(0, 1, 4000)
    values = 100 + 5 * np.c_[before, lasting * before + np.sqrt(1 - lasting**2) * rng.normal(0, 1, 4000)]
    values[0] = 120, np.nan
    # The slope has a standard error of at most 0.016, and is rounded to 0.05.
    assert imputed(census(4000), values)[0][0] == pytest.approx(100 + 20 * lasting, abs=1.6)


@pytest.mark.parametrize("own_season", [True, False])
def test_the_year_before_is_used_where_it_predicts_better(own_season):
    rng = RNG(7)
    level, season = rng.lognormal(5, 0.5, (200, 1)), rng.lognormal(0, 0.5 * own_season, (200, 2))
    values = level * season * rng.lognormal(0, 0.01, (200, 2))
    year_before = values / 1.1 * rng.lognormal(0, 0.01 if own_season else 0.3, (200, 1))
    truth, values[:20, 1] = values[:20, 1].copy(), np.nan
    filled, source = imputed(census(200), values, year_before)
    assert filled[:20] == pytest.approx(truth, rel=0.06)
    assert set(source[:20]) == {BY_YEAR_BEFORE if own_season else 0}


@pytest.mark.parametrize("kind", ["lumpy", "signed", "seasonal"])
def test_no_imputed_value_is_far_beyond_all_that_was_reported(kind):
    for seed in range(40):
        rng = RNG(seed)
        units = int(rng.integers(6, 60))
        size, strata = rng.lognormal(3, rng.choice([0, 1.5]), units), np.arange(units) % rng.integers(1, 4)
        design = make_design(size, rng.integers(2, np.bincount(strata) + 1), strata=strata)
        panel, per_size = panel_of([design] * 3), rng.lognormal(0, 2, (units, 6))
        if kind == "lumpy":
            per_size *= rng.random((units, 6)) < rng.uniform(0.2, 0.6)
        elif kind == "signed":
            per_size *= rng.choice([-1, 1], (units, 6))
        else:
            per_size = per_size[:, :1] * np.tile(rng.lognormal(0, 2, (3, 3))[strata], 2)
        per_size[rng.random((units, 6)) < 0.25] = np.nan
        values = size[:, None] * per_size
        filled = imputed(panel, values[:, 3:], values[:, :3])[0]
        asked = np.sort(panel.key[panel.sampled[:, -1]])
        per_unit_of_size = (filled / size[np.sort(panel.key)])[np.isin(np.sort(panel.key), asked)]
        assert np.abs(per_unit_of_size).max() <= 2.000001 * np.nanmax(np.abs(per_size[panel.key])), seed


@pytest.mark.slow
def test_on_a_lumpy_variable_imputation_is_no_worse_than_by_size():
    ratio, noise = imputation.lumpy_study(300)["total"]
    assert ratio < 1 + 2 * noise < 1.1


@pytest.mark.slow
@pytest.mark.usefixtures("data_folder")
@pytest.mark.parametrize("name", imputation.STUDIES)
def test_on_real_populations_imputation_is_no_worse_than_method_1(name):
    found = imputation.real_study(name)
    assert max(found["total"], found["units"]) <= 1
