"""Stored responses as the gate compares them: by their values, under the keys of one draw."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from occasio.methods.arrays import Floats, Ints, locate
from occasio.methods.prices.quotes import quote_key, unit_and_product
from occasio.schemas.returns.files import Layout
from occasio.schemas.settings.prices import QUOTES
from occasio.sql.catalogue import Draw, ResponseSet
from occasio.sql.entry_rows import read_in_one_go, rows_of
from occasio.sql.history import History
from occasio.sql.responses import Answers, load_answers, load_layout, read_answers, units_of
from occasio.sql.successions import Renaming, renaming
from occasio.sql.units import integers

PRICE = "price"


@dataclass(frozen=True)
class Values:
    """One column of a file. A key is a unit, or a unit and a product."""

    key: Ints
    value: Floats

    def beside(self, other: "Values") -> tuple[Floats, Floats]:
        """The two files' values, for the keys that both have."""
        _, own, theirs = np.intersect1d(self.key, other.key, return_indices=True)
        return self.value[own], other.value[theirs]


NO_VALUES = Values(np.zeros(0, dtype=np.int64), np.zeros(0))


@dataclass(frozen=True)
class StoredFile:
    history: History
    heading: ResponseSet
    compared_in: Draw

    @cached_property
    def period(self) -> str:
        return self._draw.period

    @cached_property
    def answers(self) -> Answers:
        return self._renaming.answers(load_answers(self.history, self.heading))

    @cached_property
    def layout(self) -> Layout | None:
        return load_layout(self.history, self.heading)

    @property
    def has_quotes(self) -> bool:
        return self.heading.variables == [QUOTES] and len(self.quotes) > 0

    def values(self, column: str) -> Values:
        """What the units themselves reported. A nil return or the office's value is no accident."""
        return self._columns.get(column, NO_VALUES)

    def values_from(self, units: Ints, column: str) -> Values:
        every = self.values(column)
        chosen = np.isin(unit_and_product(every.key)[0] if self.has_quotes else every.key, units)
        return Values(every.key[chosen], every.value[chosen])

    def quantities_given(self) -> Values:
        """1 for a price that came with a quantity, and else 0."""
        quotes = self.quotes.drop_nulls("price")
        reported = rows_of(self.history, "reported_value", self.heading.entry)
        given = np.zeros(len(quotes))
        if len(reported) and len(reported := reported.drop_nulls("quantity")):
            known = reported.join(units_of(self.history, reported["unit_id"].unique()), on="unit_id")
            given += np.isin(self._quote_keys(quotes), self._quote_keys(known))
        return Values(self._quote_keys(quotes), given)

    def _quote_keys(self, quotes: pl.DataFrame) -> Ints:
        """The hash only tells a unit's few products apart, and is never stored."""
        unit = self._renaming.keys(integers(quotes["unit"]))
        return quote_key(unit, integers(quotes["product"].hash() % 2**32))

    @cached_property
    def quotes(self) -> pl.DataFrame:
        return rows_of(self.history, "quote", self.heading.entry)

    def answer_counts(self, columns: Sequence[str], units: Ints) -> Floats:
        """How many of the columns, or of their products, these units have accounted for."""
        answers = self.answers
        counts: Floats = np.zeros(len(answers.units))
        if self.has_quotes:
            told = self.quotes.filter(pl.col("price").is_not_null() | pl.col("ended"))
            counts += np.bincount(locate(integers(told["unit"]), answers.units), minlength=len(counts))
        else:
            counts += sum(~np.isnan(answers.values_of(column)) for column in columns)
        return np.append(np.maximum(counts, answers.zero), 0)[locate(units, answers.units)]

    @cached_property
    def _columns(self) -> dict[str, Values]:
        answers = self.answers
        own = answers.status == "responded"
        if not self.has_quotes:
            given = {name: own & ~np.isnan(column) for name, column in answers.values.items()}
            return {name: Values(answers.units[at], answers.values[name][at]) for name, at in given.items()}
        quotes = self.quotes.drop_nulls("price")
        key = self._quote_keys(quotes)
        chosen = np.isin(unit_and_product(key)[0], answers.units[own])
        return {PRICE: Values(key[chosen], quotes["price"].to_numpy()[chosen])}

    @cached_property
    def _draw(self) -> Draw:
        return self.history.draw(self.heading.draw)

    @cached_property
    def _renaming(self) -> Renaming:
        return renaming(self.history, self._draw, self.compared_in)


def stored_files(history: History, headings: Sequence[ResponseSet], draw: Draw) -> list[StoredFile]:
    entries = [each.entry for each in headings]
    read_answers(history, entries)
    read_in_one_go(history, "quote", [each.entry for each in headings if each.variables == [QUOTES]])
    return [StoredFile(history, each, draw) for each in headings]
