"""The occasions that an estimate uses, lined up with their responses."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, Ints, locate
from occasio.methods.composite.fallback import Partition
from occasio.methods.estimation.auxiliary import Auxiliary
from occasio.methods.estimation.estimator import Responses
from occasio.methods.margins import Margin
from occasio.methods.panel import Panel, line_up, nearest_occasion
from occasio.methods.rotation.occasion import Occasion
from occasio.schemas.settings.variables import FrameTotal, Variable
from occasio.sql.responses import Answers
from occasio.tasks.estimate.breakdowns import BLANK, BY_LABEL, Breakdown, DomainKey
from occasio.tasks.estimate.decisions import Decisions


@dataclass(frozen=True)
class EarlierAnswers:
    """One period before a window, under the window's keys."""

    period: str
    answers: Answers
    take_some: Ints
    codes: Mapping[DomainKey, Ints] = field(default_factory=dict)
    """For the domains that the questionnaire asks for: each row's code, or -1."""


@dataclass(frozen=True)
class OccasionData:
    """One occasion of a window. `kept` and `codes` have a row for each of the occasion's loaded units."""

    period: str
    occasion: Occasion
    labels: list[str]
    answers: Answers
    kept: Bools
    auxiliaries: Mapping[str, Auxiliary] = field(default_factory=dict)
    """By column, for those that the frame has."""
    codes: Mapping[DomainKey, Ints] = field(default_factory=dict)
    """By breakdown: the unit's place among its values, or -1."""
    year_before: EarlierAnswers | None = None
    was_closed: Bools | np.bool_ = np.False_
    """For each row of `answers`: the unit was dead or out of scope when it was last heard of before."""
    margins: Mapping[FrameTotal, Margin] = field(default_factory=dict)
    """The totals that are calibrated to, for those that the frame has the columns of."""

    @cached_property
    def presumed_closed(self) -> Bools:
        """Nobody sends a closed business a questionnaire, so its silence is no nonresponse."""
        return self.was_closed & self.answers.nonresponding

    @cached_property
    def as_counted(self) -> Answers:
        return self.answers.with_dead(self.presumed_closed)

    def asked_codes(self, column: str) -> pl.Series:
        """What each loaded unit answered in a column of codes. Null unless it responded."""
        answers, codes = self.answers, pl.repeat(None, len(self.occasion.key), dtype=pl.String, eager=True)
        if (given := answers.codes.get(column)) is None:
            return codes
        rows = locate(answers.units[answers.responded], self.occasion.key)
        return codes.scatter(rows, given.filter(answers.responded).fill_null(BLANK))


