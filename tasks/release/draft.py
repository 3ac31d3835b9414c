"""What a release is made from, and the draft that each step in making it hands to the next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

import polars as pl

from occasio.schemas.findings import Finding
from occasio.schemas.settings.release import ReleaseRules
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Release, Vintage
from occasio.sql.history import History
from occasio.sql.ledger import Tables

SERIES_KEY = ("variable", "domain")
CELL_KEY = ("period", *SERIES_KEY)
ROW_KEY = (*CELL_KEY, "statistic", "estimator")


class Status(StrEnum):
    """The published column `status`. A row shows the first that applies."""

    CONFIDENTIAL = "confidential"
    BREAK = "break"
    HISTORY = "history"
    UNRELIABLE = "unreliable"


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


def _no_cells() -> pl.DataFrame:
    return pl.DataFrame(schema=dict.fromkeys(CELL_KEY, pl.String))


@dataclass(frozen=True)
class Draft:
    rows: pl.DataFrame
    """The columns of `output/series.csv`, and `status`. Until the last step, hidden rows have their numbers.
    The order of a period's rows is kept."""
    hidden: pl.DataFrame = field(default_factory=_no_cells)
    """The levels that may not be shown, by `CELL_KEY`."""
    tables: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    """To be stored in the release's entry."""
    findings: Sequence[Finding] = ()
    """Told to the approver, and stored with the release."""
    objections: Sequence[str] = ()
    """Sentences on what may be published only with a reason. Like findings, they name no unit."""

    def adding(
        self, tables: Tables | None = None, findings: Sequence[Finding] = (), objections: Sequence[str] = ()
    ) -> "Draft":
        return replace(
            self,
            tables={**self.tables, **(tables or {})},
            findings=[*self.findings, *findings],
            objections=[*self.objections, *objections],
        )
