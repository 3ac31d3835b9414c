"""Each variable's figures for the whole population: the draft's or a release's, and the survey's own."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

from occasio.schemas.settings.variables import VariableKind
from occasio.sql.catalogue import Vintage
from occasio.sql.history import History, Row
from occasio.tasks.outputs.headlines import Headline, Reading, headlines_of
from occasio.tasks.outputs.report.occasion import CHARTED_PERIODS, RECENT_PERIODS
from occasio.tasks.release.editions import Edition
from occasio.tasks.release.volumes import VOLUME

_LARGE_CHANGE = 10

OwnReadings = defaultdict[tuple[str, str], Reading]
"""By statistic and estimator, as in `estimates.csv`."""


@dataclass(frozen=True)
class RevisionSummary:
    """From each recent period's first vintage to its latest, as shares of the first level."""

    periods: int
    revised: int
    mean: float
    mean_absolute: float


@dataclass(frozen=True)
class VintageRevision:
    """Of the survey's own level, from one vintage to a later one."""

    vintage: Vintage
    variable: str
    before: Reading
    after: Reading

    @property
    def relative(self) -> float | None:
        before, after = self.before.estimate, self.after.estimate
        return (after - before) / abs(before) if before and after is not None else None


@dataclass(frozen=True)
class Result:
    variable: str
    kind: str
    """Total, index or ratio."""
    estimator: str
    """The one that is published."""
    series: Mapping[str, Headline]
    """The draft's or the release's, by period and ending with this one. Blank if there is neither."""
    volume: Headline | None
    """This period's, if the variable is deflated."""
    own: OwnReadings
    """The survey's own figures for this period, where a change is from the revised previous level."""
    rates: dict[str, Row]
    """Of the recent periods that have any."""
    parameters: dict[str, float]
    in_doubt: bool
    """A finding on it calls for review, and nobody has approved it yet."""
    from_quotes: bool
    """A price index has one estimator, though the outputs give it under both names."""
    revisions: RevisionSummary | None

    @property
    def headline(self) -> Headline:
        return list(self.series.values())[-1]

    @property
    def estimators(self) -> tuple[str, ...]:
        return ("composite",) if self.from_quotes else ("composite", "direct")

    @property
    def level(self) -> Reading:
        return self.headline["level"]

    @property
    def growth(self) -> Reading:
        return self.headline["percent_change"]

    @property
    def year_growth(self) -> Reading:
        return self.headline["year_percent_change"]

    @property
    def adjusted_growth(self) -> Reading:
        return self.headline["seasonally_adjusted_percent_change"]

    @property
    def own_level(self) -> Reading:
        return self.own["level", self.estimator]

    @property
    def growth_places(self) -> int:
        """Prices move by less than totals do."""
        return 2 if self.kind == "index" else 1

    def movement(self, span: str = "") -> str:
        """What the interval of the change allows one to say. With "year_", of the change on a year before."""
        change, growth = (self.headline[f"{span}{name}"] for name in ("change", "percent_change"))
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
        direct, composite = (self.own[statistic, name].standard_error for name in ("direct", "composite"))
        return composite / direct if direct and composite else None


def load_results(
    history: History, vintage: Vintage, edition: Edition | None
) -> tuple[list[Result], list[VintageRevision]]:
    """The results, and the recent periods' new vintages with the latest first.

    Other periods' own figures are those that stood when the vintage was made, so no later one changes them.
    """
    then, period = history.as_of(vintage.entry), vintage.period
    estimator = (edition.rules if edition else vintage.settings).release.estimator
    recent = [each.period for each in history.lineage(history.draw(vintage.draw))[-RECENT_PERIODS:]]
    vintages = [each for each in then.vintages if each.period in recent]
    own, headlines = _own_readings(history, vintages), headlines_of(edition) if edition else {}
    periods = {each.entry: each.period for each in then.latest_vintages.values() if each.period in recent}
    rates = history.select_once("report.response_rates", vintages=list(periods))
    parameters = history.select_once("report.parameters", vintage=vintage.entry)
    doubts = history.findings(vintage.entry) if vintage in history.unapproved else []
    doubted = {each.variable for each in doubts if each.is_doubt}

    def revision(old: Vintage, new: Vintage, name: str) -> VintageRevision:
        return VintageRevision(new, name, *(own[each.entry, name]["level", estimator] for each in (old, new)))

    first_and_last = _first_and_last(history, vintages)
    results = [
        Result(
            name,
            "index" if variable.is_index else variable.kind.value,
            estimator,
            _up_to(headlines.get(name, {}), Headline(name, period)),
            headlines.get(name + VOLUME, {}).get(period),
            own[vintage.entry, name],
            dict(sorted((periods[row["entry"]], row) for row in rates if row["variable"] == name)),
            {row["parameter"]: row["value"] for row in parameters if row["variable"] == name},
            bool({name, None} & doubted),
            variable.kind == VariableKind.QUOTES,
            _summary([revision(first, last, name) for first, last in first_and_last]),
        )
        for name, variable in vintage.settings.variables.items()
    ]
    revisions = [
        revision(old, new, name)
        for new, old in pairwise(sorted(vintages, key=lambda each: (each.period, each.number), reverse=True))
        if new.period == old.period
        for name in vintage.settings.variables
    ]
    return results, revisions


def _own_readings(history: History, vintages: list[Vintage]) -> dict[tuple[int, str], OwnReadings]:
    """By the vintage's entry and the variable."""
    found: dict[tuple[int, str], OwnReadings] = defaultdict(lambda: defaultdict(Reading))
    entries = [each.entry for each in vintages]
    for row in history.select_once("report.overall_estimates", vintages=entries, first=entries[0]):
        found[row["entry"], row["variable"]][row["statistic"], row["estimator"]] = Reading.of(row)
    return found


def _up_to(series: Mapping[str, Headline], blank: Headline) -> dict[str, Headline]:
    earlier = [each for each in series.values() if each.period < blank.period][1 - CHARTED_PERIODS :]
    return {each.period: each for each in (*earlier, series.get(blank.period, blank))}


def _first_and_last(history: History, vintages: list[Vintage]) -> list[tuple[Vintage, Vintage]]:
    """For each period. A price index's new reference is no revision, so only its latest scale counts."""
    pairs = []
    for period in sorted({each.period for each in vintages}):
        own = history.on_one_scale(each for each in vintages if each.period == period)
        pairs.append((own[0], own[-1]))
    return pairs


def _summary(revisions: list[VintageRevision]) -> RevisionSummary | None:
    if not (shares := [each.relative for each in revisions if each.relative is not None]):
        return None
    return RevisionSummary(len(shares), sum(map(bool, shares)), fmean(shares), fmean(map(abs, shares)))
