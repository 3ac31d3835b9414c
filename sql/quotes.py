"""A price survey's responses as rows of the store, and back again."""

from dataclasses import dataclass, field, replace

import polars as pl

from occasio.schemas.prices.quotes import QuotedReturns
from occasio.schemas.responses import Returns
from occasio.sql.catalogue import ResponseSet
from occasio.sql.connection import Connection
from occasio.sql.entry_rows import rows_of
from occasio.sql.ledger import Tables
from occasio.sql.responses import Answers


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
