"""Lanes, rest and successions: against a walk round the circle, by enumeration and by simulation."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import burden
from occasio.methods.fieldwork.patterns import pattern_of, pattern_probabilities
from occasio.methods.planning.simulation import Period, play
from occasio.methods.rotation.burden import in_any, in_exactly
from occasio.methods.rotation.occasion import Rotation
from occasio.methods.rotation.succession import Succession, choose_links
from occasio.methods.rotation.windows import Lane, PrnWindows, hold_front, into_lane, slide
from occasio.methods.selection.design import make_design

STEPS = 200
WALK = (np.arange(STEPS) + 0.5) / STEPS


def covered(lane, shift, probability):
    """The points of the walk in a window, counted out one by one. All lengths are whole steps."""
    start, share, shift, length = (
        round(each * STEPS) for each in (lane.start, lane.share, shift, probability)
    )
    places = range(length) if length >= share else [(shift + step) % share for step in range(length)]
    return np.isin(np.arange(STEPS), [(start + place) % STEPS for place in places])


@st.composite
def windows(draw):
    share = draw(st.integers(1, STEPS) | st.just(STEPS))
    start, shift, length = (draw(st.integers(0, most)) for most in (STEPS - 1, share - 1, STEPS))
    return Lane(start / STEPS, share / STEPS), shift / STEPS, length / STEPS


@settings(derandomize=True, deadline=None)
@given(st.lists(windows(), min_size=1, max_size=4))
def test_pattern_probabilities_in_lanes_match_a_walk_round_the_circle(occasions):
    lanes, shifts, probability = zip(*occasions, strict=True)
    offset = np.array([(lane.start + shift) % 1 for lane, shift in zip(lanes, shifts, strict=True)])
    inside = np.stack([covered(*each) for each in occasions], axis=1)
    for t, lane in enumerate(lanes):
        u = lane.distance(WALK, np.full(STEPS, offset[t]))
        assert np.sort(u) == pytest.approx(WALK)
        assert ((u < probability[t]) == inside[:, t]).all()
    found = pattern_probabilities(offset[None], np.array([probability]), np.ones((1, len(lanes))), 0, lanes)
    walked = np.bincount(pattern_of(inside), minlength=1 << len(lanes)) / STEPS
    assert found[0] == pytest.approx(walked, abs=1e-12)


@pytest.mark.parametrize(
    ("before", "after", "shift", "expected"),
    [
        (1, 0.5, 0.3, 0.3),
        (1, 0.5, 0.7, 0.2),
        (1, 0.5, 0.95, 0.45),
        (0.5, 1, 0.48, 0.98),
        (0.5, 1, 0.42, 0.42),
    ],
)
def test_a_window_keeps_its_larger_piece_in_a_new_lane(before, after, shift, expected):
    moved = into_lane(np.array([shift]), np.array([0.1]), Lane(0, before), Lane(0, after))
    assert moved == pytest.approx([expected])


def shifts_under_rest(probabilities, rate):
    moving, found = PrnWindows.unmoved(1, rest=True), []
    for probability in np.array(probabilities)[:, None]:
        placed = hold_front(moving, probability, Lane())
        found.append(placed.shift[0])
        moving = slide(placed, probability, rate, Lane(), rest=True)
    return np.array(found)


def test_a_shrunken_window_is_pushed_ahead_and_then_waits_for_the_rotation():
    found = shifts_under_rest([0.12, *[0.09] * 8], 0.1)
    assert found[:4] == pytest.approx([0, 0.034, 0.037, 0.040])
    assert found[-1] == pytest.approx(0.1 * (0.12 + 7 * 0.09))


def test_no_edge_retreats_and_a_fallen_giant_soon_rotates_again():
    probability = 0.01 * np.random.default_rng(1).lognormal(0, 0.5, 40)
    back = shifts_under_rest(probability, 1 / 12)
    assert (np.diff(back) >= 0).all()
    assert (np.diff(back + probability) > 0).all()
    assert np.diff(shifts_under_rest([0.6, *[0.001] * 9], 0.25))[-1] == pytest.approx(0.00025)


def test_rest_changes_nothing_while_sizes_are_steady():
    periods = [Period(np.arange(200), make_design(np.arange(1.0, 201), 60), np.ones(200))] * 12
    prn = np.random.default_rng(1).random(200)
    plain, resting = (play(periods, Rotation(rest=rest), None, prn=prn)[-1] for rest in (False, True))
    assert np.array_equal(plain.offset, resting.offset)


def test_three_unlike_surveys_keep_apart_for_three_years_and_keep_their_retention():
    shared, expected, retention = burden.three_surveys(1, units=8000)
    assert (shared / expected).max() < 0.05
    assert retention == pytest.approx([11 / 12, 3 / 4, 5 / 6], abs=0.03)
    shared, expected, _ = burden.three_surveys(1, units=8000, in_lanes=False)
    assert shared[:, -1].sum() > 0.5 * expected[:, -1].sum()


def test_leavers_rest_although_sizes_are_noisy():
    assert burden.leavers_back(1, rest=False)[0] > 0.4
    assert burden.leavers_back(1, rest=True)[0] <= 0.12


def test_successions_go_by_size_and_rename_both_ways():
    earlier, later = np.array([0, 0, 1, 1, 2]), np.array([7, 8, 7, 8, 8])
    chosen = choose_links(earlier, later, np.array([2, 2, 9, 9, 1.0]), np.array([3, 5, 3, 5, 5.0]))
    assert chosen.tolist() == [0, 3]
    assert Succession(earlier[chosen], later[chosen]).renamed(np.array([2, 1, 0, 8])).tolist() == [2, 8, 7, 1]


def test_the_measures_of_burden_give_the_expectation_over_independent_draws():
    chances = np.array([[0.2, 1.0], [0.5, 0.3], [0.9, 0.0]])
    exactly, ever = np.zeros(3), np.zeros(2)
    for outcome in itertools.product((0, 1), repeat=6):
        samples = np.reshape(outcome, (3, 2))
        chance = np.where(samples, chances, 1 - chances).prod()
        exactly += chance * np.bincount(samples.sum(axis=0), minlength=4)[1:]
        ever += chance * samples.any(axis=0)
    assert (in_exactly(chances), in_any(chances)) == (pytest.approx(exactly), pytest.approx(ever))


def test_units_are_drawn_as_often_as_planned_under_all_the_rules():
    """A grid of PRNs that all units share makes the frequencies of a Poisson sample exact to one step."""
    periods = burden.merging_population(units=300, months=6, n=30).periods
    rotation, drawn = replace(burden.ALL_RULES, method="poisson"), np.zeros(len(periods[-1].key))
    for prn in WALK:
        drawn[play(periods, rotation, None, prn=np.full(600, prn))[-1].sample.units] += 1 / STEPS
    assert drawn == pytest.approx(periods[-1].design.probability, abs=1 / STEPS)


@pytest.mark.slow
def test_the_composite_is_unbiased_and_honest_under_all_the_rules():
    studies = burden.accuracy(burden.merging_population(), burden.ALL_RULES, 600)
    for statistic in ("level", "change"):
        study = studies["composite", statistic]
        bias, ratio, coverage = study.bias_in_sd(), study.variance_ratio(), study.coverage()
        assert abs(bias.value) < 3.5 * bias.error
        assert abs(ratio.value - 1) < 3.5 * ratio.error
        assert coverage.value > 0.95 - 3.5 * coverage.error
