"""Carrying a series back before the survey, with the figures that the office had until then."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import compress

import numpy as np
import polars as pl

from occasio.methods.adjustment.rescaling import splice_factors
from occasio.methods.arrays import Bools
from occasio.schemas.domains import EVERYONE
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Topic, counted, listed
from occasio.schemas.rules import LINE, at_fault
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
    """Put each old series in front, scaled to the new one over the levels of their overlap that are shown."""
    if (given := outside_figures(inputs).get("history")) is None:
        return draft
    if inputs.stored is None:
        refuse_without_overlap(given, {name: each.listed_periods for name, each in draft.series.items()})
    spliced, unjoined, steps = [], [], list[tuple[str, float]]()
    for name, series in draft.series.items():
        if series.variable.can_be_rescaled and name in given.rows["variable"]:
            longer, apart = _spliced(draft, series.reaching_back_to(min(given.rows["period"])), given)
            spliced.append(longer)
            unjoined += [f"{name}, {domain}" for domain in apart]
            steps += _far_steps(longer, series.listed_periods[0])
    text = f"{given.file}: {listed(unjoined)} cannot be joined, for want of a positive ratio in the overlap."
    findings = [Finding(Topic.SERIES, text)] * bool(unjoined)
    return draft.with_series(spliced).adding(None, findings, _steps_at_the_join(inputs, steps, given))


def _spliced(draft: Draft, series: Series, given: OutsideFigures) -> tuple[Series, list[str]]:
    """The series with its past, and the domains whose past cannot be joined to it.

    The back series has no enterprises to count, and its last level is near the survey's first. So a domain
    that is hidden in the survey's first period is hidden all the way back.
    """
    old, start = spread(series, given.rows, pl.col("value")), series.timeline.place[series.listed_periods[0]]
    factors, is_before = splice_factors(series.levels, old), np.arange(len(old))[:, None] < start
    earlier = ~np.isnan(old) & is_before & ~_under_another_definition(draft, series)
    withheld = earlier & (series.level.hidden[start] | _has_hidden_cells(draft, series))
    carried = withheld | (earlier & ~np.isnan(factors))
    level = replace(
        series.level,
        estimate=np.where(carried, old * factors, series.levels),
        listed=series.level.listed | carried,
    )
    remarks = {note: where & ~earlier for note, where in series.remarks.items()}
    spliced = replace(series, level=level, from_back_series=carried, remarks=remarks)
    spliced = spliced.marked(FigureStatus.HISTORY, carried).remarked(SeriesNote.BACK_SERIES, carried)
    apart = compress(series.place, (earlier & ~carried).sum(axis=0))
    return spliced.without(withheld), list(apart)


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


def _far_steps(series: Series, first_surveyed: str) -> Iterator[tuple[str, float]]:
    if not np.any(series.from_back_series):
        return
    levels = series.levels[: series.timeline.place[first_surveyed] + 1]
    steps = np.diff(np.log(np.where(levels > 0, levels, np.nan)), axis=0)
    largest = np.nan_to_num(np.abs(steps[:-1])).max(axis=0, initial=0)
    for domain, step, usual in zip(series.domains, steps[-1], largest, strict=True):
        if abs(step) - usual > np.log(FAR_OVERALL if domain == EVERYONE else FAR_IN_A_DOMAIN):
            yield f"{series.variable.name}, {domain.label}, in {first_surveyed}", float(np.exp(step))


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


def _under_another_definition(draft: Draft, series: Series) -> Bools:
    """The periods in which the survey gave the variable, but as something else."""
    others = (each for each in draft.superseded if each.variable.name == series.variable.name)
    return _among(series, [period for each in others for period in each.listed_periods])


def _has_hidden_cells(draft: Draft, series: Series) -> Bools:
    """A variable that joined the survey late may be a part of one that was hidden then."""
    hiding = (
        compress(each.timeline.periods, (each.level.hidden & each.level.listed).sum(axis=1))
        for each in draft.every_series
    )
    return _among(series, [period for periods in hiding for period in periods])


def _among(series: Series, periods: list[str]) -> Bools:
    return np.isin(series.timeline.periods, periods)[:, None]
