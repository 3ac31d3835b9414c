import numpy as np
import pytest

from benchmarks.populations import last_panel
from occasio.methods.composite.estimators import fit_composite
from occasio.methods.estimation.estimator import Estimator, Responses, observe
from occasio.methods.estimation.weight_one import stand_alone
from occasio.methods.fieldwork.influence import Influence, Weighing
from occasio.methods.fieldwork.screening import Checks, screen
from occasio.methods.planning.simulation import Period, play
from occasio.methods.rotation.occasion import Rotation
from occasio.methods.scheme import Fit
from occasio.methods.selection.design import make_design


def generated(rng, occasions=4, units=1500, n=60):
    """A panel over two strata, and values that follow the size closely."""
    size = rng.lognormal(2, 0.8, units)
    period = Period(np.arange(units), make_design(size, n, strata=np.arange(units) % 2), size)
    panel = last_panel(play([period] * occasions, Rotation(), rng))
    level = panel.size * rng.lognormal(4, 0.4, (len(panel.key), 1))
    return panel, level * rng.lognormal(0, 0.1, level.shape)


def influence_of(panel, values, composite=None):
    nobody = np.zeros_like(panel.sampled)
    found = screen(
        panel, observe(panel, Responses(values)), Checks(nobody, nobody, np.full(len(values), np.nan))
    )
    zeros = np.zeros(values.shape)
    weighing = Weighing(panel, found, zeros if composite is None else composite, zeros)
    return found, Influence(weighing, zeros.astype(int), 1)


def test_the_composite_effect_of_a_unit_that_has_left_is_what_a_refit_at_the_same_correlation_gives():
    panel, values = generated(np.random.default_rng(1))
    unit = np.flatnonzero(panel.sampled[:, :3].all(axis=1) & ~panel.sampled[:, -1])[0]
    values[unit] *= 200
    estimator = Estimator(panel, Responses(values))
    estimator.fit = Fit.of_weights(fit_composite(panel, estimator.observed, correlation=0.9))
    found, influence = influence_of(panel, values, estimator.own_terms()["composite"].weights)
    values[unit] = found.typical[unit]
    refit = fit_composite(panel, observe(panel, Responses(values)), correlation=0.9)
    before, after = (fit.totals(np.zeros(values.shape, int), 1) for fit in (estimator.fit, refit))
    fall = (before["composite"].estimate - after["composite"].estimate) / before["direct"].estimate
    assert influence.on_composite()[unit] == pytest.approx(100 * fall[0, 1, 0], rel=0.01)
    assert abs(influence.on_composite()[unit]) > 10
    assert influence.on_direct()[unit] == 0


KINDS = {
    "steady": lambda rng, y: y,
    "seasonal": lambda rng, y: y * [1, 0.7, 1.1, 2.5],
    "lumpy": lambda rng, y: y * rng.lognormal(0, 0.9, y.shape) * (rng.random(y.shape) < 0.45),
    "signed": lambda rng, y: y * rng.normal(0, 1, y.shape),
    "negative": lambda rng, y: -y,
}


@pytest.mark.parametrize("kind", KINDS)
def test_sound_values_are_seldom_suspect_and_a_thousandfold_slip_nearly_always(kind):
    rng, alarms, caught = np.random.default_rng(2), [], []
    for _ in range(30):
        panel, values = generated(rng)
        values = KINDS[kind](rng, values)
        found, influence = influence_of(panel, values)
        alarms.append(influence.suspects().any())
        weighted = np.abs(np.nan_to_num(found.weight * found.amount))[:, -1]
        for unit in rng.choice(np.flatnonzero(999 * weighted > 0.02 * weighted.sum()), 3):
            slipped = values.copy()
            slipped[unit, -1] *= 1000
            caught.append(influence_of(panel, slipped)[1].suspects()[unit])
    assert np.mean(alarms) <= 0.2
    assert np.mean(caught) >= 0.95


def test_the_unit_of_measure_changes_no_flag():
    panel, values = generated(np.random.default_rng(3))
    unit = np.flatnonzero(panel.sampled.all(axis=1))[0]
    values[unit, 1:] *= 60
    for factor in (1e-6, 1, 1e9):
        found, _ = influence_of(panel, factor * values)
        assert np.argwhere(found.outlying).tolist() == [[unit, 1], [unit, 2], [unit, 3]]


def test_several_units_at_weight_one_in_an_index_count_as_take_all_units():
    rng = np.random.default_rng(4)
    panel, values = generated(rng, occasions=1)
    relatives = rng.normal(100, 5, values.shape)
    size, stratum, alone = panel.size[:, 0], panel.stratum[:, 0], np.zeros_like(panel.sampled)
    alone[np.flatnonzero(panel.probability[:, 0] < 0.1)[:5]] = True
    relatives[alone] = 300
    design, own = panel.occasions[0].design, alone[:, 0] | panel.take_all[:, 0]
    total = size[own] @ relatives[own, 0]
    for code in (0, 1):
        others = (stratum == code) & ~own
        rest = design.size[design.strata == code].sum() - size[own & (stratum == code)].sum()
        total += rest * np.average(relatives[others, 0], weights=(size / panel.probability[:, 0])[others])
    treated = stand_alone(panel, Responses(relatives, is_index=True), alone)
    found = Estimator(panel, treated).estimate()["direct"]["level"].estimate[0]
    assert found == pytest.approx(total / design.size.sum())
