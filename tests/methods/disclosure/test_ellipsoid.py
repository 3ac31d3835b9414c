"""The closed form may miss a shift, but must never claim one that a linear programme cannot find."""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array

from occasio.methods.disclosure.ellipsoid import ellipsoids
from occasio.methods.disclosure.shifts import Freedom
from occasio.methods.disclosure.table import CellTable, UnitValues


def crossed_table(rng, atoms=24):
    """Three breakdowns and the whole. Each atom is one unit's, and some enterprises have several units."""
    codes = [np.zeros(atoms, dtype=int), *(rng.permutation(atoms) % count for count in (3, 5, 11))]
    blocks = [np.unique(each)[:, None] == each for each in codes]
    values, owner = rng.lognormal(0, 2, atoms), rng.integers(30, size=atoms)
    units = UnitValues(np.arange(atoms), owner, values, values, np.zeros(30, bool), np.ones(atoms, bool))
    breakdown = np.repeat(range(len(blocks)), [len(each) for each in blocks])
    return CellTable(csr_array(np.vstack(blocks).astype(float)), breakdown, units)


def greatest_move(table, cell, room, limits):
    sums = table.cells.toarray()
    found = linprog(-sums[cell], np.r_[sums, -sums], np.r_[limits, limits], bounds=np.c_[-room, room])
    return -found.fun


def verdicts(rng):
    """For each target, and an outsider and each insider: whether it is called safe, and whether it is."""
    table = crossed_table(rng)
    hidden = np.flatnonzero((table.breakdown > 1) & (rng.random(len(table.room)) < 0.7))
    limits = np.zeros(len(table.room))
    limits[hidden] = rng.uniform(0.02, 0.3, len(hidden)) * table.room[hidden]
    # Many a need is all that its own cell may move.
    need = limits[hidden] * rng.choice([0.3, 1.0], len(hidden))
    shape = next(ellipsoids(table, Freedom(table.atom_room, limits)))
    is_safe, insiders, narrows = shape.protection(table.cells[hidden], need, table.insider)
    for place, cell in enumerate(hidden):
        for reader, might_narrow in [(None, False), *zip(insiders, narrows[place], strict=True)][:6]:
            move = greatest_move(table, cell, table.atom_room * (table.insider != reader), limits)
            yield is_safe[place] and not might_narrow, move >= need[place] * (1 - 1e-5)


def test_a_target_that_it_calls_safe_can_move_by_its_need():
    rng = np.random.default_rng(1)
    called_safe, is_safe = np.array([each for _ in range(12) for each in verdicts(rng)]).T
    assert is_safe[called_safe].all()
    assert (~is_safe).sum() > 50
    assert called_safe[is_safe].mean() > 0.5
