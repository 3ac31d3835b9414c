"""The one way to a figure that is shown to anyone: from the draft, or from a stored release."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import polars as pl

from occasio.schemas.findings import Finding
from occasio.schemas.settings.release import ReleaseRules
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Release, Vintage, cell_entries
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.sql.releases import stored_cells, stored_table
from occasio.tasks.release.draft_record import ROWS, WITHHELD, DraftRecord, Drafts, table_file
from occasio.tasks.release.finishing import rounded
from occasio.tasks.release.lost import next_release
from occasio.tasks.release.revisions import differing_periods, revised_figures, with_causes

# Composing is slow to import, and `status` only reads.
if TYPE_CHECKING:
    from occasio.tasks.release.drafting import ComposedDraft


@dataclass(frozen=True)
class Edition(ABC):
    """The table of a release, approved or not yet."""

    history: History
    number: int
    """That of the release, or of the one that the draft would become."""
    vintages: Sequence[Vintage]
    rules: ReleaseRules
    findings: Sequence[Finding]
    draft: DraftRecord | None
    """None for a stored release."""

    def rows(self, period: str | None = None, domain: str | None = None) -> pl.DataFrame:
        """All rows, or those of one period or domain, without the column `release`."""
        return self._read(period, domain) if period or domain else self._every_row

    @cached_property
    def _every_row(self) -> pl.DataFrame:
        return self._read(None, None)

    @abstractmethod
    def _read(self, period: str | None, domain: str | None) -> pl.DataFrame: ...

    @abstractmethod
    def table(self, name: str) -> pl.DataFrame:
        """Another of the tables in its entry."""

    @property
    def name(self) -> str:
        return f"draft {self.draft.digest}" if self.draft else f"release {self.number}"

    @property
    def is_withheld(self) -> bool:
        """Its figures may not reach Prefect, or anything else that shows them beside earlier ones."""
        return self.draft is not None and WITHHELD in self.findings

    def file(self) -> pl.DataFrame:
        """What `published/series.csv` holds under it."""
        return self.rows().with_columns(release=pl.lit(self.number, pl.Int32))

    @cached_property
    def figures(self) -> pl.DataFrame:
        """The rows of its own estimator. A release from before format 4 may have both."""
        return self.rows().filter(estimator=self.rules.release.estimator)

    @cached_property
    def before(self) -> "Edition | None":
        earlier = [each for each in self.history.releases if each.number < self.number]
        return stored_edition(self.history, earlier[-1]) if earlier else None

    def revisions(self, domain: str | None = None) -> pl.DataFrame:
        """The figures of the release before that it changes: see `with_causes`."""
        rows = self.rows(domain=domain)
        rows, before = differing_periods(
            rows, self.before.rows(domain=domain) if self.before else rows.clear()
        )
        if self.before and self.before.rules.release.decimals is None:
            # To be rounded for the first time is no revision.
            before = rounded(before, self.rules, self.vintages)
        return with_causes(revised_figures(rows, before), self.table("release_revision"), self.vintages)

    def cells(self, period: str) -> pl.DataFrame | None:
        """The period's rows of `release_cell`. None without disclosure control."""
        if self.rules.disclosure is None:
            return None
        if self.draft and period in self.draft.protected:
            return self.table("release_cell").filter(period=period)
        entries = cell_entries(each for each in self.history.releases if each.number <= self.number)
        return stored_cells(self.history, {period: entries[period]}) if period in entries else None

    def vintage_before(self, vintage: Vintage) -> Vintage | None:
        """The vintage that this one's change is from."""
        if (entry := self.history.draw(vintage.draw).previous_draw) is None:
            return None
        return next((each for each in self.vintages if each.period == self.history.draw(entry).period), None)


@dataclass(frozen=True)
class _Stored(Edition):
    release: Release

    def _read(self, period: str | None, domain: str | None) -> pl.DataFrame:
        return stored_table(self.history, self.release, period, domain)

    def table(self, name: str) -> pl.DataFrame:
        return rows_of(self.history, name, self.release.entry)


@dataclass(frozen=True)
class _Drafted(Edition):
    tables: dict[str, pl.LazyFrame]

    def _read(self, period: str | None, domain: str | None) -> pl.DataFrame:
        wanted = [pl.col(name) == value for name, value in (("period", period), ("domain", domain)) if value]
        return self.tables[ROWS].filter(True, *wanted).collect()

    def table(self, name: str) -> pl.DataFrame:
        # No entry has the number 0, so that gives just the columns.
        return self.tables[name].collect() if name in self.tables else rows_of(self.history, name, 0)


@dataclass(frozen=True)
class NoEdition:
    """Why there is no figure to show."""

    reasons: Sequence[str]


NOT_COMPOSED = NoEdition(["The draft release is not up to date. Run the survey, which composes it."])


def edition_of(survey: Survey, history: History, vintage: Vintage | None = None) -> Edition | NoEdition:
    """What screens show of a vintage, by default of the latest: the draft while one waits, or a release."""
    source = Drafts(survey, history).source_of(vintage)
    if source is None:
        return NOT_COMPOSED if history.latest_vintages else NoEdition(["No period has estimates yet."])
    if isinstance(source, DraftRecord) and source.problems:
        return NoEdition(["No draft release could be composed.", *source.problems])
    if vintage and vintage.entry not in source.vintages:
        return NoEdition(["The index has been put on a new scale, which this vintage is not on yet."])
    if isinstance(source, Release):
        return stored_edition(history, source)
    tables = {name: pl.scan_parquet(table_file(survey, source, name), glob=False) for name in source.files}
    return _drafted(survey, history, source, tables)


def shown_edition(survey: Survey, history: History, vintage: Vintage | None = None) -> Edition | None:
    """`edition_of`, for a caller that need not say why there is none."""
    return edition if isinstance(edition := edition_of(survey, history, vintage), Edition) else None


def stored_edition(history: History, release: Release) -> Edition:
    vintages = [history.vintage(entry) for entry in release.vintages]
    return _Stored(
        history, release.number, vintages, release.rules, history.findings(release.entry), None, release
    )


def composed_edition(survey: Survey, history: History, composed: "ComposedDraft") -> Edition:
    return _drafted(survey, history, composed.record, {name: t.lazy() for name, t in composed.tables.items()})


def _drafted(
    survey: Survey, history: History, record: DraftRecord, tables: dict[str, pl.LazyFrame]
) -> Edition:
    vintages, rules = [history.vintage(entry) for entry in record.vintages], survey.settings.release_rules
    return _Drafted(history, next_release(survey, history), vintages, rules, record.findings, record, tables)