@dataclass(frozen=True)
class Window:
    surveyed: Sequence[OccasionData]
    panel: Panel
    breakdowns: Mapping[DomainKey, Breakdown]
    decisions: Decisions = field(default_factory=Decisions)
    earlier: Sequence[EarlierAnswers] = ()
    """The periods, oldest first, in which take-all units last gave what the window lacks of them."""
    others: Mapping[str, OccasionData] = field(default_factory=dict)
    """By period, the occasion of a year before and any other that was needed to list the domains."""

    @property
    def period(self) -> str:
        return self.surveyed[-1].period

    def only(self, surveyed: Sequence[OccasionData]) -> "Window":
        if len(surveyed) == len(self.surveyed):
            return self
        return replace(self, surveyed=surveyed, panel=line_up([each.occasion for each in surveyed]))

    def breakdowns_of(self, variable: Variable) -> list[Breakdown]:
        """Those that have a domain. Only an index of relatives is broken down by stratum unasked."""
        asked_for = (
            each for key, each in self.breakdowns.items() if variable.is_relatives or key != (BY_LABEL,)
        )
        return [each for each in asked_for if each.domains]

    def calibrated_to(self, variable: Variable) -> list[FrameTotal]:
        """Those of its totals that the last frame has. The default names the questionnaire's domains too."""
        return [total for total in variable.calibration if total in self.surveyed[-1].margins]

    @property
    def compared(self) -> list[OccasionData]:
        """The previous occasion and the last; the last twice if there is no previous one."""
        return [self.surveyed[t] for t in self.panel.targets[[0, -1]]]

    def census(self, breakdown: Breakdown | None) -> Bools:
        """Domains by (previous, current): the draw left none of the domain's units to chance."""
        overall = np.array([[not each.occasion.design.take_some_n.any() for each in self.compared]])
        if breakdown is None:
            return overall
        return np.asarray(np.stack([breakdown.census(e.period) for e in self.compared], axis=1) | overall)

    def partitions(self, variable: Variable) -> list[Partition]:
        """The whole population, and each of the variable's breakdowns."""
        return [
            Partition(self.codes(each), each is not None and each.asked, self.census(each))
            for each in (None, *self.breakdowns_of(variable))
        ]

    def codes(self, domains: Breakdown | None) -> Ints:
        """Each unit's domain, as units by occasions. A nonrespondent stays in the one that it last named."""
        if domains is None:
            return np.zeros(self.panel.size.shape, dtype=np.int64)
        key = domains.key
        codes = self.panel.spread([each.codes[key] for each in self.surveyed], otherwise=-1).astype(np.int64)
        if not domains.asked:
            return codes
        nearest = np.take_along_axis(codes, nearest_occasion(codes >= 0), axis=1)
        blank = domains.coded(pl.Series(["/".join([BLANK] * len(domains.columns))]))[0]
        named_before = np.full(len(codes), blank)
        for each in self.earlier:
            rows = locate(each.answers.units, self.panel.key)
            known = (rows >= 0) & (each.codes[key] >= 0)
            named_before[rows[known]] = each.codes[key][known]
        return np.where(self.panel.sampled, np.where(nearest >= 0, nearest, named_before[:, None]), -1)

    def strata_among(self, labels: Sequence[str]) -> Ints:
        """The place of each unit's stratum among these labels or -1, as units by occasions."""
        place = {label: number for number, label in enumerate(labels)}
        codes = [
            np.array([place.get(label, -1) for label in each.labels])[each.occasion.design.strata]
            for each in self.surveyed
        ]
        return self.panel.spread(codes, otherwise=-1).astype(np.int64)

    def responses(self, variable: Variable) -> Responses:
        numerator, *denominator = (self._values(column) for column in variable.columns)
        zero = self.lined_up(lambda each: each.as_counted.zero) == 1
        kept = self.panel.spread([each.kept for each in self.surveyed], otherwise=0) == 1
        return Responses(
            values=numerator,
            denominator=denominator[0] if denominator else None,
            is_index=variable.is_relatives,
            responded=self.lined_up(lambda each: each.answers.responded) == 1,
            out_of_scope=zero,
            certain=zero if variable.nonrespondents_in_scope else kept,
            year_before=self._year_before(variable.columns),
            carries_over=not variable.is_linked_by_relatives,
            was_closed=self.lined_up(lambda each: each.was_closed) == 1,
            earlier=self.earlier_values(variable.columns),
            office_made=self.lined_up(lambda each: each.answers.office_made) == 1,
            # A domain that the questionnaire asks for is not known for a unit that never answered.
            imputes_all=variable.imputes_all and not self.surveyed[-1].answers.codes,
        )

    def long_nonrespondents(self) -> Ints:
        """The take-all units that have no value, for some variable, on any of the occasions."""
        blank = [np.isnan(self._values(column)).all(axis=1) for column in self.surveyed[-1].answers.values]
        return np.sort(self.panel.key[np.any(blank, axis=0) & self.panel.take_all.any(axis=1)])

    def _values(self, column: str) -> Floats:
        return self.lined_up(lambda each: each.as_counted.values_of(column))

    def earlier_values(self, columns: Sequence[str]) -> list[Floats]:
        """Units by columns, for each of `earlier`. A unit that became take-all has outgrown its old ones."""
        found, key = [], self.panel.key
        for each in self.earlier:
            values = _given_values(each.answers, columns, key)
            values[self.panel.take_all.any(axis=1) & np.isin(key, each.take_some)] = np.nan
            found.append(values)
        return found

    def _year_before(self, columns: Sequence[str]) -> Floats | None:
        earlier = {t: each.year_before.answers for t, each in enumerate(self.surveyed) if each.year_before}
        if not earlier:
            return None
        values = np.full((*self.panel.size.shape, len(columns)), np.nan)
        for t, answers in earlier.items():
            values[:, t] = _given_values(answers, columns, self.panel.key)
        return values

    def lined_up(self, pick: Callable[[OccasionData], Floats | Bools | np.bool_]) -> Floats:
        """Units by occasions, from a value for each row of an occasion's answers. NaN outside its sample."""
        matrix = np.full(self.panel.size.shape, np.nan)
        for t, each in enumerate(self.surveyed):
            matrix[self._rows[t], t] = pick(each)
        return matrix

    @cached_property
    def _rows(self) -> list[Ints]:
        return [locate(each.answers.units, self.panel.key) for each in self.surveyed]


def _given_values(answers: Answers, columns: Sequence[str], key: Ints) -> Floats:
    """Units by columns. NaN unless the unit was in scope and gave all of them."""
    given, rows = np.stack([answers.values_of(c) for c in columns], axis=1), locate(answers.units, key)
    usable = (rows >= 0) & ~answers.zero & ~np.isnan(given).any(axis=1)
    values = np.full((len(key), len(columns)), np.nan)
    values[rows[usable]] = given[usable]
    return values
