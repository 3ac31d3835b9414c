"""Loading windows from the store, whole: with decisions, closures and the answers from before them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from occasio.methods.arrays import Ints, locate
from occasio.methods.estimation.auxiliary import Auxiliary
from occasio.methods.margins import Margin
from occasio.methods.panel import line_up
from occasio.schemas.settings.variables import FrameTotal
from occasio.schemas.settings.whole import Settings
from occasio.sql import units
from occasio.sql.catalogue import Draw, ResponseSet
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.sql.occasions import labels_of, load_design, load_occasion, read_occasions, window_units
from occasio.sql.responses import last_answers, load_answers, read_answers
from occasio.sql.shared_frames import frame_entry
from occasio.sql.successions import load_closures, renaming
from occasio.tasks.estimate.breakdowns import (
    BLANK,
    Breakdown,
    DomainKey,
    crossed,
    in_order,
    is_on_frame,
    set_on_frames,
)
from occasio.tasks.estimate.decisions import load_decisions
from occasio.tasks.estimate.frame_totals import FrameColumns, columns_for
from occasio.tasks.estimate.inputs import ComparisonPeriods, VintageInputs
from occasio.tasks.estimate.window import EarlierAnswers, OccasionData, Window


def load_window(
    history: History, inputs: VintageInputs, keys: Sequence[DomainKey] = (), under: Draw | None = None
) -> Window:
    """With these breakdowns, and with the units' keys of its own period or of a later one `under`.

    The window of a stored vintage goes by the history as it was then.
    """
    history = history.as_of(inputs.stored.entry) if inputs.stored else history
    last, columns = under or inputs.draw, sorted({column for key in keys for column in key})
    compared = _compared_responses(history, inputs, columns)
    used = {each.entry: each for each in (*inputs.responses, *compared)}
    read_occasions(history, {each.sample for each in used.values()})
    read_answers(history, used.keys())
    wanted = window_units(history, [each.sample for each in (*compared, *inputs.responses)])
    frames = _WholeFrames(history, inputs.settings)
    loaded = {entry: _load(history, each, wanted, columns, frames) for entry, each in sorted(used.items())}
    shown = [loaded[each.entry] for each in (*compared, *inputs.responses[-2:])]
    draws = [*(history.draw(each.draw) for each in inputs.earlier), *(each.draw for each in shown)]
    breakdowns = {key: _breakdown(history, key, draws, shown) for key in keys}
    own = [loaded[each.entry] for each in inputs.responses]
    unanswered = [each.data.answers.units[~each.data.answers.responded] for each in own]
    closures = load_closures(history, np.unique(np.concatenate(unanswered)))
    year_before = _a_year_before(history, inputs, last)
    surveyed = [
        replace(
            each.under_keys_of(history, last, breakdowns),
            # Closures are recorded under the keys of their own time.
            was_closed=np.isin(each.data.answers.units, closures.before(history, each.draw)),
            year_before=year_before.get(each.draw.period),
        )
        for each in own
    ]
    decisions = load_decisions(history, inputs.draw, inputs.decisions)
    window = Window(surveyed, line_up([each.occasion for each in surveyed]), breakdowns, decisions)
    if inputs.settings.prices:
        # A price index keeps its nonrespondents' prices itself.
        return window
    earlier = _last_answers(history, window.long_nonrespondents(), own[0].draw, last)
    others = (loaded[each.entry].under_keys_of(history, last, breakdowns) for each in compared)
    return replace(
        window,
        earlier=[_with_codes(each, window, own[-1]) for each in earlier],
        others={each.period: each for each in others},
    )


def _compared_responses(history: History, inputs: VintageInputs, columns: Sequence[str]) -> list[ResponseSet]:
    """A year before shows who has moved between domains. Only responses show the asked domains."""
    year_before = ComparisonPeriods(inputs.survey.calendar, inputs.draw.period, None).year_before
    any_asked = not all(is_on_frame(column, inputs.draw) for column in columns)
    needed = (each for each in inputs.earlier if any_asked or (columns and each.period == year_before))
    return [history.response_set(each.responses[-1]) for each in needed]


class _Loaded(NamedTuple):
    """An occasion under its own keys."""

    draw: Draw
    data: OccasionData
    text: Mapping[str, pl.Series]
    """Each domain column for the loaded units, with a null where it is not known."""

    def under_keys_of(
        self, history: History, last: Draw, breakdowns: Mapping[DomainKey, Breakdown]
    ) -> OccasionData:
        renamed = renaming(history, self.draw, last)
        return replace(
            self.data,
            occasion=renamed.occasion(self.data.occasion),
            answers=renamed.answers(self.data.answers),
            codes={key: of.coded(crossed([self.text[c] for c in key])) for key, of in breakdowns.items()},
        )


class _WholeFrames:
    """Reads what the settings need of whole frames, once for all the draws that share one."""

    def __init__(self, history: History, settings: Settings) -> None:
        self._history = history
        self._auxiliaries, self._totals = set(settings.estimates.auxiliary.values()), settings.frame_totals
        self._last: tuple[int, FrameColumns] | None = None

    def totals(self, draw: Draw, keys: Ints) -> tuple[dict[str, Auxiliary], dict[FrameTotal, Margin]]:
        """A draw's auxiliaries and margins, with rows for the units that have these keys."""
        if not (self._auxiliaries or self._totals):
            return {}, {}
        key, design, _ = load_design(self._history, draw)
        frame, rows = self._columns(draw), locate(keys, key)
        return (
            {name: e.restricted_to(rows) for name, e in frame.auxiliaries(self._auxiliaries, design).items()},
            {total: e.restricted_to(rows) for total, e in frame.margins(self._totals, design).items()},
        )

    def _columns(self, draw: Draw) -> FrameColumns:
        history, entry = self._history, frame_entry(self._history, draw)
        if self._last is None or self._last[0] != entry:
            names = sorted({*self._auxiliaries, *columns_for(self._totals)} & {*draw.columns})
            text = units.frame_text(history, draw, names)
            self._last = entry, FrameColumns(text, labels_of(history, draw), draw.settings.frame.size)
        return self._last[1]


