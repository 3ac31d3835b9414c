"""A total, index or ratio whose value is known for every unit, and so its truth."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from occasio.methods.arrays import Bools, DesignError, Floats, divide
from occasio.methods.estimation.spans import Span
from occasio.methods.estimation.statistics import Statistic
from occasio.methods.rotation.occasion import Occasion
from occasio.methods.series import PREVIOUS, from_levels
from occasio.schemas.domains import EVERYONE, Domain
from occasio.schemas.findings import Finding, Topic, counted
from occasio.schemas.population import KnownPopulation
from occasio.schemas.settings.variables import Variable
from occasio.schemas.survey import Survey
from occasio.sql.responses import Answers
from occasio.tasks.estimate.domain_estimates import DomainEstimates, estimate_breakdowns, estimate_overall
from occasio.tasks.estimate.figures import ESTIMATORS
from occasio.tasks.estimate.fitting import fit
from occasio.tasks.estimate.inputs import ComparisonPeriods
from occasio.tasks.estimate.memory_occasions import Answered, MemoryOccasions, with_next
from occasio.tasks.estimate.occasions import load_window
from occasio.tasks.estimate.period_figures import period_figures
from occasio.tasks.estimate.series_figures import within_reach
from occasio.tasks.estimate.terms import terms_of
from occasio.tasks.estimate.window import OccasionData
from occasio.tasks.simulate.known_domains import KnownBreakdown, frame_columns, known_breakdowns, whole_of

Estimated = tuple[Sequence[Domain], str, str, Statistic]
"""Some domains, a statistic, an estimator, and what that gave in each of them."""


class Case(NamedTuple):
    """A figure that is judged."""

    variable: str
    domain: Domain
    statistic: str
    estimator: str


class KnownVariable:
    """Matrices have a row for each key and a column for each period. `truth` is by domain and statistic."""

    def __init__(self, survey: Survey, population: KnownPopulation, variable: Variable) -> None:
        # The text of the settings has served for line numbers, and may hold the seed.
        self.variable, self._survey, self._periods = variable, replace(survey, text=""), population.periods
        self._labels = [frame.labels for frame in population.frames]
        size = population.spread([frame.size for frame in population.frames], 0)
        given = [population.values[column] for column in variable.columns]
        blank = np.isnan(given).any(axis=0) & (size > 0) & ~population.out_of_scope
        self._blanks = int(blank.sum())
        self._out_of_scope = population.out_of_scope | (blank & variable.is_relatives)
        self._columns = {
            column: np.where(self._out_of_scope, 0.0, np.nan_to_num(population.values[column]))
            for each in (variable.top, *variable.top.parts_below)
            for column in each.columns
            if column in population.values
        }
        self.values = self._columns[variable.columns[0]]
        self._index_weight = size * ~self._out_of_scope
        self._frames = frame_columns(survey.settings, population.frames)
        self._reach = ComparisonPeriods(survey.calendar, self._periods[-1], None)
        needs = {each: self._reach.within(each.reach) for each in variable.statistics}
        self._spanning = {
            statistic: periods
            for statistic, periods in needs.items()
            if periods and set(periods) <= set(self._periods) and not variable.is_relatives
        }
        self.breakdowns = known_breakdowns(survey.settings, population)
        overall = self._overall_truth(*whole_of(survey, population, variable))
        self.truth = {(EVERYONE, name): value for name, value in overall.items()} | self._domain_truth()

    @cached_property
    def cases(self) -> list[Case]:
        return [
            Case(self.name, domain, statistic, estimator)
            for domain, statistic in self.truth
            for estimator in (ESTIMATORS if domain == EVERYONE else ESTIMATORS[:2])
        ]

    @property
    def name(self) -> str:
        return self.variable.name

    def findings(self) -> Iterator[Finding]:
        if self._blanks:
            meaning = "out of scope" if self.variable.is_relatives else "zero"
            text = f"{self.name} is blank in {counted(self._blanks, 'row')}, taken as {meaning}."
            yield Finding(Topic.BLANK, text)
        if self.variable.relatives:
            text = f"{self.name} is judged by its mean relative, before any chaining."
            yield Finding(Topic.RELATIVES, text, warning=False)

    def answers(self, refuses: Bools) -> Floats:
        """The values as a census with these refusals would find them."""
        known_anyway = self._out_of_scope & self.variable.nonrespondents_in_scope
        return np.where(refuses & ~known_anyway, np.nan, self.values)

    def answers_to(self, occasion: Occasion, t: int, missing: Bools) -> Answers:
        """What the sample of the period in column `t` answers."""
        units = occasion.key[occasion.sample.units]
        status = np.where(self._out_of_scope[units, t], "out_of_scope", "responded")
        values = {name: np.where(missing[units, t], np.nan, v[units, t]) for name, v in self._columns.items()}
        return Answers(units, np.where(missing[units, t], "nonresponse", status), values)

    def surveyed(self, occasions: Sequence[Occasion], refuses: Bools) -> list[Answered]:
        """What a run would know of these occasions, which end on the last period."""
        missing, surveyed = np.isnan(self.answers(refuses)), list[Answered]()
        for t, occasion in enumerate(occasions, len(self._periods) - len(occasions)):
            answers, kept = self.answers_to(occasion, t, missing), np.zeros(len(occasion.key), dtype=np.bool_)
            data = OccasionData(self._periods[t], occasion, self._labels[t], answers, kept)
            surveyed = with_next(self._survey.settings, surveyed, data, self._frames[t])
        return surveyed

    def estimate_from(self, occasions: Sequence[Occasion], refuses: Bools) -> Floats:
        """For each of the `cases`: the estimate, its standard error and its margin towards the truth."""
        found = dict.fromkeys(self.cases, np.full(3, np.nan))
        for domains, statistic, estimator, numbers in self._estimated(occasions, refuses):
            truth = np.array([self.truth.get((each, statistic), np.nan) for each in domains])
            margin = numbers.margin_towards(truth, self.variable.section.confidence)
            cases = (Case(self.name, each, statistic, estimator) for each in domains)
            found.update(zip(cases, np.c_[numbers.estimate, numbers.standard_error, margin], strict=True))
        return np.array([found[each] for each in self.cases])

    def domain_levels(self, breakdown: KnownBreakdown, index_weight: Floats | None = None) -> Floats:
        """The true levels, as periods by domains. An index weighs its relatives by size, unless told."""
        if not self.variable.is_relatives:
            return breakdown.levels(*(self._columns[column] for column in self.variable.columns))
        weight = self._index_weight if index_weight is None else index_weight
        return breakdown.levels(self.values * weight, weight)

    def _estimated(self, occasions: Sequence[Occasion], refuses: Bools) -> Iterator[Estimated]:
        """The last period's statistics, by the functions of a run. None if that would fail."""
        surveyed, keys = self.surveyed(occasions, refuses), [each.columns for each in self.breakdowns]
        needed, estimates = {self._periods[-1]}.union(*self._spanning.values()), list[DomainEstimates]()
        for end in (end for end in range(len(surveyed), 0, -1) if surveyed[end - 1].data.period in needed):
            # The other periods give only overall figures, which do not depend on the breakdowns.
            window = load_window(MemoryOccasions(self._survey, surveyed[:end]), [] if estimates else keys)
            with suppress(DesignError):
                estimates.append(estimate_overall(self._survey, fit(self.variable, window)))
            if not estimates:
                return
        for estimator, found in estimates[0].found.items():
            yield from (([EVERYONE], name, estimator, numbers) for name, numbers in found.items())
        available = {each.fitted.window.period: each for each in estimates}
        spanning = within_reach(self.variable, available, self._reach)
        for (used, statistics), name in product(spanning, ESTIMATORS[:2]):
            span = Span([terms_of(each.fitted, (), name).level for each in used])
            levels = np.array([each.found[name]["level"].estimate for each in used])
            yield from (([EVERYONE], each.name, name, span.statistic(each, levels)) for each in statistics)
        for each in estimate_breakdowns(estimates[0]):
            if each.breakdown and not each.breakdown.layer:
                for figure in period_figures(each):
                    yield each.domains, figure.statistic.name, figure.estimator, figure.numbers

    def _overall_truth(self, parts: KnownBreakdown, weights: Floats) -> dict[str, float]:
        def mean(levels: Floats) -> Floats:
            return divide(np.nansum(weights * levels, axis=-1), ~np.isnan(levels) @ weights, np.nan)

        levels = mean(self.domain_levels(parts))
        level = float(levels[-1])
        if len(levels) == 1 or self.variable.relatives in ("previous-period", "previous-year"):
            return {"level": level}
        # As in the estimates, neither an index's new weights nor a stratum's coming or going is a change.
        in_both = self._index_weight[:, [-1]] * (self._index_weight[:, [-2]] > 0)
        *_, before, now = self.domain_levels(parts, np.broadcast_to(in_both, self.values.shape))
        pair = np.array([level, level - mean(now - before)])
        by_period = dict(zip(self._periods, levels, strict=True))
        truth = {each.name: float(each.of(pair)[0]) for each in from_levels(PREVIOUS)}
        for statistic, periods in self._spanning.items():
            truth[statistic.name] = float(statistic.of(np.array([by_period[each] for each in periods]))[0])
        return {"level": level, **truth}

    def _domain_truth(self) -> dict[tuple[Domain, str], float]:
        """The level and its change, where they exist. An index of relatives is judged by its level alone."""
        truth = {}
        for breakdown in self.breakdowns:
            for domain, levels in zip(breakdown.domains, self.domain_levels(breakdown).T, strict=True):
                truth[domain, "level"] = float(levels[-1])
                if len(levels) > 1 and not self.variable.is_relatives:
                    truth[domain, "change"] = float(levels[-1] - levels[-2])
        return {key: value for key, value in truth.items() if not np.isnan(value)}
