"""The two files of figures from outside the survey: benchmarks, and the back series."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path

import polars as pl

from occasio.schemas.errors import InputError, Problem
from occasio.schemas.file_format import FileFormat
from occasio.schemas.findings import listed
from occasio.schemas.periods import CALENDARS, Calendar
from occasio.schemas.reading import Kind, read_table
from occasio.schemas.reading.text import translated
from occasio.schemas.rules import LINE, Rule, at_fault, enforce, filled, finite, schema_of, unreadable
from occasio.schemas.settings.fields import nearest

_SERIES = ("variable", "domain")
_SPAN = ("year", "first_period", "last_period")
_YEARS = CALENDARS["annual"]


@dataclass(frozen=True)
class SeriesFile:
    """The layout of one of the two."""

    has_spans: bool
    """A row is for a year or another run of periods, as a benchmark is."""
    calendar: Calendar
    variables: Collection[str]
    """Those that it may name."""
    domains: Mapping[str, Collection[str]] | None = None
    """By variable, once the survey has estimates to tell them."""

    @property
    def times(self) -> dict[str, Calendar]:
        """The columns that date a row, each with its calendar."""
        names = _SPAN if self.has_spans else ["period"]
        return {name: _YEARS if name == "year" else self.calendar for name in names}

    @property
    def roles(self) -> dict[str, Kind]:
        return {**dict.fromkeys((*self.times, *_SERIES), "code"), "value": "number"}


def read_series_file(path: Path, file: str, layout: SeriesFile, file_format: FileFormat) -> pl.DataFrame:
    """The columns `period`, `variable`, `domain` and `value`, with each row's line, in order.

    A benchmark's `period` is its year, or else its first and last period, as in 2024-Q2/2025-Q1.
    """
    if not path.is_file():
        raise InputError(Problem(file, "there is no such file", "Add it, or remove it from [release]."))
    table = read_table(
        path, layout.roles, optional=_SPAN, file_format=file_format, name=file, setting="release.format"
    )
    if table.data.is_empty():
        raise InputError(Problem(file, "the file has no rows", "Fill it in, or remove it from [release]."))
    rows = table.rows.with_columns(
        pl.lit(None, pl.String).alias(n) for n in layout.times if n not in table.data
    )
    for name, calendar in layout.times.items():
        rows = rows.with_columns(translated(rows[name], partial(_period_of, calendar=calendar), pl.String))
    rows = rows.with_columns(period=_span(layout.calendar)) if layout.has_spans else rows
    problems = [
        *_unread_columns(table.data, file, layout),
        *unreadable(table, file, ["value"]),
        *_unknown_names(rows, file, layout),
        *_repeats(rows, file),
        *([] if layout.has_spans else _gaps(rows, file, layout.calendar)),
    ]
    enforce(rows, schema_of("series", layout.roles, _rules(layout)), file, problems)
    return rows.select("period", *_SERIES, "value", LINE).sort(*_SERIES, "period")


def periods_in(span: str, calendar: Calendar) -> list[str]:
    """The periods of a benchmark."""
    return calendar.between(*span.split("/")) if "/" in span else calendar.within(span)


def _span(calendar: Calendar) -> pl.Expr:
    year, first, last = map(pl.col, _SPAN)
    own_year, of_any_year = first.str.head(4), calendar.within(_YEARS.example)
    is_a_year = (first == own_year + of_any_year[0][4:]) & (last == own_year + of_any_year[-1][4:])
    return pl.when(is_a_year).then(own_year).otherwise(pl.coalesce(first + "/" + last, year))


def _period_of(text: str, calendar: Calendar) -> str:
    """The period whose first or last day the text is, or else the text. Excel stores 2024-01 as a day."""
    with suppress(ValueError, OverflowError):
        day = date.fromisoformat(text)
        period = calendar.containing(day)
        if day in (calendar.first_day(period), calendar.last_day(period)):
            return period
    return text


def _rules(layout: SeriesFile) -> list[Rule]:
    return [
        *(filled(name) for name in layout.roles if name not in (*_SPAN, "domain")),
        filled("domain", 'Write "all" for the whole, or a domain as in the series, like "region=north".'),
        *(
            Rule(name, ~_is_period(name, each), f"{name} is misspelled", f"Write it like {each.example}.")
            for name, each in layout.times.items()
        ),
        *(_span_rules() if layout.has_spans else []),
        finite("value"),
    ]


def _span_rules() -> list[Rule]:
    year, first, last = map(pl.col, _SPAN)
    both = "Give the year, or both first_period and last_period."
    is_outside = ~year.is_between(first.str.head(4), last.str.head(4))
    return [
        Rule("year", year.is_null() & first.is_null(), "the row has no year and no periods", both),
        Rule("last_period", first.is_null() != last.is_null(), "only one of its two periods is given", both),
        Rule("last_period", last < first, "last_period is before first_period", "Correct them."),
        Rule(
            "year", is_outside, "none of its periods is in its year", "Correct it, or leave the year blank."
        ),
    ]


def _is_period(column: str, calendar: Calendar) -> pl.Expr:
    return pl.col(column).str.contains(f"(?-u)^{calendar.pattern}$")


def _unread_columns(data: pl.DataFrame, file: str, layout: SeriesFile) -> list[Problem]:
    """A column such as `unit` or `adjusted` would change what the figures mean."""
    if not (unread := [each.name for each in data if each.name not in layout.roles and each.count()]):
        return []
    remedy = f"Make sure that the figures are right without it, and keep only {', '.join(layout.roles)}."
    return [Problem(file, f"nothing would be read from its column {listed(unread)}", remedy)]


def _unknown_names(rows: pl.DataFrame, file: str, layout: SeriesFile) -> Iterator[Problem]:
    if len(strangers := rows.filter(~pl.col("variable").is_in(list(layout.variables)))):
        remedy = nearest(strangers["variable"][0], layout.variables) or "Spell it as in the settings."
        cause = "variable is not one that this file can serve"
        yield from at_fault(strangers, "variable", Problem(file, cause, remedy))
    for variable, domains in (layout.domains or {}).items():
        if len(strangers := rows.filter(~pl.col("domain").is_in(list(domains)), variable=variable)):
            remedy = f"Spell it as in output/series.csv. {nearest(strangers['domain'][0], domains)}"
            yield from at_fault(
                strangers, "domain", Problem(file, f"domain is not one of {variable}'s", remedy)
            )


def _repeats(rows: pl.DataFrame, file: str) -> list[Problem]:
    repeated = rows.drop_nulls(["period", *_SERIES]).filter(pl.struct("period", *_SERIES).is_duplicated())
    twice = Problem(file, "the period, variable and domain appear more than once", "Keep one row for each.")
    return at_fault(repeated, "period", twice)


def _gaps(rows: pl.DataFrame, file: str, calendar: Calendar) -> list[Problem]:
    dated = rows.drop_nulls(_SERIES).filter(_is_period("period", calendar))
    numbers = {period: calendar.number(period) for period in dated["period"].unique()}
    number = pl.col("period").replace_strict(numbers, return_dtype=pl.Int64)
    after_gaps = dated.sort("period").filter(number.diff().over(_SERIES) > 1).sort(LINE)
    gap = Problem(file, "the series lacks the period before this one", "Add it, or start the series here.")
    return at_fault(after_gaps, "period", gap)
