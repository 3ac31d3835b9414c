"""A period's figures under any settings, with nothing stored. The levels that they use are made alike."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Generic, TypeVar

import numpy as np
import polars as pl

from occasio.methods.arrays import locate
from occasio.schemas.findings import Finding, one_for_each_cause
from occasio.schemas.settings import Settings
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Vintage
from occasio.sql.history import History
from occasio.sql.responses import Answers
from occasio.sql.successions import NO_RENAMING, Renaming, renaming
from occasio.tasks.draw.memory_draws import Drawn
from occasio.tasks.estimate.breakdowns import breakdown_keys
from occasio.tasks.estimate.findings import check_columns
from occasio.tasks.estimate.frame_totals import FrameColumns
from occasio.tasks.estimate.inputs import ComparisonPeriods, VintageInputs, current_inputs, periods_used
from occasio.tasks.estimate.memory_windows import last_window, with_closures, with_frames
from occasio.tasks.estimate.stored_periods import Arrays, EarlierPeriod, Terms
from occasio.tasks.estimate.window import OccasionData, Window
from occasio.tasks.estimate.window_loading import load_window
from occasio.tasks.vintage.variables import Estimated, estimate_window

Key = TypeVar("Key", int, str)


@dataclass(frozen=True)
class PeriodWindows(Generic[Key]):
    """What one period is estimated from."""

    survey: Survey
    reach: ComparisonPeriods
    window: Window
    earlier: Mapping[Key, Renaming]
    """The periods whose levels it uses, each with the way from its keys to this period's."""
    columns: Sequence[str]
    """The frame's other columns."""


@dataclass(frozen=True)
class _Reestimated(EarlierPeriod):
    period: str
    settings: Settings
    levels: pl.DataFrame
    own_window: Window
    terms: Terms
    last: OccasionData | None = None
    renamed: Renaming = NO_RENAMING

    @property
    def window(self) -> Window:
        return self.own_window

    def kept_terms(self, variable: str) -> Arrays | None:
        return self.terms.get((self.period, variable))


class Reestimation(ABC, Generic[Key]):
    """A `Key` names a period. Its levels are worked out once, however many later periods use them."""

    remedy: str
    """How to supply a column that the settings name and the frame lacks."""

    def __init__(self) -> None:
        self._done: dict[Key, _Reestimated] = {}

    @abstractmethod
    def load(self, key: Key, *, for_levels: bool) -> PeriodWindows[Key]:
        """`for_levels`, the earlier periods are needed only if `is_carried_on`."""

    def estimate(self, key: Key) -> tuple[pl.DataFrame, list[Finding]]:
        """The rows of `estimates.csv` without the period, and the findings."""
        loaded = self.load(key, for_levels=False)
        size = loaded.survey.settings.frame.size
        on_columns: list[Finding] = check_columns(
            loaded.survey, loaded.window, loaded.columns, size, self.remedy
        )
        estimated: Estimated = self._estimated(key, loaded)
        rows = pl.concat(estimated.parts["estimate"]).drop("breakdown")
        return rows, one_for_each_cause([*on_columns, *estimated.findings])

    def _estimated(self, key: Key, loaded: PeriodWindows[Key]) -> Estimated:
        for other in loaded.earlier:
            if other not in self._done:
                self._estimated(other, self.load(other, for_levels=True))
        window = loaded.window
        earlier = [
            replace(done, last=window.others.get(done.period), renamed=renamed)
            for done, renamed in ((self._done[other], each) for other, each in loaded.earlier.items())
        ]
        estimated = estimate_window(loaded.survey, window, loaded.reach, earlier)
        levels = pl.concat(estimated.parts["estimate"]).filter(statistic="level")
        self._done[key] = _Reestimated(window.period, loaded.survey.settings, levels, window, estimated.terms)
        return estimated


def is_carried_on(settings: Settings) -> bool:
    """Whether a period's levels rest on earlier levels, as those of an index of relatives may."""
    return settings.estimates.relatives is not None


class FromStore(Reestimation[int]):
    """By a vintage's entry, from the history as it was then. `surveys` gives the settings for each."""

    remedy = "Give a new column in `columns`."

    def __init__(
        self, history: History, surveys: Callable[[Vintage], Survey], answers: Mapping[str, pl.DataFrame]
    ) -> None:
        """`answers` has `unit` and new variables' values, by period."""
        super().__init__()
        self._history, self._surveys, self._answers = history, surveys, answers

    def load(self, key: int, *, for_levels: bool) -> PeriodWindows[int]:
        history = self._history
        with history.held():
            inputs = self._inputs(history.vintage(key))
            survey, draw = inputs.survey, inputs.draw
            used = () if for_levels and not is_carried_on(survey.settings) else inputs.earlier
            earlier = {each.entry: renaming(history, history.draw(each.draw), draw) for each in used}
            window = load_window(history, inputs, breakdown_keys(survey.settings, draw))
        window = replace(window, surveyed=[self._with_answers(data) for data in window.surveyed])
        reach = ComparisonPeriods.of_draw(survey.calendar, history, draw)
        return PeriodWindows(survey, reach, window, earlier, draw.columns)

    def _inputs(self, vintage: Vintage) -> VintageInputs:
        then = self._history.as_of(vintage.entry)
        inputs = current_inputs(self._surveys(vintage), then, then.draw(vintage.draw), revise=True)
        return replace(inputs, stored=vintage)

    def _with_answers(self, data: OccasionData) -> OccasionData:
        if (given := self._answers.get(data.period)) is None:
            return data
        answers = data.answers
        rows = np.where(answers.responded, locate(answers.units, given["unit"].to_numpy()), -1)
        values = {column.name: np.append(column.to_numpy(), np.nan)[rows] for column in given.drop("unit")}
        return replace(data, answers=replace(answers, values={**answers.values, **values}))


class FromMemory(Reestimation[str]):
    """By period, from the occasions that are `drawn` and the usable `answers` to them."""

    remedy = "Add the column to the frame or, for a domain, to the responses."

    def __init__(self, survey: Survey, drawn: Sequence[Drawn], answers: Mapping[str, Answers]) -> None:
        super().__init__()
        self._survey, self._previous = survey, {b.period: a.period for a, b in pairwise(drawn)}
        self._drawn = {each.period: each for each in drawn if each.period in answers}
        self._frames = [
            FrameColumns(each.frame.columns, each.frame.labels, survey.settings.frame.size)
            for each in self._drawn.values()
        ]
        self._surveyed = list(
            with_closures(
                OccasionData(period, e.occasion, e.frame.labels, answers[period], e.frame.kept, {})
                for period, e in self._drawn.items()
            )
        )

    def load(self, key: str, *, for_levels: bool) -> PeriodWindows[str]:
        survey, settings, periods = self._survey, self._survey.settings, list(self._drawn)
        reach, count = (
            ComparisonPeriods(survey.calendar, key, self._previous.get(key)),
            periods.index(key) + 1,
        )
        used = [] if for_levels and not is_carried_on(settings) else periods_used(settings, reach, periods)
        compared = {*used, *periods[:count][-2:]}
        surveyed, breakdowns = with_frames(
            settings, self._surveyed[:count], self._frames[:count], breakdown_keys(settings), compared
        )
        others = {each.period: each for each in surveyed if each.period in used}
        window = replace(last_window(settings, surveyed, breakdowns), others=others)
        earlier = dict.fromkeys(used, NO_RENAMING)
        return PeriodWindows(survey, reach, window, earlier, self._drawn[key].frame.columns.columns)
