"""The births that a renewed frame brings at once: linked into the periods before, or else noted."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from occasio.methods.adjustment.births import Renewal, expected_rate, link_factors
from occasio.methods.series import PREVIOUS, from_levels
from occasio.schemas.findings import Finding, Topic
from occasio.tasks.release.adjustment.levels import Grids, Timeline
from occasio.tasks.release.adjustment.notes import ReleaseNote, with_note
from occasio.tasks.release.adjustment.records import kept_before
from occasio.tasks.release.adjustment.renewals import Frames
from occasio.tasks.release.draft import Draft, ReleaseInputs

# How far k may be from what was expected of it, as a logarithm: with and without anything to go by.
_NEAR, _PLAUSIBLE = 0.05, 0.15
# A smaller part would be shown as 0.0%.
_VISIBLE = 0.0005


def link_births(inputs: ReleaseInputs, draft: Draft, grids: Grids, frames: Frames) -> tuple[Draft, Grids]:
    """One factor for all totals and domains of a period, so that they still add up."""
    calendar, timeline = inputs.survey.calendar, Timeline.of(inputs)
    first_rate = math.log(inputs.rules.options.first_birth_factor) * calendar.months / 12
    numbers = np.array([calendar.number(period) for period in timeline.periods])
    factors = link_factors(numbers, frames.first, list(frames.renewals.values()), frames.life, first_rate)
    linked = dict(grids)
    for name, grid in grids.items():
        if grid.variable.is_total:
            padded = np.r_[np.ones(len(grid.timeline.periods) - len(factors)), factors]
            linked[name] = grid.scaled(padded[:, None], ReleaseNote.LINKED)
    table = pl.DataFrame({"period": timeline.periods, "factor": factors})
    return draft.adding(
        {"birth_link": table}, objections=list(_far_factors(inputs, frames, first_rate))
    ), linked


def _far_factors(inputs: ReleaseInputs, frames: Frames, first_rate: float) -> Iterator[str]:
    """A widened scope, or ids that changed, look just like births."""
    was_linked = len(kept_before(inputs, "birth_link")) > 0
    accepted = (
        set(kept_before(inputs, "frame_renewal").select("period", "factor").rows()) if was_linked else set()
    )
    earlier: list[Renewal] = []
    for period, renewal in frames.renewals.items():
        if renewal.factor is not None and (period, renewal.factor) not in accepted:
            expected = renewal.served * expected_rate(earlier, frames.life, first_rate)
            is_informed = first_rate or any(each.factor is not None for each in earlier)
            if abs(math.log(renewal.factor) - expected) > (_NEAR if is_informed else _PLAUSIBLE):
                yield (
                    f"New units add {renewal.factor - 1:.1%} to the frame of {period}, where "
                    f"{math.expm1(expected):.1%} was expected, and would be linked as births. If the scope "
                    f'widened instead, add "{period}" to release.new_scope.'
                )
        earlier.append(renewal)


def note_births(inputs: ReleaseInputs, draft: Draft, frames: Frames) -> Draft:
    """Say of a total's change across a new frame how much of it is births."""
    parts = {
        period: renewal.factor - 1
        for period, renewal in frames.renewals.items()
        if renewal.factor is not None and renewal.factor - 1 >= _VISIBLE
    }
    notes = [
        (vintage.period, name, statistic.name, ReleaseNote.NEW_FRAME.format(part=parts[vintage.period]))
        for vintage in inputs.vintages
        if vintage.period in parts
        for name, variable in vintage.settings.variables.items()
        if variable.is_total
        for statistic in from_levels(PREVIOUS)
    ]
    if not notes:
        return draft
    key = ("period", "variable", "statistic")
    rows = draft.rows.join(
        pl.DataFrame(notes, [*key, "births"], orient="row"), key, "left", maintain_order="left"
    )
    rows = rows.with_columns(with_note(pl.when(pl.col("estimate").is_not_null()).then("births"))).drop(
        "births"
    )
    told = {each.period for each in inputs.history.approved_vintages.values()}
    findings = [
        Finding(
            Topic.SERIES,
            f"The change in {period} includes about {parts[period]:.1%} for the births that the old frame "
            'missed. Set release.births = "link" to spread them over the periods that it served.',
        )
        for period in sorted({period for period, *_ in notes} - told)
    ]
    return replace(draft, rows=rows).adding(findings=findings)
