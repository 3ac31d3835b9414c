"""A source of frames, samples and answers, stored or in memory, and the one way from it to a window."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from occasio.methods.arrays import Ints, locate
from occasio.methods.panel import line_up
from occasio.schemas.survey import Survey
from occasio.sql.successions import NO_RENAMING, Renaming
from occasio.tasks.estimate.breakdowns import Breakdown, DomainKey, crossed, in_order, is_on_frame
from occasio.tasks.estimate.decisions import Decisions
from occasio.tasks.estimate.frame_totals import FrameColumns
from occasio.tasks.estimate.inputs import ComparisonPeriods
from occasio.tasks.estimate.window import EarlierAnswers, OccasionData, Window

MOST_DOMAINS = 20_000


@dataclass(frozen=True)
class Loaded:
    """An occasion under its own keys, with the frame's columns for the units that it has."""

    data: OccasionData
    frame: FrameColumns

    def text(self, column: str) -> pl.Series:
        """Each unit's code in a column of the frame, or else of the answers. Null where it is not known."""
        if self.frame.has((column,)):
            return self.frame.text(column, self.data.occasion.design.strata)
        return self.data.asked_codes(column)

    def values(self, key: DomainKey) -> pl.Series:
        return crossed([self.text(column) for column in key])

    def codes(self, breakdown: Breakdown) -> Ints:
        """Each unit's place among the breakdown's domains, or -1."""
        if not self.frame.has(breakdown.columns):
            return breakdown.coded(self.values(breakdown.columns))
        labels, codes = self.frame.domains(breakdown.columns, self.data.occasion.design.strata)
        return breakdown.coded(pl.Series(labels))[codes]


class Occasions(ABC):
    """A survey's answered occasions, as one period's estimates see them. Each has a number in its source."""

    survey: Survey
    """With the settings to estimate by."""
    reach: ComparisonPeriods
    name: Hashable
    """Tells these estimates from any others of the same source."""
    own: Sequence[int]
    """Those of the window, oldest first."""
    compared: Sequence[int]
    """Those whose levels the period's figures use."""
    a_year_before: Sequence[int]
    """Those that may lie a year before one of the window's. They help to impute a seasonal variable."""
    breakdown_keys: Sequence[DomainKey]
    size_column: str | None
    remedy: str
    """How to supply a column that the settings name and the frame lacks."""

    @abstractmethod
    def period(self, number: int) -> str: ...

    @abstractmethod
    def columns(self, number: int) -> Sequence[str]:
        """The frame's other columns."""

    @abstractmethod
    def load(self, numbers: Sequence[int], columns: Collection[str]) -> Mapping[int, Loaded]:
        """The occasions with those of the `columns` that their frames have. The period's own comes last."""

    @abstractmethod
    def domains(self, number: int, key: DomainKey) -> pl.DataFrame:
        """Each `value` of a breakdown on the whole frame, and whether it is a `census`."""

    @abstractmethod
    def answers(self, number: int) -> EarlierAnswers:
        """An occasion's answers under the period's keys, without its frame."""

    @abstractmethod
    def last_answered(self, units: Ints) -> Iterable[int]:
        """Those before the window, oldest first, with a unit's last answer of any pattern of blanks."""

    @abstractmethod
    def seen_from(self, number: int) -> "Occasions":
        """The source as the estimates of one of the `compared` occasions see it."""

    def renaming(self, number: int) -> Renaming:
        """The way from an occasion's keys to the period's."""
        return NO_RENAMING

    def decisions(self) -> Decisions:
        return Decisions()


def load_window(occasions: Occasions, keys: Sequence[DomainKey] = ()) -> Window:
    """The period's window with these breakdowns, its decisions, and the answers from before it."""
    own, calendar, columns = occasions.own, occasions.survey.calendar, {c for key in keys for c in key}
    # A year before shows who has moved between domains. Only answers show the domains that are asked for.
    any_asked = not is_on_frame(columns, occasions.columns(own[-1]))
    year_before = occasions.reach.year_before if keys else None
    others = [each for each in occasions.compared if any_asked or occasions.period(each) == year_before]
    loaded = occasions.load([*others, *own], columns)
    trees = occasions.survey.settings.estimates.classifications
    breakdowns = {
        each.key: each for key in keys for each in _breakdown(occasions, key, loaded).in_layers(trees)
    }
    if (count := sum(len(each.values) for each in breakdowns.values())) > MOST_DOMAINS:
        largest = max(breakdowns.values(), key=lambda each: len(each.values))
        cause = f"gives {count:,} domains, and the limit is {MOST_DOMAINS:,}"
        remedy = f'Drop "{largest.label}", which has {len(largest.values):,} of them, or make it coarser.'
        raise occasions.survey.setting_error("estimates.domains", cause, remedy)
    a_year_on = {
        calendar.shift(occasions.period(e), 12 // calendar.months): e for e in occasions.a_year_before
    }

    def under_the_periods_keys(number: int) -> OccasionData:
        data, renamed = loaded[number].data, occasions.renaming(number)
        earlier = a_year_on.get(data.period) if number in own else None
        return replace(
            data,
            occasion=renamed.occasion(data.occasion),
            answers=renamed.answers(data.answers),
            codes={key: loaded[number].codes(breakdown) for key, breakdown in breakdowns.items()},
            year_before=None if earlier is None else occasions.answers(earlier),
        )

    data = {number: under_the_periods_keys(number) for number in loaded}
    surveyed = [data[number] for number in own]
    window = Window(
        surveyed, line_up([each.occasion for each in surveyed]), breakdowns, occasions.decisions()
    )
    # To forget an answer, however old, would put a step in the series. Quotes are carried on by their chain.
    lacking = window.long_nonrespondents() if occasions.survey.settings.estimates.columns else None
    last_answered = occasions.last_answered(lacking) if lacking is not None and len(lacking) else ()
    return replace(
        window,
        earlier=[_with_codes(occasions.answers(each), window, loaded[own[-1]]) for each in last_answered],
        others={data[number].period: data[number] for number in others},
    )


def _breakdown(occasions: Occasions, key: DomainKey, loaded: Mapping[int, Loaded]) -> Breakdown:
    """The domains of the periods whose levels the figures compare, the period's own included."""
    shown = list(dict.fromkeys((*occasions.compared, *occasions.own[-2:])))
    if not is_on_frame(key, occasions.columns(occasions.own[-1])):
        return Breakdown(key, in_order(pl.concat(loaded[each].values(key) for each in shown)), True, {})
    having = (each for each in shown if is_on_frame(key, occasions.columns(each)))
    found = {occasions.period(each): occasions.domains(each, key) for each in having}
    return Breakdown(key, in_order(pl.concat(each["value"] for each in found.values())), False, found)


def _with_codes(earlier: EarlierAnswers, window: Window, newest: Loaded) -> EarlierAnswers:
    """The frame of the window's `newest` occasion gives the other columns of a cross."""
    answers = earlier.answers
    place = locate(answers.units, window.surveyed[-1].occasion.key)

    def column(name: str) -> pl.Series:
        if name in answers.codes and not newest.frame.has((name,)):
            return answers.codes[name]
        return newest.text(name).gather(np.maximum(place, 0))

    codes = {
        key: np.where(
            answers.responded & (place >= 0), of.coded(crossed([column(c) for c in of.columns])), -1
        )
        for key, of in window.breakdowns.items()
        if of.asked
    }
    return replace(earlier, codes=codes)
