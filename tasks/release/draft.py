"""What a release is made from, and the draft that each step in making it hands to the next."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from occasio.schemas.findings import Finding
from occasio.schemas.settings.release import ReleaseRules
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Release, Vintage
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.sql.tables import Tables
from occasio.tasks.series.series import Series


@dataclass(frozen=True)
class ReleaseInputs:
    survey: Survey
    """For its calendar, its files and its messages. The `rules` stand in for its settings."""
    history: History
    """As it stood before the release, so that its `published` is the release before."""
    vintages: Sequence[Vintage]
    """One for each period, in period order."""
    rules: ReleaseRules
    stored: Release | None = None
    """The release that recorded these inputs. A step then reads its own tables from that entry: it opens no
    file and solves nothing."""
    kept: Tables = field(default_factory=dict)
    """Of the draft that was composed last, the tables that save a step from repeating its work."""
    is_review: bool = False
    """Seasonal models are chosen anew, and every adjusted figure may be revised."""

    def rows_before(self, table: str) -> pl.DataFrame:
        """The rows that the release before has in a table: just the columns if there is no such release."""
        return rows_of(self.history, table, self.history.published.entry if self.history.published else 0)


@dataclass(frozen=True)
class Draft:
    series: Mapping[str, Series]
    """Each variable as its latest vintage defines it."""
    superseded: Sequence[Series] = ()
    """The periods in which a variable had another definition. They are protected, but not adjusted."""
    tables: Tables = field(default_factory=dict)
    """To be stored in the release's entry."""
    findings: Sequence[Finding] = ()
    """Told to the approver, and stored with the release."""
    objections: Sequence[str] = ()
    """Sentences on what may be published only with a reason. Like findings, they name no unit."""

    @staticmethod
    def of(every: Sequence[Series]) -> "Draft":
        latest = {each.variable.name: each for each in every}
        return Draft(latest, [each for each in every if each is not latest[each.variable.name]])

    @property
    def every_series(self) -> list[Series]:
        return [*self.superseded, *self.series.values()]

    def with_series(self, changed: Iterable[Series]) -> "Draft":
        return replace(self, series={**self.series, **{each.variable.name: each for each in changed}})

    def with_every_series(self, change: Callable[[Series], Series]) -> "Draft":
        superseded = [change(each) for each in self.superseded]
        return replace(self.with_series(map(change, self.series.values())), superseded=superseded)

    def adding(
        self, tables: Tables | None = None, findings: Sequence[Finding] = (), objections: Sequence[str] = ()
    ) -> "Draft":
        return replace(
            self,
            tables={**self.tables, **(tables or {})},
            findings=[*self.findings, *findings],
            objections=[*self.objections, *objections],
        )
