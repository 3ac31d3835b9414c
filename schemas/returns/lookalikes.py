"""Columns that are not read, but look as if they should be."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

import polars as pl

from occasio.schemas.findings import Finding, Topic
from occasio.schemas.reading.dates import possible_dates
from occasio.schemas.reading.names import loose
from occasio.schemas.reading.words import read_statuses
from occasio.schemas.returns.named_periods import days_of, other_periods
from occasio.schemas.settings import Settings

_VALUES_TRIED = 200
_CURRENCY = (
    r"(?i)^(?:[kmt] ?|1000 ?)?(?:\p{Sc}|EUR|USD|GBP|CHF|SEK|NOK|DKK|BGN|HRK|CZK|PLN|HUF|RON|JPY|CNY|CAD|AUD)$"
    r"|^(?:thousands?|millions?)$"
)


@dataclass(frozen=True)
class _Role:
    key: str
    """The setting that would name the column."""
    names: str
    """A pattern for what such a column is called, in lower case and without spaces."""
    holds: str
    remedy: str


_STATUS = _Role("status", "", "statuses", "Name it in responses.status, or closures count as nonresponse.")
_PERIOD = _Role(
    "period",
    "(?:ref|reference|reporting|survey)?(?:period|month|quarter|year|yearmonth)",
    "other periods than the file's",
    "Name it in responses.period, which refuses such rows.",
)
_DAYS = _Role(
    "first_day",
    "(?:period|return|reporting|date)?(?:start|from|first|begin|end|to|last)(?:date|day)?",
    "the days that a return covers",
    "Set responses.first_day and responses.last_day, to have flows scaled to the period.",
)
_CURRENCIES = _Role(
    "currency",
    "(?:reporting)?(?:currency|ccy|valuta|währung|devise|moneda|scale|multiplier)(?:code)?",
    "currencies or scales",
    "Set responses.currency and responses.rates, to have the values converted.",
)
_QUANTITY = _Role(
    "quantity",
    "quantity|qty|(?:pack|package|net|unit)(?:size|quantity|weight|volume|contents?)|contents?|volume|grams",
    "quantities",
    "If a price is for that much, set prices.quantity and use `run --revise`: a smaller pack is dearer.",
)


def lookalikes(
    rows: pl.DataFrame, read: Collection[str], settings: Settings, period: str | None, answered: pl.Series
) -> list[Finding]:
    """A warning for each setting that an unread column calls for.

    `rows` are those of the sample, and `answered` marks the ones with a value.
    """
    taken = {*read, *settings.frame_roles, *settings.responses.ignored_columns}
    ignored, found = {loose(name) for name in taken}, dict[str, Finding]()
    in_use = settings.responses.columns | (settings.prices.columns if settings.prices else {})
    for position, column in enumerate(rows, start=1):
        if loose(column.name) in ignored or not column.count():
            continue
        for role in _roles_of(column.cast(pl.String), settings, period, answered):
            if role.key not in found and in_use.get(role.key) not in rows.columns:
                # A name that is not among the usual ones is the file's content, which no finding quotes.
                name = (
                    f'The column "{column.name[:40]}"' if _is_called(column, role) else f"Column {position}"
                )
                text = (
                    f"{name} of the responses seems to hold {role.holds}, and is not read. {role.remedy} "
                    "If it is something else, list it in responses.ignored_columns."
                )
                found[role.key] = Finding(Topic.COLUMN, text, cause=role.key)
    return list(found.values())


def _roles_of(
    column: pl.Series, settings: Settings, period: str | None, answered: pl.Series
) -> Iterator[_Role]:
    """Only where reading the column would change a figure, as one currency for all would not."""
    tried = column.drop_nulls().head(_VALUES_TRIED)

    def mostly(test: Callable[[pl.Series], pl.Series]) -> bool:
        return 2 * int(test(tried).sum()) > len(tried)

    def statuses(text: pl.Series) -> pl.Series:
        return read_statuses(text, settings.responses.format)[0]

    def varies() -> bool:
        return column.filter(answered).str.to_lowercase().n_unique() > 1

    # The office's own codes may be digits, which any column could hold.
    is_worded = "status" in loose(column.name) or mostly(lambda text: text.str.contains(r"^\p{L}"))
    if is_worded and mostly(lambda text: statuses(text).is_not_null()):
        implied = answered.replace_strict({True: "responded", False: "nonresponse"}, return_dtype=pl.String)
        if (column.is_not_null() & statuses(column).ne_missing(implied)).any():
            yield _STATUS
    if (_is_called(column, _CURRENCIES) or mostly(lambda text: text.str.contains(_CURRENCY))) and varies():
        yield _CURRENCIES
    if period and _is_called(column, _PERIOD) and (other_periods(column, period) != "").any():
        yield _PERIOD
    if settings.prices:
        if _is_called(column, _QUANTITY) and mostly(lambda text: text.str.contains("^[0-9]")) and varies():
            yield _QUANTITY
    elif period and _is_called(column, _DAYS):
        dates = (set(possible_dates(each)) for each in column.drop_nulls().unique())
        if any(each and each.isdisjoint(days_of(period)) for each in dates):
            yield _DAYS


def _is_called(column: pl.Series, role: _Role) -> bool:
    return re.fullmatch(role.names, loose(column.name)) is not None
