"""Carrying a series back before the survey, or before its code, with the figures that the office gives."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np
import polars as pl

from occasio.methods.adjustment.reconciling import completed, sum_matrix
from occasio.methods.adjustment.rescaling import splice_factors
from occasio.methods.arrays import Bools, Floats, Ints
from occasio.schemas.domains import EVERYONE
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Topic, counted, listed
from occasio.schemas.rules import LINE, at_fault
from occasio.tasks.release.adjustment.families import Family, SumsByPeriod, families, sums_in
from occasio.tasks.release.adjustment.hidden_past import hidden_past
from occasio.tasks.release.adjustment.outside_figures import (
    FAR_IN_A_DOMAIN,
    FAR_OVERALL,
    OutsideFigures,
    outside_figures,
    was_used_before,
)
from occasio.tasks.release.draft import Draft, ReleaseInputs
from occasio.tasks.series.figures import FigureStatus
from occasio.tasks.series.notes import SeriesNote
from occasio.tasks.series.rows import SERIES_KEY, spread
from occasio.tasks.series.series import Series


def carry_back(inputs: ReleaseInputs, draft: Draft) -> Draft:
    if (given := outside_figures(inputs).get("history")) is None:
        return draft
    if inputs.stored is None:
        refuse_without_overlap(given, {name: each.listed_periods for name, each in draft.series.items()})
    draft = with_back_series(draft, given, partial(sums_in, inputs))
    steps = [step for series in draft.series.values() for step in _far_steps(series)]
    return draft.adding(objections=_steps_at_the_join(inputs, steps, given))


def with_back_series(draft: Draft, given: OutsideFigures, sums: SumsByPeriod) -> Draft:
    """The draft with each old series in front, scaled to the survey's over their overlap."""
    spliced, unjoined, first = list[Series](), list[str](), min(given.rows["period"])
    for family in families(
        s.reaching_back_to(first) for s in draft.series.values() if s.variable.can_be_rescaled
    ):
        old = family.joined(partial(spread, rows=given.rows, value=pl.col("value")))
        if np.isnan(old).all():
            continue
        starts = np.hstack([_starts(series, own) for series, own in family.split(old)])
        is_earlier = (np.arange(len(old))[:, None] < starts) & ~family.joined(partial(_redefined, draft))
        factors = np.hstack([_factors(*each) for each in family.split(old, starts)])
        lasting = _lasting_sums(family, starts, ~np.isnan(old).all(axis=0), sums)
        is_secret = hidden_past(draft, family, starts, lasting)
        past = np.where(is_earlier & ~is_secret, old * factors, np.nan)
        is_surveyed = family.joined(lambda each: each.level.listed)
        if family.members[0].variable.is_total:
            before = int(is_surveyed.any(axis=1).argmax())
            past[:before] = completed(past[:before], sum_matrix([lasting] * before, len(starts)))
        past[is_secret | ~is_earlier] = np.nan
        is_given = is_earlier & ~np.isnan(old)
        withheld = is_given & is_secret & ~is_surveyed
        spliced += [_with_past(*each) for each in family.split(past, starts, withheld)]
        is_unjoined = (is_given & ~is_secret & np.isnan(past)).any(axis=0)
        unjoined += map(", ".join, compress(family.place, is_unjoined))
    text = f"{given.file}: {listed(unjoined)} cannot be joined, for want of a positive ratio in the overlap."
    return draft.with_series(spliced).adding(findings=[Finding(Topic.SERIES, text)] * bool(unjoined))


def _starts(series: Series, old: Floats) -> Ints:
    """For each domain, the period that its back series leads up to.

    That is its first, unless the back series reaches past a recoding: it is then taken to be back-cast.
    """
    lives, eras = series.is_continuous, series.recodings
    return np.asarray((lives & (eras >= (eras * (lives & ~np.isnan(old))).max(axis=0))).argmax(axis=0))


def _factors(series: Series, old: Floats, starts: Ints) -> Floats:
    """A new code's back series that stops short of it is taken as it is."""
    since = np.arange(len(old))[:, None] >= starts
    shown, filled = (
        splice_factors(np.where(since, each, np.nan), old)
        for each in (series.levels, series.filled_in(since))
    )
    stops_short = np.isnan(old).all(axis=0, where=since)
    is_new = stops_short & (starts > series.timeline.place[series.listed_periods[0]])
    return np.where(is_new, 1.0, np.where(np.isnan(shown), filled, shown))


