"""From what was reported to what is used: the period's days, the survey's currency and one of a quantity."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from occasio.schemas.errors import Problem
from occasio.schemas.findings import Finding, Topic, counted, listed
from occasio.schemas.reading import Kind, Table
from occasio.schemas.returns.named_periods import days_of
from occasio.schemas.rules import Rule, at_fault, faults, unreadable
from occasio.schemas.settings import Settings

_LONGEST_RETURN = 371
"""In days: a year of 53 weeks. An annual survey allows twice that, for a long first year of accounts."""


def conversion_roles(settings: Settings) -> dict[str, Kind]:
    """These columns may be absent, as from the files of the time before they were needed."""
    kinds: dict[str, Kind] = {"first_day": "date", "last_day": "date", "currency": "text"}
    return {column: kinds[key] for key, column in settings.responses.columns.items() if key in kinds}


@dataclass(frozen=True)
class Conversion:
    """For one file. Its methods take rows that have all of `conversion_roles`, if only as blanks."""

    settings: Settings
    period: str | None
    """None for a file that is checked on its own."""

    @property
    def money(self) -> tuple[str, ...]:
        responses, prices = self.settings.responses, self.settings.prices
        if responses.currency is None:
            return ()
        if prices:
            return prices.price_columns
        return self._not_stocks if responses.money is None else responses.money

    @property
    def flows(self) -> tuple[str, ...]:
        return self._not_stocks if self.settings.responses.first_day and self.period else ()

    @property
    def _not_stocks(self) -> tuple[str, ...]:
        estimates = self.settings.estimates
        return tuple(column for column in estimates.amounts if column not in (estimates.stocks or ()))

    def problems(self, table: Table, data: pl.DataFrame, inside: pl.Series, file: str) -> Iterator[Problem]:
        responses, rows = self.settings.responses, data.filter(inside)
        if responses.currency:
            unknown = pl.col(responses.currency).is_not_null() & self._rate.is_null() & _any_given(self.money)
            remedy = (
                f"Correct it, or add its worth to responses.rates, which has {listed([*responses.rates])}."
            )
            cause = f"{responses.currency} is a currency that has no rate"
            yield from at_fault(rows.filter(unknown), responses.currency, Problem(file, cause, remedy))
        if responses.first_day and responses.last_day:
            ends = (responses.first_day, responses.last_day)
            garbled = list(unreadable(table, file, ends, inside))
            yield from garbled or faults(rows, file, self._day_rules(*ends))

    def applied(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.with_columns(self._used(column) for column in self._columns)

    def record(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Each value of the rows that give a day, a currency or a quantity, beside the value that is used."""
        responses, prices = self.settings.responses, self.settings.prices
        terms = {
            "first_day": _optional(responses.first_day, pl.Date),
            "last_day": _optional(responses.last_day, pl.Date),
            "currency": _optional(responses.currency, pl.String),
            "quantity": _optional(prices.quantity if prices else None, pl.Float64),
        }
        if not self._columns:
            return pl.DataFrame()
        rows = rows.filter(pl.any_horizontal(each.is_not_null() for each in terms.values()))
        parts = (
            rows.drop_nulls(column).select(
                unit_id=self.settings.response_id,
                product=_optional(prices.product if prices else None, pl.String),
                variable=pl.lit(column),
                reported=column,
                value=self._used(column),
                rate=self._rate if column in self.money else pl.lit(None, pl.Float64),
                **terms,
            )
            for column in self._columns
        )
        return pl.concat(parts).sort("unit_id", "product", "variable")

    def findings(self, rows: pl.DataFrame) -> Iterator[Finding]:
        """The warnings that an amount may have been converted when it should not, or the reverse."""
        responses, estimates = self.settings.responses, self.settings.estimates
        if not self.money:
            return
        rates = rows.filter(_any_given(self.money)).with_columns(rate=self._rate)["rate"]
        taken = [
            name for name in self.money if name in estimates.amounts and not estimates.may_be_stock(name)
        ]
        if responses.money is None and len(taken) > 1 and (rates != 1).any():
            text = f"All of {listed(taken)} were converted. List those that are money in responses.money."
            yield Finding(Topic.CURRENCY, text)
        # Where only the foreign currencies are named, a blank is plainly the survey's own.
        if rates.null_count() and (rates == 1).any() and (rates != 1).any():
            text = (
                f"{responses.currency} is blank in {counted(rates.null_count(), 'row')} of a file with "
                "several currencies, and was taken to be the survey's own. Fill it in."
            )
            yield Finding(Topic.CURRENCY, text)

    @property
    def _columns(self) -> list[str]:
        prices = self.settings.prices
        per_quantity = prices.price_columns if prices and prices.quantity else ()
        return list(dict.fromkeys((*self.money, *self.flows, *per_quantity)))

    def _used(self, column: str) -> pl.Expr:
        value, prices = pl.col(column), self.settings.prices
        if column in self.money:
            value *= self._rate.fill_null(1)
        if column in self.flows:
            value *= self._days_factor.fill_null(1)
        if prices and prices.quantity:
            value /= pl.col(prices.quantity).fill_null(1)
        return value

    @property
    def _rate(self) -> pl.Expr:
        responses = self.settings.responses
        rates = {code.lower(): rate for code, rate in responses.rates.items()}
        code = pl.col(str(responses.currency)).str.to_lowercase()
        return code.replace_strict(rates, default=None, return_dtype=pl.Float64)

    @property
    def _days(self) -> pl.Expr:
        responses = self.settings.responses
        return (pl.col(str(responses.last_day)) - pl.col(str(responses.first_day))).dt.total_days() + 1

    @property
    def _days_factor(self) -> pl.Expr:
        start, end = days_of(str(self.period))
        return ((end - start).days + 1) / self._days

    def _day_rules(self, first: str, last: str) -> Iterator[Rule]:
        is_halved = pl.col(first).is_null() != pl.col(last).is_null()
        remedy = "Give both, or neither for a return that covers the period."
        yield Rule(first, is_halved, f"only one of {first} and {last} is given", remedy)
        yield Rule(first, self._days < 1, f"{last} is before {first}", "Correct the dates.")
        most = _LONGEST_RETURN * (2 if self.settings.frequency == "annual" else 1)
        yield Rule(first, self._days > most, f"the return covers more than {most} days", "Correct the dates.")
        if self.period:
            start, end = days_of(self.period)
            is_apart = (self._days > 0) & ((pl.col(first) > end) | (pl.col(last) < start))
            remedy = "Correct the dates, or move the row to its own period's file."
            yield Rule(first, is_apart, f"the return covers no day of {self.period}", remedy)


def _any_given(columns: tuple[str, ...]) -> pl.Expr:
    return pl.any_horizontal(False, *(pl.col(column).is_not_null() for column in columns))


def _optional(column: str | None, dtype: type[pl.DataType]) -> pl.Expr:
    return pl.col(column) if column else pl.lit(None, dtype)
