"""Many periods' figures as one long table, whose growth rates are those of its own levels."""

from collections.abc import Iterable

import polars as pl

from occasio.sql.catalogue import Release, Vintage
from occasio.sql.entry_rows import fetch
from occasio.sql.history import History
from occasio.sql.releases import stored_table
from occasio.sql.statements import statement


def series_table(history: History, vintages: Iterable[Vintage]) -> pl.DataFrame:
    """`vintages` holds at most one for each period. Those of a price index on an older scale are left out."""
    entries = [each.entry for each in on_one_scale(history, vintages)]
    return fetch(history, statement("series.of_vintages"), vintages=entries)


def on_one_scale(history: History, vintages: Iterable[Vintage]) -> list[Vintage]:
    """The vintages less those of a price index whose scale is not that of the newest among them."""
    given, scales = list(vintages), {entry: link.scale for entry, link in history.chain_links.items()}
    newest = max((each.entry for each in given if each.entry in scales), default=0)
    return [each for each in given if each.entry not in scales or scales[each.entry] == scales[newest]]


def compared_with(history: History, vintage: Vintage) -> Vintage | None:
    """The previous period's vintage that the change is from: the approved one, once this one is approved."""
    if (entry := history.draw(vintage.draw).previous_draw) is None:
        return None
    previous, approved = history.draw(entry), history.approved_vintages
    is_published = approved.get(vintage.period) == vintage and previous.period in approved
    return approved[previous.period] if is_published else history.vintage_of(previous)


def adjusted_rows(history: History, release: Release | None) -> pl.DataFrame | None:
    """A release's figures for the whole population. None if they are just those of its vintages."""
    if release is None or not release.rules.options.adjusts:
        return None
    return stored_table(history, release, "all").drop_nulls("estimate")


def overall_changes(history: History, estimator: str) -> dict[tuple[str, str, str], float]:
    """Percent changes by period, variable and statistic, between the latest or the approved vintages."""
    latest, approved = history.latest_vintages, history.approved_vintages
    changes = {}
    for vintages in (latest, approved):
        entries = [each.entry for each in on_one_scale(history, vintages.values())]
        for row in (
            history.select("overview.changes", vintages=entries, estimator=estimator) if entries else ()
        ):
            if vintages[row["period"]] == latest.get(row["period"]):
                changes[row["period"], row["variable"], row["statistic"]] = row["estimate"]
    return changes
