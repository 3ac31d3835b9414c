"""The survey's own series, of each period's latest vintage. A vintage stores the rows that it changes."""

from collections.abc import Iterator, Sequence

import polars as pl

from occasio.schemas.periods import calendar_of
from occasio.sql.catalogue import Draw, Vintage
from occasio.sql.entry_rows import fetch
from occasio.sql.history import History
from occasio.sql.statements import statement
from occasio.sql.tables import Tables
from occasio.tasks.estimate.figures import ESTIMATORS
from occasio.tasks.estimate.inputs import ComparisonPeriods
from occasio.tasks.series.loading import VintageRows, load_rows, series_of, timeline_of
from occasio.tasks.series.rows import COLUMNS, ROW_KEY, as_rows

_OWN_COLUMNS = [name for name in COLUMNS if name != "status"]


def own_series(history: History) -> pl.DataFrame:
    """The rows of `output/series.csv`."""
    return pl.concat(own_series_by_period(history))


def own_series_by_period(history: History) -> Iterator[pl.DataFrame]:
    """So that a long and wide series needs little memory. The first part is empty, and gives the columns."""
    yield pl.DataFrame(schema=COLUMNS).select(_OWN_COLUMNS)
    for vintage in history.on_one_scale(history.latest_vintages.values()):
        yield _stored(history, vintage).select(_OWN_COLUMNS)


def rows_between(history: History, before: Vintage | None, vintage: Vintage, estimator: str) -> pl.DataFrame:
    """A vintage's own rows, with the changes from any vintage of the period before."""
    both = history.on_one_scale(filter(None, (before, vintage)))
    rows = load_rows(history, both, [estimator], levels_of=[before.period] if before else [])
    return as_rows(series_of(timeline_of(history, both), both, rows), [vintage.period])


def changed_rows(history: History, draw: Draw, tables: Tables) -> pl.DataFrame:
    """The rows of `series_row` for a new vintage: its period's, and later ones that it changes."""
    heading = tables["vintage"].row(0, named=True)
    new = Vintage(
        entry=history.last_entry + 1,
        period=draw.period,
        number=heading.pop("vintage"),
        settings_json=heading.pop("settings"),
        occasio_version="",
        **heading,
    )
    calendar, standing = calendar_of(new.period), {**history.latest_vintages, new.period: new}

    def used_by(vintage: Vintage) -> set[str]:
        return ComparisonPeriods.of_draw(calendar, history, history.draw(vintage.draw)).earlier

    later = [each for each in standing.values() if each.period > new.period and new.period in used_by(each)]
    shown = [each.period for each in (new, *later)]
    needed = set(shown).union(*map(used_by, (new, *later)))
    vintages = [standing[period] for period in sorted(needed & standing.keys())]
    stored = load_rows(history, [v for v in vintages if v != new], ESTIMATORS[:2], needed.difference(shown))
    rows = VintageRows(
        _with_new(stored.figures, tables["estimate"], new),
        _with_new(stored.errors, tables.get("series_error", pl.DataFrame()), new),
    )
    made = as_rows(series_of(timeline_of(history, vintages), vintages, rows), shown)
    placed = _in_the_vintages_order(made, rows.figures, shown)
    before = [_stored(history, each).select(placed.columns) for each in later]
    return placed.join(pl.concat([placed.clear(), *before]), placed.columns, "anti", nulls_equal=True).sort(
        "period", "place"
    )


def _with_new(stored: pl.DataFrame, rows: pl.DataFrame, new: Vintage) -> pl.DataFrame:
    if rows.is_empty():
        return stored
    rows = rows.filter(pl.col("estimator").is_in(ESTIMATORS[:2])).with_columns(period=pl.lit(new.period))
    return pl.concat([stored, rows.select(stored.columns)], how="vertical_relaxed")


def _in_the_vintages_order(made: pl.DataFrame, figures: pl.DataFrame, shown: Sequence[str]) -> pl.DataFrame:
    keys = figures.filter(pl.col("period").is_in(shown)).select(ROW_KEY)
    ordered = keys.join(made, ROW_KEY, maintain_order="left").select(_OWN_COLUMNS)
    return ordered.with_columns(place=pl.int_range(pl.len(), dtype=pl.Int32).over("period"))


def _stored(history: History, vintage: Vintage) -> pl.DataFrame:
    entries = [each.entry for each in history.vintages if each.entry >= vintage.entry]
    where = {"entries": entries, "first": vintage.entry, "period": vintage.period, "vintage": vintage.number}
    rows = fetch(history, statement("series.stored"), **where)
    if rows["place"].is_sorted() and rows["entry"].n_unique() == 1:
        return rows
    return rows.sort("place", "entry").unique("place", keep="last", maintain_order=True)
