"""Each variable's estimates for the whole population: this period's, the series, and their revisions."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from operator import itemgetter
from statistics import fmean

from occasio.schemas.settings.variables import VariableKind
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Draw, Release, Vintage
from occasio.sql.history import History, Row
from occasio.tasks.outputs.report.occasion import CHARTED_PERIODS, RECENT_PERIODS
from occasio.tasks.outputs.report.text import decimals
from occasio.tasks.release.headlines import adjusted_rows, compared_with, on_one_scale

_LARGE_CHANGE = 10


@dataclass(frozen=True)
class Figure:
    estimate: float | None = None
    standard_error: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    note: str | None = None

    @property
    def margin(self) -> float | None:
        return None if self.ci_high is None or self.estimate is None else self.ci_high - self.estimate

    @property
    def cv(self) -> float | None:
        """The coefficient of variation."""
        return (
            self.standard_error / abs(self.estimate)
            if self.estimate and self.standard_error is not None
            else None
        )

    @property
    def places(self) -> int:
        return decimals(self.estimate, self.standard_error)


Figures = defaultdict[tuple[str, str], Figure]
"""By statistic and estimator. What was not estimated is a blank figure."""


@dataclass(frozen=True)
class RevisionSummary:
    """From each recent period's first vintage to its latest, as shares of the first level."""

    periods: int
    revised: int
    mean: float
    mean_absolute: float


@dataclass(frozen=True)
class Released:
    """One variable in a release that has other levels or statistics than its vintages."""

    number: int
    series: dict[str, Figures]
    """By period, with any back series, ending with this one."""
    own: Figures
    """This period's, as the survey's own series has them."""


@dataclass(frozen=True)
class Result:
    variable: str
    kind: str
    """Total, index or ratio."""
    series: dict[str, Figures]
    """By period, ending with this one. The changes are those between its levels, as in `series.csv`."""
    now: Figures
    """This period's as in `estimates.csv`, where a change is from the revised previous level."""
    rates: dict[str, Row]
    """Of the recent periods that have any."""
    parameters: dict[str, float]
    in_doubt: bool = False
    """A finding on it calls for review, and nobody has approved it yet."""
    from_quotes: bool = False
    """A price index has one estimator, though the outputs give it under both names."""

    estimator: str = "composite"
    """The one that is published."""
    changes_as_stored: bool = False
    """A price index has no other changes than its vintage's, and method 1 reported its own."""
    revisions: RevisionSummary | None = None
    released: Released | None = None

    def as_released(self, number: int, figures: dict[str, Figures]) -> "Result":
        """With a release's `figures`, by period, in place of the survey's own."""
        if (period := next(reversed(self.series))) not in figures:
            return self
        own = self.series[period]
        series = {p: figures.get(p, defaultdict(Figure)) for p in self.series} | {
            period: own | figures[period]
        }
        recent = dict([each for each in figures.items() if each[0] <= period][-CHARTED_PERIODS:])
        return replace(self, series=series, released=Released(number, recent, own))

    def own(self, statistic: str) -> Figure:
        """The survey's own figure, before a release's linking and benchmarks."""
        return self.released.own[statistic, self.estimator] if self.released else self.headline(statistic)

    @property
    def added_by_release(self) -> float:
        """What linking and benchmarks add to the percent change."""
        published, own = self.growth.estimate, self.own("percent_change").estimate
        return 0.0 if published is None or own is None or abs(published - own) < 1e-9 else published - own

    @property
    def is_rescaled(self) -> bool:
        return self.level.estimate != self.own("level").estimate or bool(self.added_by_release)

    @property
    def adjusted_growth(self) -> Figure:
        return self.headline("seasonally_adjusted_percent_change")

    def headline(self, statistic: str) -> Figure:
        """The figure that is published, or that the survey's own series has until then."""
        return next(reversed(self.series.values()))[statistic, self.estimator]

    @property
    def estimators(self) -> tuple[str, ...]:
        return ("composite",) if self.from_quotes else ("composite", "direct")

    @property
    def level(self) -> Figure:
        return self.headline("level")

    @property
    def growth(self) -> Figure:
        return self.headline("percent_change")

    @property
    def year_growth(self) -> Figure:
        return self.headline("year_percent_change")

    @property
    def growth_places(self) -> int:
        """Prices move by less than totals do."""
        return 2 if self.kind == "index" else 1

    def movement(self, span: str = "") -> str:
        """What the interval of the change allows one to say. With "year_", of the change on a year before."""
        change, growth = (self.headline(f"{span}{name}") for name in ("change", "percent_change"))
        if self.in_doubt and change.estimate is not None:
            return "in doubt: see the warning below"
        if change.ci_low is None or change.ci_high is None:
            return ""
        if change.ci_low > 0 or change.ci_high < 0:
            return "a clear rise" if change.ci_low > 0 else "a clear fall"
        if abs(growth.estimate or 0) >= _LARGE_CHANGE:
            return "large, but within its wide margin of error"
        return "no change" if change.ci_low == change.ci_high else "too small to tell from sampling error"

    def error_ratio(self, statistic: str) -> float | None:
        """The composite's standard error over the direct estimator's."""
        direct, composite = (self.now[statistic, name].standard_error for name in ("direct", "composite"))
        return composite / direct if direct and composite else None


