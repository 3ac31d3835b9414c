"""A set of responses or quotes as rows of the store, and back again."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, Ints
from occasio.schemas.links import REPORTED_WITH
from occasio.schemas.prices.quotes import QuotedReturns
from occasio.schemas.responses import Returns
from occasio.sql.catalogue import ResponseSet
from occasio.sql.connection import Connection
from occasio.sql.entry_rows import fetch, read_in_one_go, rows_of
from occasio.sql.ledger import Tables
from occasio.sql.statements import statement


@dataclass(frozen=True)
class Answers:
    """`rows` holds `unit`, `status` and the list `answers`, for each unit in the sample's order."""

    variables: list[str]
    rows: pl.DataFrame
    codes: Mapping[str, pl.Series] = field(default_factory=dict)
    """The text columns that were read, in the same order."""

    @cached_property
    def units(self) -> Ints:
        return self.rows["unit"].to_numpy().astype(np.int64)

    @cached_property
    def responded(self) -> Bools:
        return (self.rows["status"] == "responded").to_numpy()

    @cached_property
    def zero(self) -> Bools:
        """Dead or out of scope."""
        return self.rows["status"].is_in(["dead", "out_of_scope"]).to_numpy()

    @cached_property
    def nonresponding(self) -> Bools:
        return ~self.responded & ~self.zero

    def values_of(self, variable: str | None) -> Floats:
        """NaN for no answer, or if the variable was not collected; 0 for a zero."""
        if variable not in self.variables:
            return np.full(len(self.rows), np.nan)
        return np.where(self.zero, 0.0, self._given[self.variables.index(variable)])

    @cached_property
    def _given(self) -> list[Floats]:
        return [self.rows["answers"].list.get(place).to_numpy() for place in range(len(self.variables))]

    def codes_of(self, column: str) -> pl.Series | None:
        """Null where a unit gave none; None if the column was not collected."""
        return self.codes.get(column)

    def only(self, chosen: pl.Series) -> "Answers":
        codes = {name: column.filter(chosen) for name, column in self.codes.items()}
        return replace(self, rows=self.rows.filter(chosen), codes=codes)

    def with_dead(self, dead: Bools) -> Self:
        status = pl.when(pl.Series(dead)).then(pl.lit("dead")).otherwise("status")
        return replace(self, rows=self.rows.with_columns(status=status)) if dead.any() else self

    def tables(self) -> Tables:
        codes = [
            self.rows.select(name=pl.lit(name), unit="unit", code=column)
            for name, column in self.codes.items()
        ]
        return {"response": self.rows, **({"response_code": pl.concat(codes)} if codes else {})}


def answers_of(
    units: pl.Series, status: pl.Series, values: pl.DataFrame, codes: Mapping[str, pl.Series] | None = None
) -> Answers:
    answers = values.select(pl.concat_list(pl.all())).to_series()
    rows = pl.DataFrame({"unit": units, "status": status, "answers": answers})
    return Answers(values.columns, rows, codes or {})


def read_answers(connection: Connection, entries: Collection[int]) -> None:
    """Get these sets of responses ready for `load_answers`, with a query for each table."""
    for table in ("response", "response_code"):
        read_in_one_go(connection, table, entries)


def load_answers(connection: Connection, responses: ResponseSet) -> Answers:
    columns = rows_of(connection, "response_code", responses.entry).partition_by("name")
    codes = {rows["name"][0]: rows["code"].alias(rows["name"][0]) for rows in columns}
    return Answers(responses.variables, rows_of(connection, "response", responses.entry), codes)


def units_of(connection: Connection, ids: pl.Series) -> pl.DataFrame:
    """`unit` and `unit_id` for those of the ids that are in the register."""
    return fetch(connection, statement("responses.units_of"), ids=ids.to_list())


def last_answers(connection: Connection, responses: Sequence[int], units: Ints) -> set[int]:
    """Those of the `responses`, given oldest first, that hold the units' last value of any variable."""
    query = statement("responses.last_answers")
    return set(fetch(connection, query, responses=list(responses), units=units.tolist())["entry"])


def last_heard_of_jointly(connection: Connection, responses: Sequence[int], units: Ints) -> list[int]:
    """The units whose last value in the `responses`, given oldest first, was inside another's return."""
    query = statement("responses.last_heard_of_jointly")
    found = fetch(connection, query, responses=list(responses), units=units.tolist(), link=REPORTED_WITH)
    return found["unit"].to_list()


@dataclass(frozen=True)
class QuotedAnswers(Answers):
    quotes: pl.DataFrame = field(default_factory=pl.DataFrame)
    """`unit`, `product`, `price`, `previous_price` and `ended`, by unit and product."""

    def only(self, chosen: pl.Series) -> "QuotedAnswers":
        rows = self.rows.filter(chosen)
        return replace(
            self, rows=rows, quotes=self.quotes.filter(pl.col("unit").is_in(rows["unit"].implode()))
        )

    def tables(self) -> Tables:
        return {**super().tables(), **({"quote": self.quotes} if len(self.quotes) else {})}


def with_quotes(answers: Answers, returns: Returns) -> Answers:
    """The answers together with their quotes, if they are a price survey's."""
    if not isinstance(returns, QuotedReturns):
        return answers
    quotes = returns.quotes.select(answers.rows["unit"].gather(returns.quotes["row"]), pl.exclude("row"))
    return QuotedAnswers(answers.variables, answers.rows, quotes=quotes)


def load_quotes(connection: Connection, responses: ResponseSet) -> QuotedAnswers:
    rows, quotes = (rows_of(connection, table, responses.entry) for table in ("response", "quote"))
    return QuotedAnswers(responses.variables, rows, quotes=quotes)
