"""A total, index or ratio whose value is known for every unit, and so its truth."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from occasio.methods.arrays import Bools, DesignError, Floats, Ints, divide, group_sum
from occasio.methods.estimation.relatives import Found
from occasio.methods.estimation.spans import Span
from occasio.methods.rotation.occasion import Occasion
from occasio.methods.series import PREVIOUS, from_levels
from occasio.schemas.findings import Finding, Topic, counted
from occasio.schemas.population import KnownPopulation
from occasio.schemas.settings.variables import Variable
from occasio.schemas.survey import Survey
from occasio.sql.responses import Answers
from occasio.tasks.draw.sizing import by_label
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
from occasio.tasks.simulate.known_domains import (
    DOMAIN_STATISTICS,
    KnownBreakdown,
    frame_columns,
    known_breakdowns,
)


@dataclass(frozen=True)
class FixedWeights:
    strata: Ints
    """Keys by periods: the place of the unit's stratum on the last frame, or -1."""
    weights: Floats


class KnownVariable:
    """Matrices have a row for each key and a column for each period."""

    breakdowns: Sequence[KnownBreakdown] = ()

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
        self._weighting = _weighting(survey, population) if variable.is_relatives else None
        self._frames = frame_columns(survey.settings, population.frames)
        self._reach = ComparisonPeriods(survey.calendar, self._periods[-1], None)
        needs = {each: self._reach.within(each.reach) for each in variable.statistics}
        self._spanning = {
            statistic: periods
            for statistic, periods in needs.items()
            if periods and set(periods) <= set(self._periods) and not variable.is_relatives
        }
        self.truth = self._truth(size)
        self.breakdowns = known_breakdowns(survey.settings, population)
        self.domain_truth = self._domain_truth(size)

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

    def surveyed(self, occasions: Sequence[Occasion], refuses: Bools) -> list[Answered]:
        """What a run would know of these occasions, which end on the last period."""
        missing, surveyed = np.isnan(self.answers(refuses)), list[Answered]()
        for t, occasion in enumerate(occasions, len(self._periods) - len(occasions)):
            data = self._surveyed(occasion, t, missing)
            surveyed = with_next(self._survey.settings, surveyed, data, self._frames[t])
        return surveyed

    def estimate_from(self, occasions: Sequence[Occasion], refuses: Bools) -> tuple[Found, Floats | None]:
        """The last period's statistics by the functions of a run, and what `_in_domains` gives."""
        surveyed, keys = self.surveyed(occasions, refuses), [each.columns for each in self.breakdowns]
        needed, estimates = {self._periods[-1]}.union(*self._spanning.values()), list[DomainEstimates]()
        for end in (end for end in range(len(surveyed), 0, -1) if surveyed[end - 1].data.period in needed):
            # The other periods give only overall figures, which do not depend on the breakdowns.
            window = load_window(MemoryOccasions(self._survey, surveyed[:end]), [] if estimates else keys)
            with suppress(DesignError):
                estimates.append(estimate_overall(self._survey, fit(self.variable, window)))
            if not estimates:
                return {}, None
        found = {estimator: dict(statistics) for estimator, statistics in estimates[0].found.items()}
        available = {each.fitted.window.period: each for each in estimates}
        spanning = within_reach(self.variable, available, self._reach)
        for (used, statistics), name in product(spanning, ESTIMATORS[:2]):
            span = Span([terms_of(each.fitted, (), name).level for each in used])
            levels = np.array([each.found[name]["level"].estimate for each in used])
            found[name] |= {each.name: span.statistic(each, levels) for each in statistics}
        return found, self._in_domains(estimates[0]) if self.breakdowns else None

    def _in_domains(self, overall: DomainEstimates) -> Floats:
        """Statistics by estimators by (error, standard error, margin) by domains, as a run shows them."""
        tables, confidence = [], self.variable.section.confidence
        truths = np.split(self.domain_truth, np.cumsum([len(e.values) for e in self.breakdowns])[:-1], axis=1)
        finest = (
            each for each in estimate_breakdowns(overall) if each.breakdown and not each.breakdown.layer
        )
        for known, truth, estimates in zip(self.breakdowns, truths, finest, strict=True):
            assert estimates.breakdown is not None
            places = estimates.breakdown.coded(known.values)
            table = np.full((len(DOMAIN_STATISTICS), 2, 3, len(places)), np.nan)
            for figure in period_figures(estimates):
                if figure.statistic.name in DOMAIN_STATISTICS and figure.estimator in ESTIMATORS[:2]:
                    numbers = figure.numbers.at(places)
                    case = DOMAIN_STATISTICS.index(figure.statistic.name), ESTIMATORS.index(figure.estimator)
                    margin = numbers.margin_towards(truth[case[0]], confidence)
                    table[case] = numbers.estimate - truth[case[0]], numbers.standard_error, margin
            tables.append(table)
        return np.concatenate(tables, axis=-1)

    def domain_levels(self, breakdown: KnownBreakdown) -> Floats:
        """The true levels of a total or a ratio, as periods by domains."""
        return breakdown.levels(*(self._columns[column] for column in self.variable.columns))

    def _domain_truth(self, size: Floats) -> Floats:
        """Statistics by the domains of all breakdowns. An index of relatives is judged by its level alone."""
        weight, tables = size * ~self._out_of_scope, [np.zeros((len(DOMAIN_STATISTICS), 0))]
        is_relatives = self.variable.is_relatives
        for each in self.breakdowns:
            levels = each.levels(self.values * weight, weight) if is_relatives else self.domain_levels(each)
            before = np.nan if is_relatives or len(levels) == 1 else levels[-2]
            tables.append(np.stack([levels[-1], levels[-1] - before]))
        return np.concatenate(tables, axis=1)

    def _surveyed(self, occasion: Occasion, t: int, missing: Bools) -> OccasionData:
        units = occasion.key[occasion.sample.units]
        status = np.where(self._out_of_scope[units, t], "out_of_scope", "responded")
        status = np.where(missing[units, t], "nonresponse", status)
        values = {name: np.where(missing[units, t], np.nan, v[units, t]) for name, v in self._columns.items()}
        answers, kept = Answers(units, status, values), np.zeros(len(occasion.key), dtype=np.bool_)
        return OccasionData(self._periods[t], occasion, self._labels[t], answers, kept)

    def _truth(self, size: Floats) -> dict[str, float]:
        weights = np.ones(1) if self._weighting is None else self._weighting.weights
        weight = size * ~self._out_of_scope

        def mean(values: Floats) -> float:
            return float(divide(np.nansum(weights * values), weights[~np.isnan(values)].sum(), np.nan))

        levels = np.array([mean(self._levels(t, weight[:, t])) for t in range(size.shape[1])])
        level = float(levels[-1])
        if len(levels) == 1 or self.variable.relatives in ("previous-period", "previous-year"):
            return {"level": level}
        # As in the estimates, neither an index's new weights nor a stratum's coming or going is a change.
        in_both = weight[:, -1] * (weight[:, -2] > 0)
        change = mean(self._levels(-1, in_both) - self._levels(-2, in_both))
        pair, by_period = np.array([level, level - change]), dict(zip(self._periods, levels, strict=True))
        truth = {each.name: float(each.of(pair)[0]) for each in from_levels(PREVIOUS)}
        for statistic, periods in self._spanning.items():
            truth[statistic.name] = float(statistic.of(np.array([by_period[each] for each in periods]))[0])
        return {"level": level, **truth}

    def _levels(self, t: int, index_weight: Floats) -> Floats:
        """The true level or, with fixed weights, that of each stratum. NaN where there is none."""
        _, *denominator = self.variable.columns
        bottom = self._columns[denominator[0]][:, t] if denominator else None
        top = self.values[:, t]
        if self.variable.is_relatives:
            top, bottom = top * index_weight, index_weight
        if bottom is None:
            return np.array([top.sum()])
        if (weighting := self._weighting) is None:
            return divide([top.sum()], [bottom.sum()], np.nan)
        count = len(weighting.weights) + 1
        tops, bottoms = (group_sum(weighting.strata[:, t] + 1, each, count)[1:] for each in (top, bottom))
        return divide(tops, bottoms, np.nan)


def _weighting(survey: Survey, population: KnownPopulation) -> FixedWeights | None:
    if (table := survey.settings.estimates.index_weights) is None:
        return None
    labels = population.frames[-1].labels
    code = {label: code for code, label in enumerate(labels)}
    codes = [np.array([code.get(each, -1) for each in f.labels])[f.strata] for f in population.frames]
    weights = np.array(by_label(survey, "estimates.index_weights", table, labels))
    return FixedWeights(population.spread(codes, -1).astype(np.int64), weights)
