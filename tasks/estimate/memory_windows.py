"""Windows over occasions that are all in memory, by the rules that `window_loading` applies to a store."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from occasio.methods.arrays import Ints, group_count
from occasio.methods.panel import line_up
from occasio.methods.scheme_table import SCHEMES
from occasio.methods.selection.design import Design
from occasio.schemas.periods import CALENDARS
from occasio.schemas.settings.whole import Settings
from occasio.tasks.estimate.breakdowns import Breakdown, DomainKey, crossed, in_order
from occasio.tasks.estimate.frame_totals import FrameColumns
from occasio.tasks.estimate.window import EarlierAnswers, OccasionData, Window


def with_closures(surveyed: Iterable[OccasionData]) -> Iterator[OccasionData]:
    """Marks who was closed when last heard of. That ends with an answer, or on leaving the frame."""
    closed = np.zeros(0, dtype=np.int64)
    for each in surveyed:
        answers = each.answers
        if len(closed):
            closed = np.intersect1d(closed, each.occasion.key)
            each = replace(each, was_closed=np.isin(answers.units, closed))
            closed = np.setdiff1d(closed, answers.units[~answers.nonresponding])
        closed = np.r_[closed, answers.units[answers.zero]]
        yield each


def with_frames(
    settings: Settings,
    surveyed: Sequence[OccasionData],
    frames: Sequence[FrameColumns],
    keys: Sequence[DomainKey] | None = None,
    compared: Collection[str] | None = None,
) -> tuple[list[OccasionData], dict[DomainKey, Breakdown]]:
    """Adds what their whole frames give: auxiliaries, margins, and the breakdowns with these `keys`.

    Those are by default the settings' that the last frame has. Their domains are those of the `compared`
    periods, or of all.
    """
    pairs, breakdowns = list(zip(surveyed, frames, strict=True)), {}
    codes: list[dict[DomainKey, Ints]] = [{} for _ in surveyed]
    compared = [each.period for each in surveyed] if compared is None else compared
    for key in filter(frames[-1].has, settings.estimates.domain_sets) if keys is None else keys:
        breakdowns[key], coded = (_on_frames if frames[-1].has(key) else _asked)(key, pairs, compared)
        for own, each in zip(codes, surveyed, strict=True):
            own[key] = coded.get(each.period, np.full(len(each.occasion.key), -1))
    auxiliaries, totals = set(settings.estimates.auxiliary.values()), settings.frame_totals
    return [
        replace(
            each,
            auxiliaries=frame.auxiliaries(auxiliaries, each.occasion.design),
            margins=frame.margins(totals, each.occasion.design),
            codes=own,
        )
        for (each, frame), own in zip(pairs, codes, strict=True)
    ], breakdowns


def _on_frames(
    key: DomainKey, pairs: Sequence[tuple[OccasionData, FrameColumns]], compared: Collection[str]
) -> tuple[Breakdown, dict[str, Ints]]:
    """The breakdown, and the units' codes by period."""
    designs = {each.period: each.occasion.design for each, _ in pairs}
    found = {e.period: frame.domains(key, designs[e.period].strata) for e, frame in pairs if frame.has(key)}
    on_frames = {period: _census(*found[period], designs[period]) for period in found if period in compared}
    values = in_order(pl.concat([each["value"] for each in on_frames.values()]))
    breakdown = Breakdown(key, values, False, on_frames)
    return breakdown, {p: breakdown.coded(pl.Series(labels))[codes] for p, (labels, codes) in found.items()}


def _asked(
    key: DomainKey, pairs: Sequence[tuple[OccasionData, FrameColumns]], compared: Collection[str]
) -> tuple[Breakdown, dict[str, Ints]]:
    """The same, where a column comes from the questionnaire."""

    def text(each: OccasionData, frame: FrameColumns, column: str) -> pl.Series:
        strata = each.occasion.design.strata
        return frame.text(column, strata) if frame.has((column,)) else each.asked_codes(column)

    named = {each.period: crossed([text(each, frame, column) for column in key]) for each, frame in pairs}
    breakdown = Breakdown(key, in_order(pl.concat(named[p] for p in named if p in compared)), True, {})
    return breakdown, {period: breakdown.coded(values) for period, values in named.items()}


def _census(labels: list[str], codes: Ints, design: Design) -> pl.DataFrame:
    return pl.DataFrame({"value": labels, "census": group_count(codes[~design.take_all], len(labels)) == 0})


def last_window(
    settings: Settings, surveyed: Sequence[OccasionData], breakdowns: Mapping[DomainKey, Breakdown]
) -> Window:
    """The window that ends on the last of these occasions, which are under the same keys."""
    first = surveyed[-1].occasion.number + 1
    first -= SCHEMES[settings.rotation.scheme].window(settings.estimates.window)
    year = 12 // CALENDARS[settings.frequency].months
    a_year_on = {
        each.occasion.number + year: EarlierAnswers(each.period, each.answers)
        for each in (surveyed if year > 1 else ())
    }
    own = [
        replace(each, year_before=a_year_on.get(each.occasion.number))
        for each in surveyed
        if each.occasion.number >= first
    ]
    window = Window(own, line_up([each.occasion for each in own]), breakdowns)
    if not (before := surveyed[: -len(own)]) or not len(lacking := window.long_nonrespondents()):
        return window
    asked = [key for key, each in breakdowns.items() if each.asked]
    return replace(window, earlier=list(_last_answers(before, lacking, asked))[::-1])


def _last_answers(
    before: Sequence[OccasionData], units: Ints, asked: Sequence[DomainKey]
) -> Iterator[EarlierAnswers]:
    """The occasions, the latest first, that hold a unit's last answer with some pattern of blanks."""
    known: set[tuple[int, ...]] = set()
    for each in reversed(before):
        answers, sample = each.answers, each.occasion.sample
        rows = np.flatnonzero(answers.responded & np.isin(answers.units, units))
        blanks = (np.isnan(column[rows]).tolist() for column in answers.values.values())
        if patterns := set(zip(answers.units[rows].tolist(), *blanks, strict=True)) - known:
            known |= patterns
            codes = {key: each.codes[key][sample.units] for key in asked}
            yield EarlierAnswers(each.period, answers, answers.units[~sample.take_all], codes)
