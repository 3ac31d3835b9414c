"""`Series`: one variable's levels, and every figure that follows from them.

A step changes the levels alone. Changes, sums, means and indexes are then worked out here, and each takes
the statuses and the remarks of the levels that it uses.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from occasio.methods.adjustment.rescaling import filled_in, index_factors
from occasio.methods.arrays import Bools, Floats, Ints, divide
from occasio.methods.series import PREVIOUS, STATISTICS, SeriesStatistic
from occasio.schemas.domains import EVERYONE, Domain
from occasio.schemas.settings.variables import Variable, VariableKind
from occasio.tasks.series.figures import Figures, FigureStatus
from occasio.tasks.series.notes import SeriesNote
from occasio.tasks.series.timeline import Timeline


@dataclass(frozen=True)
class Series:
    """One variable, under one definition and by one estimator. Arrays are periods by domains."""

    variable: Variable
    estimator: str
    timeline: Timeline
    domains: Sequence[Domain]
    level: Figures
    surveyed: Mapping[str, Figures]
    """By statistic, as the vintages gave them. The errors and notes of changes and sums come from here."""
    factors: Floats | float = 1.0
    """What the steps so far have multiplied each level's error by."""
    from_back_series: Bools | np.bool_ = np.False_
    remarks: Mapping[str, Bools] = field(default_factory=dict)
    """Notes on levels, which go with them into every figure."""
    eras: Mapping[str, Ints] = field(default_factory=dict)
    """A number for each level. A figure from levels whose numbers differ is a break, and gets the note."""
    further: Mapping[str, Figures] = field(default_factory=dict)
    """The statistics that only a release has, such as `index`."""

    @property
    def levels(self) -> Floats:
        """NaN where a level is hidden, blank, or of another definition."""
        return self.level.estimate

    @property
    def listed_periods(self) -> list[str]:
        """Those in which any domain has a row."""
        return [
            self.timeline.periods[each] for each in np.flatnonzero(self.level.listed.any(axis=1)).tolist()
        ]

    @cached_property
    def place(self) -> dict[str, int]:
        """Of each domain, by its label."""
        return {domain.label: place for place, domain in enumerate(self.domains)}

    @property
    def is_continuous(self) -> Bools:
        """The levels that can be compared over time: not those of what a breakdown leaves over."""
        return np.where([domain.is_rest for domain in self.domains], False, self.level.listed)

    @property
    def recodings(self) -> Ints:
        """For each level, how often its domain has been recoded by then."""
        return self.eras.get(SeriesNote.RECODED, np.zeros(self.levels.shape, dtype=np.int64))

    def filled_in(self, usable: Bools | np.bool_ = np.True_) -> Floats:
        """The levels, with a guess from the shown and `usable` ones for each that has a row but no number."""
        everyone = self.place.get(EVERYONE.label)
        whole = np.ones(len(self.levels)) if everyone is None else self.levels[:, everyone]
        return np.where(
            self.level.listed, filled_in(np.where(usable, self.levels, np.nan), whole), self.levels
        )

    def figures(self, name: str) -> Figures:
        """A statistic as it stands after the steps so far."""
        if name in self.further:
            return self.further[name]
        statistic = STATISTICS[name]
        found = self.level if name == "level" else self._from_levels(statistic)
        for note, where in self.remarks.items():
            found = found.noted(note, self._over_span(statistic, where))
        return self._with_breaks(found, statistic) if statistic.compares_levels else found

    @property
    def statistics(self) -> list[str]:
        """Those that it has, in the order of the files."""
        carried_back = self.variable.statistics if np.any(self.from_back_series) else []
        names = {*self.surveyed, *self.further, *(each.name for each in carried_back)}
        return [name for name in STATISTICS if name in names]

    def scaled(self, factors: Floats, note: str) -> "Series":
        """With levels times `factors`, which count as known."""
        touched = np.broadcast_to(factors != 1, self.levels.shape)
        scaled = replace(self, level=self.level.times(factors), factors=self.factors * factors)
        return scaled.remarked(note, touched).without_like_for_like() if touched.any() else self

    def with_levels(self, levels: Floats) -> "Series":
        """With other levels that are as precise in proportion, such as seasonally adjusted ones.

        Where signs are mixed, levels are moved by adding to them, and so keep their errors.
        """
        both = np.concatenate([self.levels, levels])
        is_mixed = (both < 0).any(axis=0) & (both > 0).any(axis=0)
        factors = np.where(is_mixed, 1.0, divide(levels, self.levels, 1.0))
        return replace(self, level=self.level.moved_to(levels, factors), factors=self.factors * factors)

    def adjusted_to(self, levels: Floats, note: str) -> "Series":
        """With other levels, and a note on those that differ."""
        touched = ~np.isclose(levels, self.levels, rtol=1e-6, atol=0, equal_nan=True)
        adjusted = self.with_levels(levels)
        return adjusted.remarked(note, touched).without_like_for_like() if touched.any() else adjusted

    def without(self, hidden: Bools) -> "Series":
        """With these levels hidden, and every figure that uses one. No later step can read them."""
        surveyed = {
            name: figures.marked(FigureStatus.CONFIDENTIAL, self._over_span(STATISTICS[name], hidden))
            for name, figures in self.surveyed.items()
        }
        return replace(self.marked(FigureStatus.CONFIDENTIAL, hidden), surveyed=surveyed)

    def lacking(self, absent: Bools) -> "Series":
        """With no row for these levels, nor for any figure that is worked out from one."""
        surveyed = {
            name: each.without(
                self._over_span(STATISTICS[name], absent) if STATISTICS[name].formula else absent
            )
            for name, each in self.surveyed.items()
        }
        return replace(self, level=self.level.without(absent), surveyed=surveyed)

    def without_like_for_like(self) -> "Series":
        """Those changes come from the units, and not from the levels. No note points to them any more."""
        kept = {
            name: replace(each, note=each.note.str.replace(": see like_for_like_change", "", literal=True))
            for name, each in self.surveyed.items()
            if not name.startswith("like_for_like")
        }
        return replace(self, surveyed=kept)

    def marked(self, status: FigureStatus, levels: Bools) -> "Series":
        return replace(self, level=self.level.marked(status, levels))

    def remarked(self, note: str, levels: Bools) -> "Series":
        return replace(self, remarks={**self.remarks, note: levels})

    def divided_into(self, eras: Ints, note: str) -> "Series":
        return replace(self, eras={**self.eras, note: np.broadcast_to(eras, self.levels.shape)})

    def adding(self, **further: Figures) -> "Series":
        return replace(self, further={**self.further, **further})

    def reaching_back_to(self, first: str) -> "Series":
        """With blank periods in front, from `first` on."""
        timeline = self.timeline.reaching_back_to(first)
        count = len(timeline.periods) - len(self.timeline.periods)

        def padded(values: NDArray[Any] | np.bool_ | float, mode: Any = "constant") -> NDArray[Any]:
            return np.pad(np.broadcast_to(values, self.levels.shape), ((count, 0), (0, 0)), mode)

        return replace(
            self,
            timeline=timeline,
            level=self.level.preceded_by(count),
            surveyed={name: each.preceded_by(count) for name, each in self.surveyed.items()},
            factors=padded(self.factors, "edge"),
            from_back_series=padded(self.from_back_series),
            remarks={note: padded(where) for note, where in self.remarks.items()},
            eras={note: padded(eras, "edge") for note, eras in self.eras.items()},
            further={name: each.preceded_by(count) for name, each in self.further.items()},
        )

    def rebased(self, year: str) -> Figures:
        """The levels as an index, whose mean over the year is 100. That mean counts as known.

        The true mean would give a hidden level away, so up to half of the year is filled in from shown ones.
        """
        base = self.timeline.year(year)
        gaps = np.isnan(self.levels[base]).sum(axis=0)
        is_filled = (gaps > 0) & (2 * gaps <= len(base))
        factors = index_factors(
            (np.where(is_filled, self.filled_in(), self.levels) if gaps.any() else self.levels)[base]
        )
        index = replace(self.level.times(factors).without_notes(), listed=self.is_continuous)
        index = index.with_note(SeriesNote.NO_BASE, np.isnan(factors) & ~np.isnan(self.levels))
        index = index.noted(SeriesNote.FILLED_BASE, is_filled & index.listed)
        for note, eras in self.eras.items():
            broken = (eras[:, None] != eras[base]).any(axis=1)
            index = index.noted(note, broken).marked(FigureStatus.BREAK, broken)
        return index.marked(FigureStatus.CONFIDENTIAL, self.level.hidden[base].any(axis=0) & ~is_filled)

    def _from_levels(self, statistic: SeriesStatistic) -> Figures:
        own = self.surveyed.get(statistic.name) or Figures.blank(self.levels.shape)
        # A relative on the year before is a change already.
        if statistic.formula and self.variable.relatives != "previous-year":
            own = self._worked_out(statistic, own)
        return own.with_status(self._over_span(statistic, self.level.status))

    def _worked_out(self, statistic: SeriesStatistic, own: Figures) -> Figures:
        spans = self.timeline.spans(statistic.reach)
        values, scale = np.full((2, *self.levels.shape), np.nan)
        values[spans[0]], slopes = statistic.of(self.levels[spans])
        # The factors count as known, so an error grows as the figure's slopes on the survey's levels do.
        now = np.linalg.norm(slopes * np.broadcast_to(self.factors, self.levels.shape)[spans], axis=0)
        before = np.linalg.norm(statistic.of(self.surveyed["level"].estimate[spans])[1], axis=0)
        scale[spans[0]] = divide(now, before, np.nan)
        is_there = np.zeros_like(own.listed)
        is_there[spans[0]] = (~np.isnan(self.levels) | self.level.hidden)[spans].all(axis=0)
        is_back = self._over_span(statistic, self.from_back_series) & is_there & self.is_continuous
        is_back &= statistic in self.variable.statistics
        # What the survey left blank stays so, unless the back series gives what it lacked.
        is_known = ~np.isnan(own.estimate)
        found = own.moved_to(np.where(is_known | is_back, values + 0.0, np.nan), scale)
        found = found.with_note(None, is_back).with_note(SeriesNote.LACKS_LEVEL, is_known & np.isnan(values))
        if statistic.is_change and is_back.any():
            # The back series counts as known, so a change on it has just the error of the later level.
            scale[spans[0]] = np.abs(slopes[0])
            found = found.with_errors_of(self.level.moved_to(found.estimate, scale), is_back)
        return replace(found, listed=own.listed | is_back)

    def _with_breaks(self, figures: Figures, statistic: SeriesStatistic) -> Figures:
        # A price index's link compares a code's present units with themselves.
        is_link = self.variable.kind == VariableKind.QUOTES and statistic.reach == PREVIOUS
        for note, eras in self.eras.items():
            if is_link and note == SeriesNote.RECODED:
                continue
            broken = self._over_span(statistic, eras) != -self._over_span(statistic, -eras)
            figures = figures.noted(note, broken).marked(FigureStatus.BREAK, broken)
        return figures

    def _over_span(self, statistic: SeriesStatistic, of_levels: NDArray[Any] | np.bool_) -> NDArray[Any]:
        """For each figure, the greatest value among the levels that it uses: of marks, if any has one."""
        values, spans = np.broadcast_to(of_levels, self.levels.shape), self.timeline.spans(statistic.reach)
        greatest = values.copy()
        greatest[spans[0]] = values[spans].max(axis=0)
        return greatest
