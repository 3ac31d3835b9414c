"""Loading a period's window together with those of the earlier vintages that its figures reach back to."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import polars as pl

from occasio.methods.arrays import DesignError
from occasio.schemas.settings import Settings
from occasio.schemas.survey import Survey
from occasio.sql.catalogue import Catalogue, ResponseSet, Vintage
from occasio.sql.connection import reading
from occasio.sql.entry_rows import fetch
from occasio.sql.responses import Answers
from occasio.sql.statements import statement
from occasio.tasks.estimate.breakdowns import BY_LABEL
from occasio.tasks.estimate.decisions import Decisions, decisions_behind
from occasio.tasks.estimate.fitting import fit_variable
from occasio.tasks.estimate.inputs import ComparisonPeriods, comparison_periods, recorded
from occasio.tasks.estimate.series_figures import Published
from occasio.tasks.estimate.window import Window, columns_of
from occasio.tasks.estimate.window_loading import load_windows
from occasio.tasks.estimate.year_before import with_year_before


@dataclass(frozen=True)
class Past:
    reach: ComparisonPeriods
    vintages: Sequence[Vintage]
    windows: Sequence[Window]
    levels: pl.DataFrame
    """As the vintages published them, each row with its vintage's `entry`."""

    def published(self, settings: Settings, variable: str) -> list[Published]:
        """The earlier periods that estimated the same thing, each fitted again as its vintage was."""
        found: list[Published] = []
        if variable in settings.estimates.indexes and not settings.estimates.relatives:
            # Its levels differ by their weights too, so their difference is no change in prices.
            return found
        for vintage, window in zip(self.vintages, self.windows, strict=True):
            then = vintage.settings
            if _meaning(then, variable) == _meaning(settings, variable):
                with suppress(DesignError):
                    levels = self.levels.filter(entry=vintage.entry, variable=variable)
                    found.append(Published(*fit_variable(then, window, variable), levels))
        return found


def _meaning(settings: Settings, variable: str) -> tuple[object, ...]:
    """Two periods' levels of a variable can be compared if they agree in this."""
    wanted = settings.estimates
    kind = (variable in wanted.names, variable in wanted.indexes, wanted.relatives_of(variable))
    return (*kind, columns_of(settings, variable))


def load_history(
    survey: Survey,
    catalogue: Catalogue,
    basis: Sequence[ResponseSet],
    pending: Mapping[int, Answers],
    decisions: Decisions,
    earlier: Sequence[Vintage],
    replaying: int | None,
) -> tuple[Window, Past]:
    wanted, entries = survey.settings.estimates, [each.entry for each in earlier]
    bases = [basis, *([catalogue.response_set(entry) for entry in each.responses] for each in earlier)]
    ruling = [decisions, *(decisions_behind(survey.store, catalogue, each) for each in earlier)]
    domains = [*wanted.domains, *([BY_LABEL] if wanted.indexes else [])]
    sections = [wanted, *(each.settings.estimates for each in earlier)]
    auxiliaries = {column for each in sections for column in each.auxiliary.values()}
    with reading(survey.store) as connection:
        loaded = load_windows(
            connection, catalogue, bases, domains, pending, auxiliaries, [replaying, *entries]
        )
        behind = [earlier, *(recorded(catalogue, each) for each in earlier)]
        loaded = list(with_year_before(connection, catalogue, survey.calendar, loaded, behind))
        levels = fetch(
            connection, statement("series.levels"), vintages=entries, first=min(entries, default=0)
        )
    window, *windows = (replace(each, decisions=own) for each, own in zip(loaded, ruling, strict=True))
    return window, Past(
        comparison_periods(survey.calendar, catalogue, window.surveyed[-1].draw), earlier, windows, levels
    )
