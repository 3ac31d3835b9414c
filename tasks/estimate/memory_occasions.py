"""A source of occasions that are all in memory. Each is numbered by its place among those with answers."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from occasio.methods.arrays import Ints, group_count, locate
from occasio.methods.scheme_table import SCHEMES
from occasio.schemas.settings.whole import Settings
from occasio.schemas.survey import Survey
from occasio.tasks.estimate.breakdowns import DomainKey, breakdown_keys
from occasio.tasks.estimate.frame_totals import FrameColumns
from occasio.tasks.estimate.inputs import ComparisonPeriods, periods_used
from occasio.tasks.estimate.occasions import Loaded, Occasions
from occasio.tasks.estimate.window import EarlierAnswers, OccasionData


@dataclass(frozen=True, repr=False)
class Answered(Loaded):
    """An occasion with its whole frame."""

    closed: Ints
    """The units that are closed as far as is known. That ends with an answer, or on leaving the frame."""


def with_next(
    settings: Settings, before: Sequence[Answered], data: OccasionData, frame: FrameColumns
) -> list[Answered]:
    """The occasions with one more, which gains its closures, auxiliaries and margins."""
    answers, design = data.answers, data.occasion.design
    closed = before[-1].closed if before else np.zeros(0, dtype=np.int64)
    closed = closed[locate(closed, data.occasion.key) >= 0]
    data = replace(
        data,
        was_closed=np.isin(answers.units, closed),
        auxiliaries=frame.auxiliaries(set(settings.estimates.auxiliary.values()), design),
        margins=frame.margins(settings.frame_totals, design),
    )
    closed = np.r_[
        closed[~np.isin(closed, answers.units[~answers.nonresponding])], answers.units[answers.zero]
    ]
    return [*before, Answered(data, frame, closed)]


class MemoryOccasions(Occasions):
    """As the last of them sees them. All are under the same keys."""

    remedy = "Add the column to the frame or, for a domain, to the responses."

    def __init__(self, survey: Survey, answered: Sequence[Answered]) -> None:
        settings, calendar, last = survey.settings, survey.calendar, answered[-1].data
        self.survey, self.answered, self.name = survey, answered, last.period
        previous = calendar.shift(last.period, -1) if last.occasion.number else None
        self.reach = ComparisonPeriods(calendar, last.period, previous)
        first = last.occasion.number + 1 - SCHEMES[settings.rotation.scheme].window(settings.estimates.window)
        numbers = {each.data.period: number for number, each in enumerate(answered)}
        self.own = [n for n in numbers.values() if answered[n].data.occasion.number >= first]
        self.compared = [numbers[period] for period in periods_used(settings, self.reach, numbers)]
        year_before = self.reach.year_before or ""
        self.a_year_before = [n for period, n in numbers.items() if period <= year_before]
        self.breakdown_keys, self.size_column = breakdown_keys(settings), settings.frame.size

    def period(self, number: int) -> str:
        return self.answered[number].data.period

    def columns(self, number: int) -> Sequence[str]:
        return self.answered[number].frame.names

    def load(self, numbers: Sequence[int], columns: Collection[str]) -> dict[int, Loaded]:
        return {number: self.answered[number] for number in numbers}

    def domains(self, number: int, key: DomainKey) -> pl.DataFrame:
        design = self.answered[number].data.occasion.design
        labels, codes = self.answered[number].frame.domains(key, design.strata)
        return pl.DataFrame(
            {"value": labels, "census": group_count(codes[~design.take_all], len(labels)) == 0}
        )

    def answers(self, number: int) -> EarlierAnswers:
        data = self.answered[number].data
        return EarlierAnswers(data.period, data.answers, data.answers.units[~data.occasion.sample.take_all])

    def last_answered(self, units: Ints) -> list[int]:
        last: dict[tuple[int, ...], int] = {}
        for number in range(self.own[0]):
            answers = self.answered[number].data.answers
            rows = np.flatnonzero(answers.responded & np.isin(answers.units, units))
            blanks = (np.isnan(column[rows]).tolist() for column in answers.values.values())
            last |= dict.fromkeys(zip(answers.units[rows].tolist(), *blanks, strict=True), number)
        return sorted(set(last.values()))

    def seen_from(self, number: int) -> "MemoryOccasions":
        return MemoryOccasions(self.survey, self.answered[: number + 1])
