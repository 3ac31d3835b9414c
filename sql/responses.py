"""A set of responses as rows of the store, and back again."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, Ints
from occasio.sql.catalogue import ResponseSet
from occasio.sql.connection import Connection
from occasio.sql.ledger import rows_of


@dataclass(frozen=True)
class Answers:
    """`rows` holds `unit`, `status` and the list `answers`, for each unit in the sample's order."""

    variables: list[str]
    rows: pl.DataFrame

    @property
    def units(self) -> Ints:
        return self.rows["unit"].to_numpy().astype(np.int64)

    @property
    def responded(self) -> Bools:
        return (self.rows["status"] == "responded").to_numpy()

    @property
    def zero(self) -> Bools:
        """Dead or out of scope."""
        return self.rows["status"].is_in(["dead", "out_of_scope"]).to_numpy()

    def values_of(self, variable: str | None) -> Floats:
        """NaN for no answer, or if the variable was not collected; 0 for a zero."""
        if variable not in self.variables:
            return np.full(len(self.rows), np.nan)
        return np.where(
            self.zero, 0.0, self.rows["answers"].list.get(self.variables.index(variable)).to_numpy()
        )


def answers_of(units: pl.Series, status: pl.Series, values: pl.DataFrame) -> Answers:
    answers = values.select(pl.concat_list(pl.all())).to_series()
    return Answers(values.columns, pl.DataFrame({"unit": units, "status": status, "answers": answers}))


def load_answers(connection: Connection, responses: ResponseSet) -> Answers:
    return Answers(responses.variables, rows_of(connection, "response", responses.entry))
