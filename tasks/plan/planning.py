"""Making a plan: the sample sizes, what each domain would get, and what the switch to them replaces."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, DesignError, Floats, Ints
from occasio.methods.knottnerus import Comparison
from occasio.methods.planning.comparison import comparisons
from occasio.methods.planning.forecast import Forecast
from occasio.methods.planning.model import VarianceModel
from occasio.methods.planning.prn import Estimation
from occasio.methods.planning.rates import by_rate
from occasio.methods.planning.targets import PlanTargets, Respondents
from occasio.methods.selection.design import Planner
from occasio.schemas.atomic import write_atomically
from occasio.schemas.errors import InputError, Problem
from occasio.schemas.findings import Finding, Topic, listed
from occasio.schemas.periods import CALENDARS
from occasio.schemas.settings.estimates import SIZE
from occasio.schemas.survey import Survey
from occasio.schemas.writing import csv_bytes
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.tasks.draw import drawing, sizing
from occasio.tasks.draw.job import DrawJob
from occasio.tasks.plan.evidence import PastEvidence, next_draw, responses_to_use
from occasio.tasks.plan.request import PlanRequest, by_domain

_POWERS = (1.0, 0.75, 0.5)
_FAR = 3
"""A sample this many times the last one is a long way from its evidence."""
_FEW_RESPONDENTS = _TARGETS_NAMED = 5


@dataclass(frozen=True)
class Switch:
    """The units that the next draw would take in, beside the last sample."""

    planned: int
    dropped: int
    """Those of the last sample that it would let go."""
    otherwise: int | None
    """Those that it would take in under the present settings, if they work on this frame."""


class Planning:
    """The plan's `strata` and `domains`, as the files have them, and its `findings`."""

    def __init__(self, survey: Survey, history: History, request: PlanRequest) -> None:
        wanted = request.targets(survey)
        responses = responses_to_use(survey, history, request.since)
        self.periods = [history.draw(each.draw).period for each in responses]
        self._job, self._population = next_draw(survey, history, request)
        self._survey, self.frame = survey, self._population.frame
        self._evidence = PastEvidence(self._job, self._population, responses)
        self.findings = list(self.frame.findings)
        asked = np.array([by_domain(each, self._evidence.domains) for each in wanted.values()])
        self._models = {name: self._model(name) for name in dict.fromkeys(name for name, _ in wanted)}
        forecasts = [self._forecast(*each) for each in wanted]
        planner = self._planner(survey.settings.design.size_power)
        census = np.array([each.cvs(planner.design(planner.unit_count)) for each in forecasts])
        self._targets = self._reachable(planner, forecasts, asked, census)
        try:
            total = request.sample_size
            sizes = self._targets.smallest() if total is None else self._targets.best_with(total)
        except DesignError as error:
            raise InputError(Problem("", error.cause.capitalize(), error.remedy)) from None
        self.design, self.present = planner.design(sizes.n), None
        with suppress(InputError):
            now = drawing.allocate(self._job, self._population)
            self.present = sizing.make_design(survey, self.frame, now)
        present = self.present.take_all_count + self.present.take_some_n if self.present else None
        self.strata = pl.DataFrame({"stratum": self.frame.labels, "sample_size": sizes.n}).with_columns(
            take_all=self.design.take_all_count, units=planner.unit_count, present_sample_size=present
        )
        parts = zip(wanted, forecasts, asked, census, sizes.cost, strict=True)
        self.domains = pl.concat(self._domain_rows(*each) for each in parts)
        self.findings += self._doubts(sizes.n)

    @property
    def out_of_reach(self) -> str:
        """Says which targets not even a census meets, with the best that can be had. Empty if none."""
        rows = self.domains.filter(pl.col("census_cv") > pl.col("target")).rows(named=True)
        best = [f"{e['census_cv']:.2%} for {e['variable']}'s {e['statistic']} in {e['domain']}" for e in rows]
        cause = f"No sample meets {len(best):,} of the targets: even in a census, nonresponse leaves"
        return f"{cause} {', '.join(best[:_TARGETS_NAMED])}" if best else ""

    def write(self, folder: Path) -> None:
        try:
            for name, table in (("strata", self.strata), ("domains", self.domains)):
                write_atomically(folder / f"{name}.csv", csv_bytes(table))
        except OSError as error:
            cause = f"the tables cannot be written here ({error.strerror})"
            raise InputError(Problem(str(folder), cause, "Give another folder with --output.")) from None

    def switch(self) -> Switch | None:
        """None if the next draw cannot be tried yet, as when it waits for responses."""
        history = self._job.history
        last = rows_of(history, "sample_unit", history.sample_of(history.all_draws[-1]))["unit"].to_numpy()
        table = dict(self.strata.select("stratum", "sample_size").rows())
        planned, otherwise = self._drawn(self._with_sizes(table)), self._drawn(self._job)
        if planned is None:
            return None
        entering = [None if each is None else len(np.setdiff1d(each, last)) for each in (planned, otherwise)]
        return Switch(entering[0] or 0, len(np.setdiff1d(last, planned)), entering[1])

    def sizes_by_power(self) -> dict[float, int]:
        """The smallest sample under each power of the size. Empty where none can be set."""
        settings = self._survey.settings
        if settings.frame.size is None or settings.rotation.scheme != "prn":
            return {}
        powers = sorted({*_POWERS, settings.design.size_power}, reverse=True)
        return {p: int(replace(self._targets, planner=self._planner(p)).smallest().n.sum()) for p in powers}

    def rates(self) -> dict[float, list[float]]:
        """For the first variable under the planned design."""
        survey, forecast = self._survey, self._targets.forecasts[0]
        steering = self._evidence.values(survey.settings.key_variable)[1].values
        return by_rate(forecast, self.design, steering, 12 // survey.calendar.months)

    def against_simple_random(self) -> dict[str, tuple[int, Comparison]]:
        """By stratum, for the first variable: the take-some sample at a power of 1, and its comparison."""
        design = self._planner(1).attempt(self.design.take_all_count + self.design.take_some_n)
        found = comparisons(self._targets.forecasts[0].model, design)
        return {self.frame.labels[h]: (int(design.take_some_n[h]), each) for h, each in found.items()}

    def _model(self, name: str) -> VarianceModel:
        evidence = self._evidence
        base, answers = evidence.values(self._survey.settings.variables[name])
        try:
            return VarianceModel(evidence.cells, base, evidence.past, answers)
        except DesignError as error:
            remedy = "Name another variable, or use `occasio simulate`."
            raise InputError(Problem("", f"No plan can be made for {name}: {error.cause}", remedy)) from None

    def _forecast(self, name: str, statistic: str) -> Forecast:
        settings, model = self._survey.settings, self._models[name]
        months = self._survey.calendar.months
        lag = {"level": 0, "change": 1, "year_change": 12 // months}[statistic]
        if lag and settings.rotation.scheme == "prn" and model.correlation(1) is None:
            cause = f"Too few units have answered on {name} twice running to plan for its change"
            raise InputError(Problem("", cause, "Give a target for the level, or wait for the next period."))
        every = CALENDARS[settings.rotation.frequency or settings.frequency].months // months
        variable, is_composite = settings.variables[name], settings.release.estimator == "composite"
        how = Estimation(settings.plan, settings.estimates.window, is_composite, every, variable.imputes_all)
        least = {"/".join(e.breakdown): e.minimum for e in variable.calibration if e.amount == SIZE}
        minimum = np.array([least.get(each.breakdown, np.inf) for each in self._evidence.domains])
        return Forecast(model, how, minimum, lag)

    def _reachable(
        self, planner: Planner, forecasts: list[Forecast], asked: Floats, census: Floats
    ) -> PlanTargets:
        """The targets without those that no sample could meet, or that could never be published."""
        rules, frame = self._survey.settings.disclosure, self.frame
        enterprise = np.arange(len(frame.size))
        if rules.enterprise in frame.columns.columns:
            owner = frame.columns[rules.enterprise].rank("dense").cast(pl.Int64).fill_null(0).to_numpy()
            enterprise = np.where(owner > 0, len(enterprise) + owner, enterprise)
        respondents = Respondents(self._evidence.cells, forecasts[0].model.response, enterprise)
        has_target, too_few = ~np.isnan(asked), respondents.on_frame < rules.min_count
        left_out = too_few & (rules.enabled and rules.waiver is None)
        text = "The frame has too few enterprises to publish {}, so the plan leaves that out."
        self._warn(has_target & left_out, text)
        self._warn(has_target & np.isnan(census), "The level was zero in {}, so there is no CV to plan for.")
        cv = np.where((census <= asked) & ~left_out, asked, np.nan)
        needed = respondents.needed(rules.min_count) * (~np.isnan(cv).all(axis=0) & ~too_few)
        return PlanTargets(planner, forecasts, cv, respondents, needed)

    def _domain_rows(
        self, figure: tuple[str, str], forecast: Forecast, target: Floats, census: Floats, cost: Floats
    ) -> pl.DataFrame:
        columns = {
            "variable": figure[0],
            "domain": [each.label for each in self._evidence.domains],
            "statistic": figure[1],
            "target": target,
            "cv": forecast.cvs(self.design),
            "present_cv": forecast.cvs(self.present) if self.present else target * np.nan,
            "census_cv": census,
            "margin": forecast.model.margin**0.5,
            "cost_share": cost,
            "enterprises": self._targets.respondents.enterprises(self.design.probability),
            "past_respondents": forecast.model.respondents.astype(np.int64),
        }
        return pl.DataFrame(columns, nan_to_null=True)

    def _doubts(self, n: Ints) -> Iterator[Finding]:
        evidence, settings = self._evidence, self._survey.settings
        unseen = np.array([each.model.respondents < _FEW_RESPONDENTS for each in self._targets.forecasts])
        text = "Few units have answered in {}, so the variance there is mostly the others'."
        self._warn(unseen & ~np.isnan(self._targets.cv), text)
        if evidence.borrows_sizes:
            text = (
                f"The past frames lack {settings.frame.size}, so today's values stand in. "
                "If those were made from the past answers, the plan is too hopeful."
            )
            yield Finding(Topic.SETTINGS, text)
        if n.sum() > _FAR * np.bincount(evidence.past.occasion).max():
            text = f"The plan is over {_FAR} times the last sample, so it is a rough guess."
            yield Finding(Topic.FAR, text)
        yield from sizing.design_findings(self._with_sizes(1).survey, self.frame.labels, self.design)

    def _warn(self, where: Bools, text: str) -> None:
        """`where` is forecasts by domains, and their labels go in the text's braces."""
        if labels := [self._evidence.domains[each].label for each in np.flatnonzero(where.any(axis=0))]:
            self.findings.append(Finding(Topic.DOMAINS, text.format(listed(labels))))

    def _with_sizes(self, sizes: int | dict[str, int], **changes: float) -> DrawJob:
        settings = self._survey.settings
        given = {"sample_size": None, "sample_size_per_stratum": sizes, "allocation": "proportional"}
        settings = settings.model_copy(update={"design": settings.design.model_copy(update=given | changes)})
        return replace(self._job, survey=replace(self._survey, settings=settings))

    def _planner(self, power: float) -> Planner:
        return sizing.sample_sizes(self._with_sizes(1, size_power=power).survey, self.frame).planner

    def _drawn(self, job: DrawJob) -> Ints | None:
        with suppress(InputError):
            return self._evidence.cells.frame.key[drawing.select(job, self._population).occasion.sample.units]
        return None
