"""Which sums would give an enterprise away: a minimum count, and the p% rule with weights and waivers."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from occasio.methods.arrays import Bools, Floats, Ints, divide, group_sum
from occasio.methods.disclosure.table import NOBODY, CellTable

# A need that is smaller than this share of the leader's value is the arithmetic's own error.
_ROUNDING = 1e-12


@dataclass(frozen=True, repr=False)
class SensitivityRule:
    min_count: int
    share: float
    """p over 100."""


@dataclass(frozen=True)
class Sensitivity:
    """For each sum of atoms."""

    enterprises: Ints
    """Those that answered, whatever they said."""
    largest_shares: Floats
    """Sums by two: the largest own values, over the sum of the absolute weighted ones."""
    leader: Ints
    """The largest enterprise without a waiver, or `NOBODY`."""
    need: Floats
    """How far a reader must stay in doubt about the sum. Zero if it is safe."""


def assess(table: CellTable, sums: csr_array, rule: SensitivityRule) -> Sensitivity:
    """`sums` is shaped like the table's cells.

    The second largest enterprise takes its own value off the sum to estimate the leader's. It errs by the
    other contributions, and by what weighting has added to those two.
    """
    count, entries = sums.shape[0], csr_array(sums @ table.by_enterprise)
    entries.sort_indices()
    row = np.repeat(np.arange(count), np.diff(entries.indptr))
    own, weighted = np.abs(entries.data.real), np.abs(entries.data.imag)
    added = np.abs(entries.data.imag - entries.data.real)

    def largest(values: Floats, among: Bools) -> Bools:
        """Marks one entry of each row that has any `among`."""
        top = np.zeros(count)
        np.maximum.at(top, row[among], values[among])
        ties = np.flatnonzero(among & (values == top[row]))
        marked = np.zeros(len(row), dtype=np.bool_)
        marked[ties[np.diff(row[ties], prepend=-1) > 0]] = True
        return marked

    def total(values: Floats, among: Bools) -> Floats:
        return group_sum(row[among], values[among], count)

    guarded, everyone = ~table.contributions.waived[entries.indices], np.ones(len(row), dtype=np.bool_)
    first = largest(own, guarded)
    second = largest(own, ~first)
    error = total(added, first | second) + total(weighted, ~first & ~second)
    given = table.contributions
    need = np.where(
        table.count_enterprises(sums, given.answered & (given.own != 0)) < rule.min_count,
        rule.share * total(weighted, largest(weighted, guarded)),
        rule.share * total(own, first) - error,
    )
    leader = np.full(count, NOBODY)
    leader[row[first]] = entries.indices[first]
    # A zero is an answer too, though it leaves nothing to take a share of.
    enterprises = table.count_enterprises(sums, given.answered)
    has_guarded = table.count_enterprises(sums, given.answered & ~given.waived[given.enterprise]) > 0
    need = np.where(
        has_guarded & (enterprises < rule.min_count) & (need == 0), rule.share * table.scope(sums), need
    )
    top = largest(own, everyone)
    two = np.c_[total(own, top), total(own, largest(own, ~top))]
    shares = divide(two, total(weighted, everyone)[:, None], np.nan)
    return Sensitivity(enterprises, shares, leader, np.where(need > _ROUNDING * total(own, first), need, 0.0))
