"""The whole population's published figures, and which vintages they compare. `status` needs no polars."""

from collections.abc import Iterable

from occasio.sql.catalogue import Release, Vintage
from occasio.sql.history import History, Row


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


def adjusted_rows(history: History, release: Release | None) -> list[Row]:
    """A release's figures for the whole population, unless they are just those of its vintages."""
    if release is None or not release.rules.options.adjusts:
        return []
    rows = history.select(
        "releases.rows", entry=release.entry, releases=history.release_entries, domain="all"
    )
    return [row for row in rows if row["estimate"] is not None]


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
