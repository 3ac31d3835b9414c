"""Carrying a series back before the survey, with the figures that the office had until then."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from occasio.methods.adjustment.rescaling import splice_factors
from occasio.methods.arrays import Bools
from occasio.schemas.domains import EVERYONE
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Topic, counted, listed
from occasio.schemas.rules import LINE, at_fault
from occasio.tasks.release.adjustment.levels import Grids, LevelGrid
from occasio.tasks.release.adjustment.outside_figures import (
    FAR_IN_A_DOMAIN,
    FAR_OVERALL,
    OutsideFigures,
    was_used_before,
)
from occasio.tasks.release.draft import CELL_KEY, SERIES_KEY, Draft, ReleaseInputs


def splice(draft: Draft, grids: Grids, given: OutsideFigures) -> tuple[Draft, Grids]:
    """Scale each old series to the new one over the levels of their overlap that are shown.

    The back series has no enterprises to count, and its last level is near the survey's first. So a domain
    that is hidden in the survey's first period is hidden all the way back.
    """
    spliced, hidden, unjoined = dict(grids), [draft.hidden.select(CELL_KEY)], []
    for name, grid in grids.items():
        old = grid.spread(given.rows.filter(variable=name), "value")
        if not grid.variable.can_be_rescaled or np.isnan(old).all():
            continue
        start = grid.timeline.place[grid.surveyed[0]]
        factors, places = splice_factors(grid.levels, old), np.arange(len(old))[:, None]
        earlier = ~np.isnan(old) & (places < start) & ~_has_a_row(draft, grid)
        withheld = earlier & (grid.hidden[start] | _has_hidden_cells(draft, grid))
        shown = earlier & ~withheld & ~np.isnan(factors)
        unjoined += [
            f"{name}, {grid.domains[d]}"
            for d in np.flatnonzero((earlier & ~withheld & ~shown).any(axis=0)).tolist()
        ]
        spliced[name] = replace(
            grid,
            unscaled=np.where(shown, old, grid.unscaled),
            factors=np.where(shown, factors, grid.factors),
            listed=grid.listed | shown | withheld,
            hidden=grid.hidden | withheld,
            from_back_series=shown | withheld,
            notes={note: where & ~earlier for note, where in grid.notes.items()},
        )
        hidden.append(grid.cells(withheld))
    text = f"{given.file}: {listed(unjoined)} cannot be joined, for want of a positive ratio in the overlap."
    return replace(draft, hidden=pl.concat(hidden)).adding(
        findings=[Finding(Topic.SERIES, text)] * bool(unjoined)
    ), spliced


def steps_at_the_join(inputs: ReleaseInputs, grids: Grids, given: OutsideFigures) -> list[str]:
    """An objection if the spliced `grids` move at the join by far more than their back series ever did.

    One slip in the overlap rescales a whole back series. A release that leaves the overlap be is not asked.
    """
    last, overlap = inputs.history.published, set(given.rows["period"])
    new = {each.period for each in inputs.vintages if last is None or each.entry not in last.vintages}
    if was_used_before(inputs, given) and new.isdisjoint(overlap):
        return []
    far = [each for grid in grids.values() for each in _far_steps(grid)]
    if not far:
        return []
    series, ratio = far[0]
    return [
        f"The back series joins with a step in {counted(len(far), 'place')}: {series} is {ratio:.3g} times "
        f"the period before. Check {given.file} where it overlaps the survey."
    ]


def _far_steps(grid: LevelGrid) -> Iterator[tuple[str, float]]:
    if not grid.from_back_series.any():
        return
    start = grid.timeline.place[grid.surveyed[0]]
    levels = grid.levels[: start + 1]
    steps = np.diff(np.log(np.where(levels > 0, levels, np.nan)), axis=0)
    largest = np.nan_to_num(np.abs(steps[:-1])).max(axis=0, initial=0)
    for domain, step, usual in zip(grid.domains, steps[-1], largest, strict=True):
        if abs(step) - usual > np.log(FAR_OVERALL if domain == EVERYONE.label else FAR_IN_A_DOMAIN):
            yield f"{grid.variable.name}, {domain}, in {grid.surveyed[0]}", float(np.exp(step))


def refuse_without_overlap(given: OutsideFigures, surveyed: Mapping[str, Collection[str]]) -> None:
    """`surveyed` has the periods of each variable. The last line of each series at fault is named."""
    pairs = pl.DataFrame(
        [(name, period) for name, periods in surveyed.items() for period in periods],
        {"variable": pl.String, "period": pl.String},
        orient="row",
    )
    overlapping = given.rows.join(pairs, ["variable", "period"], "semi")
    apart = (
        given.rows.join(overlapping, SERIES_KEY, "anti", maintain_order="left")
        .unique(SERIES_KEY, keep="last")
        .sort(LINE)
    )
    cause = "the series has no period in common with the survey's, so the two cannot be joined"
    remedy = "Carry it on to the survey's first period at least, and approve that period too."
    if problems := at_fault(apart, "period", Problem(given.file, cause, remedy)):
        raise InputError(*problems)


def _has_a_row(draft: Draft, grid: LevelGrid) -> Bools:
    """The periods in which the survey gave the variable, if only under another definition."""
    return _among(grid, draft.rows.filter(variable=grid.variable.name)["period"])


def _has_hidden_cells(draft: Draft, grid: LevelGrid) -> Bools:
    """A variable that joined the survey late may be a part of one that was hidden then."""
    return _among(grid, draft.hidden["period"])


def _among(grid: LevelGrid, periods: pl.Series) -> Bools:
    return np.isin(grid.timeline.periods, periods.unique().to_list())[:, None]
