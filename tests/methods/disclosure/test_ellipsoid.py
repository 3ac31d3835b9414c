"""The closed form may miss a shift, but must never claim one that a linear programme cannot find."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csr_array

from occasio.methods.disclosure.ellipsoid import ellipsoids
from occasio.methods.disclosure.shifts import Freedom
from occasio.methods.disclosure.table import CellTable, UnitValues


def crossed_table(rng, atoms=40):
    """Three breakdowns and the whole. Each atom is one unit's, and some enterprises have several units."""
    codes = [np.zeros(atoms, dtype=int), *(rng.permutation(atoms) % count for count in (4, 5, 12))]
    blocks = [np.unique(each)[:, None] == each for each in codes]
    values, owner = rng.lognormal(0, 2, atoms), rng.integers(30, size=atoms)
    units = UnitValues(np.arange(atoms), owner, values, values, np.zeros(30, bool), np.ones(atoms, bool))
    breakdown = np.repeat(range(len(blocks)), [len(each) for each in blocks])
    return CellTable(csr_array(np.vstack(blocks).astype(float)), breakdown, units)


def greatest_move(table, cell, room, limits):
    sums = table.cells.toarray()
    found = linprog(-sums[cell], np.r_[sums, -sums], np.r_[limits, limits], bounds=np.c_[-room, room])
    return -found.fun


@pytest.mark.parametrize("seed", range(4))
def test_a_target_that_it_calls_safe_can_move_by_its_need(seed):
    rng = np.random.default_rng(seed)
    table = crossed_table(rng)
    hidden = np.flatnonzero((table.breakdown > 1) & (rng.random(len(table.room)) < 0.7))
    limits = np.zeros(len(table.room))
    limits[hidden] = 0.1 * table.room[hidden]
    # Many a need is all that its own cell may move.
    need = limits[hidden] * rng.choice([0.3, 1.0], len(hidden))
    shape = next(ellipsoids(table, Freedom(table.atom_room, limits)))
    is_safe, insiders, narrows = shape.protection(table.cells[hidden], need, table.insider)
    assert 0 < is_safe.sum() < len(hidden)
    for place in np.flatnonzero(is_safe):
        for reader in (None, *insiders[~narrows[place]]):
            room = table.atom_room * (table.insider != reader)
            assert greatest_move(table, hidden[place], room, limits) >= need[place] * (1 - 1e-5)
