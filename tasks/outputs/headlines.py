"""The overall figures of the draft or a release, and their revisions, as every screen gives them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from itertools import islice

from occasio.schemas.domains import EVERYONE
from occasio.sql.history import Row
from occasio.tasks.outputs.text import amount, decimals, label, percent, revision
from occasio.tasks.release.editions import Edition
from occasio.tasks.series.figures import FigureStatus

CHANGES = {
    "percent_change": "on the period before",
    "seasonally_adjusted_percent_change": "seasonally adjusted",
    "year_percent_change": "on a year before",
}
_MOST_LINES = 5


@dataclass(frozen=True)
class Reading:
    """One row's numbers. They are blank for a figure that is hidden, or that there is none of."""

    estimate: float | None = None
    standard_error: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    note: str | None = None
    status: str | None = None

    @staticmethod
    def of(row: Row) -> "Reading":
        return Reading(*(row.get(each.name) for each in fields(Reading)))

    @property
    def is_hidden(self) -> bool:
        return self.status == FigureStatus.CONFIDENTIAL

    @property
    def margin(self) -> float | None:
        """The wider side of the interval."""
        if self.estimate is None or self.ci_low is None or self.ci_high is None:
            return None
        return max(self.ci_high - self.estimate, self.estimate - self.ci_low)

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


@dataclass(frozen=True)
class Headline:
    """One variable in one period."""

    variable: str
    period: str
    vintage: int | None = None
    readings: dict[str, Reading] = field(default_factory=dict)
    """By statistic."""

    def __getitem__(self, statistic: str) -> Reading:
        return self.readings.get(statistic, Reading())

    @property
    def text(self) -> str:
        level = self["level"]
        if level.estimate is None:
            return f"{label(self.variable)} {'is confidential' if level.is_hidden else 'has no estimate'}"
        figure = f"{label(self.variable)} {amount(level.estimate, level.places)}"
        changes = (
            f"{percent(change, 1, signed=True)} {words}"
            for statistic, words in CHANGES.items()
            if (change := self[statistic].estimate) is not None
        )
        return ", ".join([f"{figure} ({level.status})" if level.status else figure, *changes])


@dataclass(frozen=True)
class Revision:
    """Of a variable's overall level in a period that the release before published."""

    period: str
    variable: str
    before: float
    after: float
    cause: str
    places: int

    @property
    def relative(self) -> float | None:
        return (self.after - self.before) / abs(self.before) if self.before else None

    @property
    def text(self) -> str:
        before, after = (amount(each, self.places) for each in (self.before, self.after))
        change = amount(self.after - self.before, self.places, signed=True)
        return (
            f"{label(self.variable)} in {self.period} goes from {before} to {after} "
            f"({change}, {revision(self.relative)}), by {self.cause}"
        )


Headlines = Mapping[str, Mapping[str, Headline]]
"""By variable and period."""


def headlines_of(edition: Edition, domain: str = EVERYONE.label) -> Headlines:
    """In the order of the latest vintage's variables."""
    found: dict[str, dict[str, Headline]] = defaultdict(
        dict, {n: {} for n in edition.vintages[-1].settings.variables}
    )
    rows = edition.rows(domain=domain).filter(estimator=edition.rules.release.estimator)
    for row in rows.rows(named=True):
        name, period = row["variable"], row["period"]
        headline = found[name].setdefault(period, Headline(name, period, row["vintage"]))
        headline.readings[row["statistic"]] = Reading.of(row)
    return dict(found)


def latest_headlines(edition: Edition) -> list[Headline]:
    """Each variable's, in the edition's last period."""
    period = edition.vintages[-1].period
    return [each[period] for each in headlines_of(edition).values() if period in each]


def revisions_of(edition: Edition) -> list[Revision]:
    """The largest first."""
    levels, headlines = edition.revisions(EVERYONE.label).filter(statistic="level"), headlines_of(edition)
    found = [
        Revision(period, name, before, after, cause, headlines[name][period]["level"].places)
        for period, name, before, after, cause in levels[
            "period", "variable", "before", "after", "cause"
        ].rows()
    ]
    return sorted(found, key=lambda each: -abs(each.relative or 0))


def in_words(edition: Edition) -> Iterator[str]:
    """The headlines and the largest revisions, as sentences that may reach Prefect."""
    if edition.is_withheld:
        return
    for headline in islice(latest_headlines(edition), _MOST_LINES):
        yield f"{headline.period}: {headline.text}."
    yield from (f"Revised: {each.text}." for each in revisions_of(edition)[:_MOST_LINES])
