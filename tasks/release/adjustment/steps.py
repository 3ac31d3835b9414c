"""The adjustments of a release, in their order."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import polars as pl

from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Topic
from occasio.schemas.survey import Survey
from occasio.sql.history import History
from occasio.tasks.release.adjustment.back_series import refuse_without_overlap, splice, steps_at_the_join
from occasio.tasks.release.adjustment.benchmarks import benchmark
from occasio.tasks.release.adjustment.births import link_births, note_births
from occasio.tasks.release.adjustment.breaks import mark_breaks
from occasio.tasks.release.adjustment.indexes import base_fault, index_rows, refuse_an_incomplete_base
from occasio.tasks.release.adjustment.levels import LevelGrid, Timeline, level_grids
from occasio.tasks.release.adjustment.outside_figures import (
    outside_figures,
    outside_tables,
    read_outside_figures,
)
from occasio.tasks.release.adjustment.renewals import frames_of
from occasio.tasks.release.adjustment.rows import with_adjusted_levels, with_new_rows
from occasio.tasks.release.adjustment.seasonal import adjust_seasonally, own_specification
from occasio.tasks.release.adjustment.x13 import X13
from occasio.tasks.release.draft import Draft, ReleaseInputs


def adjust(inputs: ReleaseInputs, draft: Draft) -> Draft:
    """Link, benchmark, carry back, rebase and adjust for the season, as far as `[release]` asks."""
    options, frames, outside = inputs.rules.options, frames_of(inputs), outside_figures(inputs)
    back_series = outside.get("history")
    timeline = Timeline.of(inputs, min(back_series.rows["period"]) if back_series else None)
    draft = draft.adding({"frame_renewal": frames.measured, **outside_tables(inputs, outside.values())})
    if options.births == "none":
        draft = note_births(inputs, draft, frames)
    if options.adjusts and (grids := level_grids(inputs, draft, timeline)):
        if options.births == "link":
            draft, grids = link_births(inputs, draft, grids, frames)
        if "benchmarks" in outside:
            draft, grids = benchmark(inputs, draft, grids, outside["benchmarks"])
        if back_series:
            if inputs.stored is None:
                refuse_without_overlap(back_series, {name: grid.surveyed for name, grid in grids.items()})
            draft, grids = splice(draft, grids, back_series)
            draft = draft.adding(objections=steps_at_the_join(inputs, grids, back_series))
        draft = replace(draft, rows=with_adjusted_levels(draft.rows, grids))
        draft = _with_further_series(
            inputs, draft, [each for each in grids.values() if each.variable.can_be_rescaled]
        )
    return mark_breaks(inputs, draft, timeline, frames)


def _with_further_series(inputs: ReleaseInputs, draft: Draft, grids: Sequence[LevelGrid]) -> Draft:
    options = inputs.rules.options
    if grids and (base := options.base):
        refuse_an_incomplete_base(inputs.survey, base, draft.rows)
        indexes = pl.concat([index_rows(each, "index", each.levels, each.hidden, base) for each in grids])
        draft = replace(draft, rows=with_new_rows(draft.rows, indexes))
    return adjust_seasonally(inputs, draft, grids) if grids and options.seasonal == "x13" else draft


def check_adjustments(survey: Survey, history: History) -> tuple[list[Finding], list[Problem]]:
    """What would stop an approval of every period that has a frame, whatever its estimates."""
    options, findings, problems = survey.settings.release_rules.options, [], list[Problem]()
    periods = {*history.draws, *survey.frames().files}

    def files() -> None:
        if back_series := read_outside_figures(survey, history, options).get("history"):
            if periods:
                refuse_without_overlap(back_series, dict.fromkeys(survey.settings.variables, periods))
            periods.update(back_series.rows["period"].unique())

    checks: list[Callable[[], object]] = [files, partial(own_specification, survey, options)]
    for check in checks + [X13.find] * (options.seasonal == "x13"):
        try:
            check()
        except InputError as error:
            problems += error.problems
    if options.base and not problems and (fault := base_fault(survey.calendar, options.base, periods)):
        findings.append(
            Finding(Topic.SERIES, f"release.base {fault}. Nothing can be approved until it is complete.")
        )
    return findings, problems
