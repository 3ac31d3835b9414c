"""Which levels of a back series stay hidden. It has no enterprises to count, so it follows the survey."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import polars as pl

from occasio.methods.adjustment.reconciling import spreading, sum_matrix
from occasio.methods.arrays import Bools, Ints
from occasio.tasks.release.adjustment.families import Family
from occasio.tasks.release.adjustment.recodings import CODE_CHANGES
from occasio.tasks.release.draft import Draft


def hidden_past(draft: Draft, family: Family, starts: Ints, sums: Sequence[Sequence[int]]) -> Bools:
    """Periods by columns, where `starts` has the period at which each column's back series joins.

    A domain that is hidden there is hidden all the way back, until the survey has shown it, and also every
    other hidden domain that a sum ties to it.
    """
    hidden, periods = family.joined(lambda each: each.level.hidden), family.members[0].timeline.periods
    at_start, since = hidden[starts, range(len(starts))], np.arange(len(periods))[:, None] >= starts
    ties = sum_matrix([sums], len(starts)).multiply(at_start).tocsr() != 0
    is_kept = spreading(at_start & np.isnan(family.levels).all(axis=0, where=since), ties, ties)
    # A variable or a breakdown that came late may be a part of anything that was hidden before it came.
    could_reveal = np.isin(periods, _periods_with_hidden_cells(draft))[:, None] & np.ones_like(hidden)
    labels = [label for _, label in family.place]
    changes = draft.tables.get("code_change", pl.DataFrame(schema=CODE_CHANGES)).drop_nulls("exchange")
    for period, domains in changes.group_by("period", "exchange").agg("domain").drop("exchange").rows():
        # A back-cast code is made of the codes that it exchanged units with.
        among = np.isin(labels, domains)
        back_cast = among & (np.array(periods)[starts] == period)
        could_reveal[:, back_cast] = (hidden | is_kept)[:, among].any(axis=1, keepdims=True)
    return np.asarray(could_reveal | is_kept)


def _periods_with_hidden_cells(draft: Draft) -> list[str]:
    hiding = (
        compress(each.timeline.periods, (each.level.hidden & each.level.listed).sum(axis=1))
        for each in draft.every_series
    )
    return [period for periods in hiding for period in periods]
