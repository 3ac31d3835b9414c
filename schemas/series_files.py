"""The two files of figures from outside the survey: annual benchmarks, and the back series."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl

from occasio.schemas.errors import InputError, Problem
from occasio.schemas.file_format import FileFormat
from occasio.schemas.periods import Calendar
from occasio.schemas.reading import Kind, read_table
from occasio.schemas.rules import LINE, Rule, at_fault, enforce, finite, schema_of, unreadable
from occasio.schemas.settings.fields import nearest

_SERIES = ("variable", "domain")


@dataclass(frozen=True)
class SeriesFile:
    """The layout of one of the two."""

    time: str
    """The column that holds the period."""
    calendar: Calendar
    variables: Collection[str]
    """Those that it may name."""
    domains: Mapping[str, Collection[str]] | None = None
    """By variable, once the survey has estimates to tell them."""

    @property
    def roles(self) -> dict[str, Kind]:
        return {self.time: "code", "variable": "code", "domain": "code", "value": "number"}


def read_series_file(path: Path, file: str, layout: SeriesFile, file_format: FileFormat) -> pl.DataFrame:
    """The columns `period`, `variable`, `domain` and `value`, with each row's line, in order."""
    if not path.is_file():
        raise InputError(Problem(file, "there is no such file", "Add it, or remove it from [release]."))
    table = read_table(path, layout.roles, file_format=file_format, name=file, setting="release.format")
    if table.data.is_empty():
        raise InputError(Problem(file, "the file has no rows", "Fill it in, or remove it from [release]."))
    rows = table.data.select(*layout.roles, table.lines.alias(LINE))
    dated = {text: _period_of(text, layout.calendar) for text in rows[layout.time].drop_nulls().unique()}
    rows = rows.with_columns(pl.col(layout.time).replace(dated))
    problems = [
        *unreadable(table, file, "value", "a number"),
        *_unknown_names(rows, file, layout),
        *_repeats_and_gaps(rows, file, layout),
    ]
    enforce(rows, schema_of("series", layout.roles, _rules(layout)), file, problems)
    return rows.rename({layout.time: "period"}).sort(*_SERIES, "period")


def _period_of(text: str, calendar: Calendar) -> str:
    """The period whose first or last day the text is, or else the text. Excel stores 2024-01 as a day."""
    with suppress(ValueError, OverflowError):
        day = date.fromisoformat(text)
        period = calendar.containing(day)
        if day in (calendar.first_day(period), calendar.last_day(period)):
            return period
    return text


def _rules(layout: SeriesFile) -> list[Rule]:
    time, calendar = layout.time, layout.calendar
    remedies = dict.fromkeys(layout.roles, "Fill it in, or remove the row.")
    remedies["domain"] = 'Write "all" for the whole, or a domain as in the series, like "region=north".'
    return [
        *(Rule(name, pl.col(name).is_null(), f"{name} is blank", each) for name, each in remedies.items()),
        Rule(time, ~_is_period(layout), f"{time} is misspelled", f"Write it like {calendar.example}."),
        finite("value"),
    ]


def _is_period(layout: SeriesFile) -> pl.Expr:
    return pl.col(layout.time).str.contains(f"(?-u)^{layout.calendar.pattern}$")


def _unknown_names(rows: pl.DataFrame, file: str, layout: SeriesFile) -> list[Problem]:
    strangers = rows.filter(~pl.col("variable").is_in(list(layout.variables)))
    problems = []
    if len(strangers):
        remedy = nearest(strangers["variable"][0], layout.variables) or "Spell it as in the settings."
        problems += at_fault(
            strangers, "variable", Problem(file, "variable is not one that this file can serve", remedy)
        )
    for variable, domains in (layout.domains or {}).items():
        if len(strangers := rows.filter(~pl.col("domain").is_in(list(domains)), variable=variable)):
            remedy = f"Spell it as in output/series.csv. {nearest(strangers['domain'][0], domains)}"
            problems += at_fault(
                strangers, "domain", Problem(file, f"domain is not one of {variable}'s", remedy)
            )
    return problems


def _repeats_and_gaps(rows: pl.DataFrame, file: str, layout: SeriesFile) -> list[Problem]:
    time = layout.time
    dated = rows.drop_nulls(_SERIES).filter(_is_period(layout))
    numbers = {period: layout.calendar.number(period) for period in dated[time].unique()}
    number = pl.col(time).replace_strict(numbers, return_dtype=pl.Int64)
    repeated = dated.filter(pl.struct(time, *_SERIES).is_duplicated())
    after_gaps = dated.sort(time).filter(number.diff().over(_SERIES) > 1).sort(LINE)
    twice = Problem(file, f"the {time}, variable and domain appear more than once", "Keep one row for each.")
    gap = Problem(file, f"the series lacks the {time} before this one", "Add it, or start the series here.")
    return [*at_fault(repeated, time, twice), *at_fault(after_gaps, time, gap)]
