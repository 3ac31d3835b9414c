import numpy as np
import pytest

from occasio.methods.estimation.estimator import Estimator, Responses
from occasio.methods.planning.monte_carlo import ratio_of_means
from occasio.methods.planning.simulation import Period, last_panel, play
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