@dataclass(frozen=True)
class Revision:
    vintage: Vintage
    variable: str
    before: Figure
    after: Figure

    @property
    def relative(self) -> float | None:
        before, after = self.before.estimate, self.after.estimate
        return (after - before) / abs(before) if before and after is not None else None


def load_results(survey: Survey, history: History, draw: Draw) -> tuple[list[Result], list[Revision]]:
    """The results, and the recent periods' revisions with the latest first. Neither, without a vintage."""
    if (own := history.vintage_of(draw)) is None:
        return [], []
    standing = {
        each.period: history.vintage_of(each) for each in history.lineage(draw)[-CHARTED_PERIODS - 1 :]
    }
    if previous := compared_with(history, own):
        standing[previous.period] = previous
    current = dict(list(standing.items())[-CHARTED_PERIODS:])
    release = history.release_of(own)
    estimator = "composite" if own.settings.prices else survey.settings.published_estimator
    if release and release.rules.options.adjusts:
        estimator = release.rules.options.estimator
    recent = list(current)[-RECENT_PERIODS:]
    vintages = [each for each in history.vintages if each.period in recent]
    entries = sorted({each.entry for each in (*current.values(), *vintages) if each})
    figures: dict[tuple[int, str], Figures] = defaultdict(lambda: defaultdict(Figure))
    for row in history.select_once("report.overall_estimates", vintages=entries, first=entries[0]):
        entry, variable, statistic, made_by, *values = row.values()
        figures[entry, variable][statistic, made_by] = Figure(*values)
    periods = {each.entry: each.period for each in current.values() if each and each.period in recent}
    rates = history.select_once("report.response_rates", vintages=list(periods))
    parameters = history.select_once("report.parameters", vintage=own.entry)
    doubted = {each.variable for each in history.findings(own.entry) if each.is_doubt}
    if history.approved_vintages.get(own.period) == own:
        doubted.clear()
    as_stored = own.settings.prices is not None or own.method == 1
    published = {} if as_stored or not draw.number else _published_changes(history, standing.values())

    def revision(old: Vintage, new: Vintage, name: str) -> Revision:
        return Revision(new, name, *(figures[each.entry, name]["level", estimator] for each in (old, new)))

    first_and_last = _first_and_last(history, vintages)
    series = {
        name: {
            period: figures[each.entry if each else 0, name] | published.get((period, name), {})
            for period, each in current.items()
        }
        for name in own.settings.variables
    }
    results = [
        Result(
            name,
            "index" if variable.is_index else variable.kind.value,
            series[name],
            figures[own.entry, name],
            dict(sorted((periods[row["entry"]], row) for row in rates if row["variable"] == name)),
            {row["parameter"]: row["value"] for row in parameters if row["variable"] == name},
            bool({name, None} & doubted),
            variable.kind == VariableKind.QUOTES,
            estimator,
            as_stored,
            _summary([revision(first, last, name) for first, last in first_and_last]),
        )
        for name, variable in own.settings.variables.items()
    ]
    revisions = [
        revision(old, new, name)
        for new, old in pairwise(sorted(vintages, key=lambda each: (each.period, each.number), reverse=True))
        if new.period == old.period
        for name in own.settings.variables
    ]
    return _as_released(history, release, results), revisions


def _as_released(history: History, release: Release | None, results: list[Result]) -> list[Result]:
    if release is None or not (rows := adjusted_rows(history, release)):
        return results
    figures: dict[str, dict[str, Figures]] = defaultdict(lambda: defaultdict(lambda: defaultdict(Figure)))
    columns = ("variable", "period", "statistic", "estimator", *(each.name for each in fields(Figure)))
    for variable, period, statistic, estimator, *values in map(itemgetter(*columns), rows):
        figures[variable][period][statistic, estimator] = Figure(*values)
    return [each.as_released(release.number, figures[each.variable]) for each in results]


def _first_and_last(history: History, vintages: list[Vintage]) -> list[tuple[Vintage, Vintage]]:
    """For each period. A price index's new reference is no revision, so only its latest scale counts."""
    pairs = []
    for period in sorted({each.period for each in vintages}):
        own = on_one_scale(history, (each for each in vintages if each.period == period))
        pairs.append((own[0], own[-1]))
    return pairs


def _summary(revisions: list[Revision]) -> RevisionSummary | None:
    if not (shares := [each.relative for each in revisions if each.relative is not None]):
        return None
    return RevisionSummary(len(shares), sum(map(bool, shares)), fmean(shares), fmean(map(abs, shares)))


def _published_changes(
    history: History, vintages: Iterable[Vintage | None]
) -> dict[tuple[str, str], dict[tuple[str, str], Figure]]:
    """By period and variable."""
    found: dict[tuple[str, str], dict[tuple[str, str], Figure]] = defaultdict(dict)
    for row in history.select_once("report.published_changes", vintages=[v.entry for v in vintages if v]):
        period, variable, statistic, estimator, *values = row.values()
        found[period, variable][statistic, estimator] = Figure(*values)
    return found