def _load(
    history: History,
    responses: ResponseSet,
    wanted: Ints | None,
    columns: Sequence[str],
    frames: _WholeFrames,
) -> _Loaded:
    draw, answers = history.draw(responses.draw), load_answers(history, responses)
    units.read_together(history, draw, columns, wanted)
    occasion = load_occasion(history, draw, responses.sample, wanted)
    kept = units.frame_rows(history, draw, ["kept"], wanted)["kept"].to_numpy()
    auxiliaries, margins = frames.totals(draw, occasion.key)
    data = OccasionData(
        draw.period, occasion, labels_of(history, draw), answers, kept, auxiliaries, margins=margins
    )
    on_frame = units.frame_text(history, draw, [c for c in columns if c in draw.columns], wanted)
    text = {column.name: column.fill_null(BLANK) for column in on_frame}
    for column in (each for each in columns if each not in text):
        if is_on_frame(column, draw):
            text[column] = pl.Series(data.labels).gather(occasion.design.strata)
        else:
            text[column] = data.asked_codes(column)
    return _Loaded(draw, data, text)


def _breakdown(
    history: History, key: DomainKey, draws: Sequence[Draw], shown: Sequence[_Loaded]
) -> Breakdown:
    """The domains of the periods whose levels the figures compare, the period's own last."""
    if all(is_on_frame(column, draws[-1]) for column in key):
        return set_on_frames(history, key, list({each.entry: each for each in draws}.values()))
    named = [crossed([each.text[column] for column in key]) for each in shown]
    return Breakdown(key, in_order(pl.concat(named)), True, {})


def _a_year_before(history: History, inputs: VintageInputs, last: Draw) -> dict[str, EarlierAnswers]:
    """The answers behind the vintage of a year before, by the period that is a year on from each.

    They help to impute a seasonal variable.
    """
    calendar, found = inputs.survey.calendar, {}
    period = ComparisonPeriods(calendar, inputs.draw.period, None).year_before
    for entry in (entry for each in inputs.earlier if each.period == period for entry in each.responses):
        responses = history.response_set(entry)
        draw = history.draw(responses.draw)
        answers = renaming(history, draw, last).answers(load_answers(history, responses))
        found[calendar.shift(draw.period, 12 // calendar.months)] = EarlierAnswers(draw.period, answers)
    return found


def _last_answers(history: History, lacking: Ints, first: Draw, last: Draw) -> Iterator[EarlierAnswers]:
    """The periods before `first` that hold these units' last answers, oldest first, under the `last` keys.

    To forget an answer, however old, would put a step in the series.
    """
    before = history.lineage(first)[:-1]
    sets = history.latest_responses(before)
    if not (len(lacking) and sets):
        return
    keys = renaming(history, before[0], last).with_other_keys(lacking)
    wanted = last_answers(history, [each.entry for each in sets], keys)
    read_answers(history, wanted)
    for responses in (each for each in sets if each.entry in wanted):
        draw, sample = history.draw(responses.draw), rows_of(history, "sample_unit", responses.sample)
        renamed = renaming(history, draw, last)
        take_some = renamed.keys(units.integers(sample["unit"].filter(~sample["take_all"])))
        yield EarlierAnswers(draw.period, renamed.answers(load_answers(history, responses)), take_some)


def _with_codes(earlier: EarlierAnswers, window: Window, newest: _Loaded) -> EarlierAnswers:
    """The frame of the window's `newest` occasion gives the other columns of a cross."""
    answers = earlier.answers
    place = locate(answers.units, window.surveyed[-1].occasion.key)

    def column(name: str) -> pl.Series:
        if name in answers.codes and not is_on_frame(name, newest.draw):
            return answers.codes[name]
        return newest.text[name].gather(np.maximum(place, 0))

    codes = {
        key: np.where(answers.responded & (place >= 0), of.coded(crossed([column(c) for c in key])), -1)
        for key, of in window.breakdowns.items()
        if of.asked
    }
    return replace(earlier, codes=codes)