def _lasting_sums(family: Family, starts: Ints, is_given: Bools, sums: SumsByPeriod) -> list[tuple[int, ...]]:
    """The sums that hold where back series join, among domains that then mean what their back series do."""
    lives, eras = family.joined(lambda each: each.is_continuous), family.joined(lambda each: each.recodings)
    found: dict[tuple[int, ...], None] = {}
    for start in np.unique(starts[is_given]).tolist():
        is_alike = eras[start] == eras[starts, np.arange(len(starts))]
        for columns in family.sums(sums(family.members[0].timeline.periods[start])):
            alive = [each for each in columns if lives[start, each]]
            if lives[start, columns[0]] and len(alive) > 1 and is_alike[alive].all():
                found[tuple(alive)] = None
    return list(found)


def _with_past(series: Series, past: Floats, starts: Ints, withheld: Bools) -> Series:
    carried, eras = ~np.isnan(past) | withheld, series.recodings
    series = series.lacking(carried)
    level = replace(
        series.level, estimate=np.where(carried, past, series.levels), listed=series.level.listed | carried
    )
    remarks = {note: where & ~carried for note, where in series.remarks.items()}
    series = replace(series, level=level, from_back_series=carried, remarks=remarks)
    if eras.any():
        at_start = eras[starts, range(len(starts))]
        series = series.divided_into(np.where(carried, at_start, eras), SeriesNote.RECODED)
    series = series.marked(FigureStatus.HISTORY, carried).remarked(SeriesNote.BACK_SERIES, carried)
    return series.without(withheld)


def _redefined(draft: Draft, series: Series) -> Bools:
    """The levels of the periods in which the survey gave the variable, but as something else."""
    others = (each for each in draft.superseded if each.variable.name == series.variable.name)
    periods = [period for each in others for period in each.listed_periods]
    return np.broadcast_to(np.isin(series.timeline.periods, periods)[:, None], series.levels.shape)


def _steps_at_the_join(
    inputs: ReleaseInputs, far: list[tuple[str, float]], given: OutsideFigures
) -> list[str]:
    """An objection if series move at the join by far more than their back series ever did.

    A mistake in the overlap rescales a whole back series. A release that leaves the overlap be is not asked.
    """
    last, overlap = inputs.history.published, set(given.rows["period"])
    new = {each.period for each in inputs.vintages if last is None or each.entry not in last.vintages}
    if not far or (was_used_before(inputs, given) and new.isdisjoint(overlap)):
        return []
    series, ratio = far[0]
    return [
        f"The back series joins with a step in {counted(len(far), 'place')}: {series} is {ratio:.3g} times "
        f"the period before. Check {given.file} where it overlaps the survey."
    ]


def _far_steps(series: Series) -> Iterator[tuple[str, float]]:
    carried = np.broadcast_to(series.from_back_series, series.levels.shape)
    steps = np.diff(np.log(np.where(series.levels > 0, series.levels, np.nan)), axis=0)
    usual = np.nan_to_num(np.abs(steps)).max(axis=0, where=carried[1:], initial=0)
    for before, place in zip(*np.nonzero(carried[:-1] & ~carried[1:]), strict=True):
        domain, step = series.domains[place], steps[before, place]
        period = series.timeline.periods[before + 1]
        if abs(step) - usual[place] > np.log(FAR_OVERALL if domain == EVERYONE else FAR_IN_A_DOMAIN):
            yield f"{series.variable.name}, {domain.label}, in {period}", float(np.exp(step))


def refuse_without_overlap(given: OutsideFigures, surveyed: Mapping[str, Collection[str]]) -> None:
    """`surveyed` has the periods of each variable. The last line of each series at fault is named."""
    pairs = [(name, period) for name, periods in surveyed.items() for period in periods]
    known = pl.DataFrame(pairs, {"variable": pl.String, "period": pl.String}, orient="row")
    overlapping = given.rows.join(known, ["variable", "period"], "semi")
    apart = given.rows.join(overlapping, SERIES_KEY, "anti", maintain_order="left")
    apart = apart.unique(SERIES_KEY, keep="last").sort(LINE)
    cause = "the series has no period in common with the survey's, so the two cannot be joined"
    remedy = "Carry it on to the survey's first period at least, and approve that period too."
    if problems := at_fault(apart, "period", Problem(given.file, cause, remedy)):
        raise InputError(*problems)
