"""The births that a renewed frame brings at once: linked into the periods before, or else noted."""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl

from occasio.methods.adjustment.births import Renewal, expected_rate, link_factors
from occasio.tasks.release.adjustment.renewals import Frames, frames_of
from occasio.tasks.release.draft import Draft, ReleaseInputs
from occasio.tasks.series.notes import SeriesNote
from occasio.tasks.series.series import Series

# How far k may be from what was expected of it, as a logarithm: with and without anything to go by.
_NEAR, _PLAUSIBLE = 0.05, 0.15
# A smaller part would be shown as 0.0%.
_VISIBLE = 0.0005


def link_births(inputs: ReleaseInputs, draft: Draft) -> Draft:
    """One factor for all totals and domains of a period, so that they still add up."""
    frames, totals = frames_of(inputs), [each for each in draft.series.values() if each.variable.is_total]
    draft = draft.adding({"frame_renewal": frames.measured})
    if not totals:
        return draft
    if inputs.rules.release.births == "none" or inputs.survey.calendar.months == 12:
        return _with_steps_marked(draft, totals, frames)
    calendar, periods = inputs.survey.calendar, totals[0].timeline.periods
    first_rate = math.log(inputs.rules.release.first_birth_factor) * calendar.months / 12
    numbers = np.array([calendar.number(period) for period in periods])
    factors = link_factors(numbers, frames.first, list(frames.renewals.values()), frames.life, first_rate)
    draft = draft.with_series(each.scaled(factors[:, None], SeriesNote.LINKED) for each in totals)
    table = pl.DataFrame({"period": periods, "factor": factors})
    return draft.adding({"birth_link": table}, objections=list(_far_factors(inputs, frames, first_rate)))


def _far_factors(inputs: ReleaseInputs, frames: Frames, first_rate: float) -> Iterator[str]:
    """A widened scope, or ids that changed, look just like births."""
    was_linked = len(inputs.rows_before("birth_link")) > 0
    accepted = (
        set(inputs.rows_before("frame_renewal").select("period", "factor").rows()) if was_linked else set()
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


def _with_steps_marked(draft: Draft, totals: list[Series], frames: Frames) -> Draft:
    """Without linking, a total's figures across a new frame are breaks, and say how much is births."""
    for period, renewal in frames.renewals.items():
        if renewal.factor is None or (part := renewal.factor - 1) < _VISIBLE:
            continue
        note = SeriesNote.NEW_FRAME.format(period=period, part=part)
        totals = [each.divided_into(each.timeline.eras([period]), note) for each in totals]
    return draft.with_series(totals)
