"""Columns that are not read, but look as if they should be."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

import polars as pl

from occasio.schemas.findings import Finding, Topic
from occasio.schemas.reading import Table
from occasio.schemas.reading.dates import ORDERS, parse_date
from occasio.schemas.reading.names import loose
from occasio.schemas.reading.words import read_statuses
from occasio.schemas.returns.named_periods import other_periods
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
    "If a price is for that much, set prices.quantity, so that a smaller pack counts as dearer.",
)
_QUESTION = _Role(
    "question",
    "question(?:id|code|number)?",
    "questions",
    "If a row is one answer, set responses.question and responses.value.",
)


def lookalikes(
    table: Table, read: Collection[str], settings: Settings, period: str | None
) -> dict[str, Finding]:
    """A warning for each setting that an unread column seems to call for, by its key."""
    taken = {*read, *settings.frame_roles, *settings.responses.ignored_columns}
    ignored, found = {loose(name) for name in taken}, dict[str, Finding]()
    in_use = settings.responses.columns | (settings.prices.columns if settings.prices else {})
    for position, column in enumerate(table.data, start=1):
        if loose(column.name) in ignored or not len(values := column.drop_nulls().head(_VALUES_TRIED)):
            continue
        for role in _roles_of(values.cast(pl.String), settings, period):
            if role.key not in found and in_use.get(role.key) not in table.data.columns:
                # A name that is not among the usual ones is the file's content, which no finding quotes.
                name = (
                    f'The column "{column.name[:40]}"' if _is_called(column, role) else f"Column {position}"
                )
                text = (
                    f"{name} of the responses seems to hold {role.holds}, and is not read. {role.remedy} "
                    "If it is something else, list it in responses.ignored_columns."
                )
                found[role.key] = Finding(Topic.COLUMN, text, cause=role.key)
    return found


def _roles_of(values: pl.Series, settings: Settings, period: str | None) -> Iterator[_Role]:
    def mostly(test: Callable[[pl.Series], pl.Series]) -> bool:
        return 2 * int(test(values).sum()) > len(values)

    # The office's own codes may be digits, which any column could hold.
    is_worded = mostly(lambda text: text.str.contains(r"^\p{L}"))
    if (is_worded or "status" in loose(values.name)) and mostly(
        lambda text: read_statuses(text, settings.responses.format)[0].is_not_null()
    ):
        yield _STATUS
    if _is_called(values, _CURRENCIES) or mostly(lambda text: text.str.contains(_CURRENCY)):
        yield _CURRENCIES
    if period and _is_called(values, _PERIOD) and (other_periods(values, period) != "").any():
        yield _PERIOD
    if settings.prices:
        if _is_called(values, _QUANTITY) and mostly(lambda text: text.str.contains("^[0-9]")):
            yield _QUANTITY
    elif _is_called(values, _QUESTION):
        yield _QUESTION
    elif _is_called(values, _DAYS) and any(parse_date(each, order) for each in values for order in ORDERS):
        yield _DAYS


def _is_called(column: pl.Series, role: _Role) -> bool:
    return re.fullmatch(role.names, loose(column.name)) is not None
