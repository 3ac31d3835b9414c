"""A set of responses or quotes as rows of the store, and back again."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Self, get_args

import numpy as np
import polars as pl
from numpy.typing import NDArray

from occasio.methods.arrays import Bools, Floats, Ints
from occasio.schemas.file_format import Status
from occasio.schemas.links import REPORTED_WITH
from occasio.schemas.prices.quotes import QuotedReturns
from occasio.schemas.responses import IMPUTED, NIL, WITH_VALUES, ZEROS, Returns
from occasio.schemas.returns.files import Layout
from occasio.sql.catalogue import ResponseSet
from occasio.sql.entry_rows import fetch, read_in_one_go, rows_of
from occasio.sql.history import History
from occasio.sql.statements import statement
from occasio.sql.tables import Tables
from occasio.sql.units import integers


@dataclass(frozen=True)
class Answers:
    """What each sampled unit answered, in the sample's order."""

    units: Ints
    status: NDArray[np.str_]
    values: Mapping[str, Floats]
    """By column, with NaN for a blank."""
    codes: Mapping[str, pl.Series] = field(default_factory=dict)
    """The text columns that were read. Null where a unit gave none."""

    @cached_property
    def responded(self) -> Bools:
        """In scope, with values that are used. A response rate leaves out those that are `office_made`."""
        return np.isin(self.status, WITH_VALUES)

    @cached_property
    def office_made(self) -> Bools:
        """The office imputed the unit's values."""
        return np.asarray(self.status == IMPUTED)

    @cached_property
    def nil(self) -> Bools:
        """Alive, with amounts that are all zero."""
        return np.asarray(self.status == NIL)

    @cached_property
    def zero(self) -> Bools:
        """Dead or out of scope."""
        return np.isin(self.status, ZEROS)

    @cached_property
    def nonresponding(self) -> Bools:
        return ~self.responded & ~self.zero

    def values_of(self, column: str | None) -> Floats:
        """NaN for no answer, or if the column was not collected; 0 for a zero."""
        if column is None or column not in self.values:
            return np.full(len(self.units), np.nan)
        return np.where(self.zero, 0.0, self.values[column])

    def only(self, chosen: Bools) -> Self:
        values = {name: column[chosen] for name, column in self.values.items()}
        codes = {name: column.filter(chosen) for name, column in self.codes.items()}
        return replace(self, units=self.units[chosen], status=self.status[chosen], values=values, codes=codes)

    def with_dead(self, dead: Bools) -> Self:
        return replace(self, status=np.where(dead, "dead", self.status)) if dead.any() else self

    def tables(self) -> Tables:
        answers = pl.DataFrame(dict(self.values), nan_to_null=True).select(pl.concat_list(pl.all()))
        rows = pl.DataFrame({"unit": self.units, "status": self.status, "answers": answers.to_series()})
        codes = [rows.select(name=pl.lit(name), unit="unit", code=code) for name, code in self.codes.items()]
        return {"response": rows, **({"response_code": pl.concat(codes)} if codes else {})}


@dataclass(frozen=True)
class QuotedAnswers(Answers):
    quotes: pl.DataFrame = field(default_factory=pl.DataFrame)
    """`unit`, `product`, `price`, `previous_price` and `ended`, by unit and product."""

    def only(self, chosen: Bools) -> Self:
        quotes = self.quotes.filter(pl.col("unit").is_in(self.units[chosen]))
        return replace(super().only(chosen), quotes=quotes)

    def tables(self) -> Tables:
        return {**super().tables(), **({"quote": self.quotes} if len(self.quotes) else {})}


def answers_of(units: pl.Series, returns: Returns) -> Answers:
    """A file's returns, under the keys of the sample's units."""
    values = {column.name: column.to_numpy() for column in returns.values}
    if not isinstance(returns, QuotedReturns):
        return Answers(integers(units), _statuses(returns.status), values, returns.codes)
    quotes = returns.quotes.select(units.gather(returns.quotes["row"]), pl.exclude("row"))
    return QuotedAnswers(integers(units), _statuses(returns.status), values, quotes=quotes)


def _statuses(column: pl.Series) -> NDArray[np.str_]:
    known = get_args(Status)
    return np.array(known).take(column.cast(pl.Enum(known)).to_physical().to_numpy())


def read_answers(history: History, entries: Collection[int]) -> None:
    """Get these sets of responses ready for `load_answers`, with a query for each table."""
    for table in ("response", "response_code"):
        read_in_one_go(history, table, entries)


def load_answers(history: History, responses: ResponseSet) -> Answers:
    rows = rows_of(history, "response", responses.entry)
    values = {name: rows["answers"].list.get(i).to_numpy() for i, name in enumerate(responses.variables)}
    columns = rows_of(history, "response_code", responses.entry).partition_by("name")
    codes = {each["name"][0]: each["code"].alias(each["name"][0]) for each in columns}
    return Answers(integers(rows["unit"]), _statuses(rows["status"]), values, codes)


def load_quotes(history: History, responses: ResponseSet) -> QuotedAnswers:
    answers, quotes = load_answers(history, responses), rows_of(history, "quote", responses.entry)
    return QuotedAnswers(answers.units, answers.status, answers.values, quotes=quotes)


def layout_rows(layout: Layout) -> pl.DataFrame:
    texts = dict.fromkeys(("misdated_as", "unended_id"), pl.String)
    return pl.DataFrame([asdict(layout)], schema_overrides={**texts, "optional_columns": pl.List(pl.String)})


def load_layout(history: History, responses: ResponseSet) -> Layout | None:
    """None for responses that were stored before layouts were. Only format 3 filled `lookalikes`."""
    rows = rows_of(history, "response_layout", responses.entry)
    return Layout(**rows.drop("lookalikes", strict=False).row(0, named=True)) if len(rows) else None


def units_of(history: History, ids: pl.Series) -> pl.DataFrame:
    """`unit` and `unit_id` for those of the ids that are in the register."""
    return fetch(history, statement("responses.units_of"), ids=ids.to_list())


def last_answers(history: History, responses: Sequence[int], units: Ints) -> set[int]:
    """Those of the `responses`, given oldest first, that hold the units' last value of any variable."""
    query = statement("responses.last_answers")
    return set(fetch(history, query, responses=list(responses), units=units.tolist())["entry"])


def last_heard_of_jointly(history: History, responses: Sequence[int], now: Answers) -> list[int]:
    """The units with no answer `now` whose last joint return has one. `responses` are oldest first."""
    found = fetch(
        history,
        statement("responses.last_heard_of_jointly"),
        responses=list(responses),
        sampled=now.units.tolist(),
        answered=now.units[now.responded].tolist(),
        nonrespondents=now.units[now.nonresponding].tolist(),
        link=REPORTED_WITH,
    )
    return found["unit"].to_list()
