"""The occasions that an estimate uses, lined up with their responses."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, Ints, locate
from occasio.methods.estimation.auxiliary import Auxiliary
from occasio.methods.estimation.estimator import Responses
from occasio.methods.panel import Panel, line_up, nearest_occasion
from occasio.methods.rotation.occasion import Occasion
from occasio.schemas.settings import Settings
from occasio.sql.catalogue import Draw
from occasio.sql.responses import Answers
from occasio.tasks.estimate.before_window import EarlierAnswers, given_values
from occasio.tasks.estimate.breakdowns import BLANK, Breakdown, DomainKey
from occasio.tasks.estimate.decisions import NO_DECISIONS, Decisions


@dataclass(frozen=True)
class YearBefore:
    period: str
    answers: Answers


@dataclass(frozen=True)
class OccasionData:
    """One occasion of a window. `kept` and `codes` have a row for each of the occasion's loaded units."""

    draw: Draw
    occasion: Occasion
    labels: list[str]
    answers: Answers
    kept: Bools
    auxiliaries: Mapping[str, Auxiliary]
    """By column, for those that the frame has."""
    codes: Mapping[DomainKey, Ints] = field(default_factory=dict)
    """By set of domains: the unit's place among its values, or -1."""
    year_before: YearBefore | None = None
    was_closed: Bools | np.bool_ = np.False_
    """For each row of `answers`: the unit was dead or out of scope when it was last heard of before."""

    @cached_property
    def presumed_closed(self) -> Bools:
        """Nobody sends a closed business a questionnaire, so its silence is no nonresponse."""
        return self.was_closed & self.answers.nonresponding

    @cached_property
    def as_counted(self) -> Answers:
        return self.answers.with_dead(self.presumed_closed)


@dataclass(frozen=True)
class Window:
    surveyed: Sequence[OccasionData]
    panel: Panel
    domain_sets: Mapping[DomainKey, Breakdown]
    decisions: Decisions = NO_DECISIONS
    earlier: Sequence[EarlierAnswers] = ()
    """The periods, oldest first, in which take-all units last gave what the window lacks of them."""

    def only(self, surveyed: Sequence[OccasionData]) -> "Window":
        if len(surveyed) == len(self.surveyed):
            return self
        return replace(self, surveyed=surveyed, panel=line_up([each.occasion for each in surveyed]))

    def codes(self, key: DomainKey) -> Ints:
        """Each unit's domain, as units by occasions. A silent unit stays in the one that it last named."""
        domains = self.domain_sets[key]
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

    def responses(self, settings: Settings, variable: str) -> Responses:
        numerator, *denominator = columns_of(settings, variable)
        zero = self.lined_up(lambda each: each.as_counted.zero) == 1
        kept = self.panel.spread([each.kept for each in self.surveyed], otherwise=0) == 1
        return Responses(
            values=self.lined_up(lambda each: each.as_counted.values_of(numerator)),
            denominator=self.lined_up(lambda each: each.as_counted.values_of(denominator[0]))
            if denominator
            else None,
            is_index=variable in settings.estimates.indexes,
            responded=self.lined_up(lambda each: each.answers.responded) == 1,
            out_of_scope=zero,
            certain=zero if settings.responses.nonrespondents == "in-scope" else kept,
            year_before=self._year_before((numerator, *denominator)),
            carries_over=settings.estimates.relatives_of(variable) != "previous-period",
            was_closed=self.lined_up(lambda each: each.was_closed) == 1,
            earlier=self.earlier_values((numerator, *denominator)),
        )

    def earlier_values(self, columns: Sequence[str]) -> list[Floats]:
        """Units by columns, for each of `earlier`. A unit that became take-all has outgrown its old ones."""
        found, key = [], self.panel.key
        for each in self.earlier:
            values = given_values(each.answers, columns, key)
            values[self.panel.take_all.any(axis=1) & np.isin(key, each.take_some)] = np.nan
            found.append(values)
        return found

    def _year_before(self, columns: Sequence[str]) -> Floats | None:
        earlier = {t: each.year_before.answers for t, each in enumerate(self.surveyed) if each.year_before}
        if not earlier:
            return None
        values = np.full((*self.panel.size.shape, len(columns)), np.nan)
        for t, answers in earlier.items():
            values[:, t] = given_values(answers, columns, self.panel.key)
        return values

    def lined_up(self, pick: Callable[[OccasionData], Floats | Bools | np.bool_]) -> Floats:
        """Units by occasions, from a value for each row of an occasion's answers. NaN outside its sample."""
        matrix = np.full(self.panel.size.shape, np.nan)
        for t, each in enumerate(self.surveyed):
            matrix[locate(each.answers.units, self.panel.key), t] = pick(each)
        return matrix


def columns_of(settings: Settings, variable: str) -> tuple[str, ...]:
    return settings.estimates.ratios.get(variable, (variable,))
