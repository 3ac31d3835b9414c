"""The file of `release.deflators`: the office's own, or another survey's published series."""

from collections.abc import Collection
from pathlib import Path

import polars as pl

from occasio.schemas.errors import InputError, Problem, raise_any
from occasio.schemas.periods import CALENDARS
from occasio.schemas.reading import Kind, read_table
from occasio.schemas.rules import LINE, Rule, faults, unreadable
from occasio.schemas.series_files import SeriesFile, read_series_file
from occasio.schemas.settings.release import ReleaseSettings

_PUBLISHED: dict[str, Kind] = {
    **dict.fromkeys(("period", "variable", "domain", "statistic", "status", "release"), "code"),
    "estimate": "number",
}


def read_deflators(
    path: Path, file: str, layout: SeriesFile, options: ReleaseSettings, in_money: Collection[str]
) -> pl.DataFrame:
    """The rows of `read_series_file`. Each series is above zero, and covers the base year."""
    base, file_format = str(options.base), options.format
    year, rows = layout.calendar.within(base), None
    has_base = pl.col("period").is_in(year).sum().over("variable", "domain") == len(year)
    if path.is_file():
        optional = list(_PUBLISHED)[1:]
        table = read_table(
            path, _PUBLISHED, optional=optional, file_format=file_format, name=file, setting="release.format"
        )
        if _PUBLISHED.keys() <= set(table.data.columns):
            raise_any(unreadable(table, file, ["estimate"]))
            rows = _from_published(table.rows, layout, in_money).filter(has_base)
    if rows is None:
        rows = read_series_file(path, file, layout, file_format)
    elif rows.is_empty():
        cause = f"it has no index for this survey's totals and domains that covers {base}"
        raise InputError(Problem(file, cause, "Give a file of period, variable, domain and value instead."))
    rules = [
        Rule("value", pl.col("value") <= 0, "value is not above 0"),
        Rule("domain", ~has_base, f"this deflator lacks a part of {base}", "Add it, or change release.base."),
    ]
    raise_any(faults(rows, file, rules))
    return rows


def _from_published(rows: pl.DataFrame, layout: SeriesFile, in_money: Collection[str]) -> pl.DataFrame:
    """The levels that can serve this survey. A series with a hidden one is left out, for its parent's.

    A file's only variable serves every total `in_money`. Shorter periods than the survey's are averaged.
    """
    rows = rows.filter(statistic="level").filter(
        pl.col("status").ne_missing("confidential").all().over("variable", "domain")
    )
    if rows["variable"].n_unique() == 1:
        rows = rows.drop("variable").join(
            pl.DataFrame({"variable": list(in_money)}, {"variable": pl.String}), how="cross"
        )
    known = [(name, domain) for name, domains in (layout.domains or {}).items() for domain in domains]
    rows = rows.filter(pl.col("variable").is_in(list(layout.variables))).drop_nulls("estimate")
    if known:
        rows = rows.join(
            pl.DataFrame(known, ["variable", "domain"], orient="row"), ["variable", "domain"], "semi"
        )
    spans = [
        (period, layout.calendar.holding(period), layout.calendar.months // calendar.months)
        for period in rows["period"].drop_nulls().unique()
        for calendar in CALENDARS.values()
        if calendar.is_period(period)
    ]
    columns = {"period": pl.String, "within": pl.String, "count": pl.Int64}
    return (
        rows.join(pl.DataFrame(spans, columns, orient="row"), "period")
        .group_by("variable", "domain", period="within")
        .agg(pl.min(LINE), value=pl.col("estimate").sort().mean(), is_whole=pl.len() == pl.first("count"))
        .filter("is_whole")
        .select("period", "variable", "domain", "value", LINE)
        .sort("variable", "domain", "period")
    )
