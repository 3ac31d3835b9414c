"""The occasions that an estimate uses, loaded from the store and lined up with their responses."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, Ints, locate
from occasio.methods.estimation.estimator import Responses
from occasio.methods.estimation.panel import Panel, line_up
from occasio.methods.rotation.occasion import Occasion
from occasio.schemas.frame import STRATUM
from occasio.schemas.settings import Settings
from occasio.sql import units
from occasio.sql.catalogue import Catalogue, Draw, ResponseSet
from occasio.sql.connection import Connection
from occasio.sql.ledger import rows_of
from occasio.sql.occasions import labels_of, load_occasion, window_units
from occasio.sql.responses import Answers, load_answers
from occasio.sql.successions import renaming
from occasio.tasks.review.decisions import NO_DECISIONS, Decisions

BLANK = "(blank)"
BY_LABEL = "\0stratum"
"""In place of a column: the stratum's label, whatever columns the frame has."""


@dataclass(frozen=True)
class Surveyed:
    """One occasion of a window. `kept` and `codes` have a row for each of the occasion's loaded units."""

    draw: Draw
    occasion: Occasion
    labels: list[str]
    answers: Answers
    kept: Bools
    codes: Mapping[str, Ints]
    """By domain column: the unit's place among the last frame's values, or -1."""


@dataclass(frozen=True)
class Window:
    surveyed: Sequence[Surveyed]
    panel: Panel
    domains: Mapping[str, pl.DataFrame]
    """For each domain column, its `value`s on the last frame, and whether each is a `census`."""
    decisions: Decisions = NO_DECISIONS

    def only(self, surveyed: Sequence[Surveyed]) -> "Window":
        if len(surveyed) == len(self.surveyed):
            return self
        return replace(self, surveyed=surveyed, panel=line_up([each.occasion for each in surveyed]))

    def codes(self, column: str) -> Ints:
        return self.panel.spread([each.codes[column] for each in self.surveyed], otherwise=-1).astype(
            np.int64
        )

    def responses(self, settings: Settings, variable: str) -> Responses:
        numerator, *denominator = columns_of(settings, variable)
        zero = self._lined_up(lambda answers: answers.zero) == 1
        kept = self.panel.spread([each.kept for each in self.surveyed], otherwise=0) == 1
        return Responses(
            values=self._lined_up(lambda answers: answers.values_of(numerator)),
            denominator=self._lined_up(lambda answers: answers.values_of(denominator[0]))
            if denominator
            else None,
            is_index=variable in settings.estimates.indexes,
            responded=self._lined_up(lambda answers: answers.responded) == 1,
            out_of_scope=zero,
            certain=zero if settings.responses.nonrespondents == "in-scope" else kept,
        )

    def _lined_up(self, pick: Callable[[Answers], Floats | Bools]) -> Floats:
        matrix = np.full(self.panel.size.shape, np.nan)
        for t, each in enumerate(self.surveyed):
            matrix[locate(each.answers.units, self.panel.key), t] = pick(each.answers)
        return matrix


def columns_of(settings: Settings, variable: str) -> tuple[str, ...]:
    return settings.estimates.ratios.get(variable, (variable,))


def load_window(
    connection: Connection,
    catalogue: Catalogue,
    basis: Sequence[ResponseSet],
    columns: Sequence[str],
    pending: Mapping[int, Answers],
    decisions: Decisions = NO_DECISIONS,
) -> Window:
    """`columns` are the domain columns, and `pending` the answers that are not stored yet, by entry."""
    wanted = window_units(connection, catalogue, [each.sample for each in basis])
    last = catalogue.draw(basis[-1].draw)
    domains = {column: _values(connection, last, column) for column in columns}
    surveyed = []
    for responses in basis:
        draw = catalogue.draw(responses.draw)
        occasion, labels = (
            load_occasion(connection, draw, responses.sample, wanted),
            labels_of(connection, draw),
        )
        text = units.frame_text(connection, draw, [c for c in columns if c in draw.columns], wanted)
        codes = {
            column: _codes(occasion, labels, text, column, values["value"])
            for column, values in domains.items()
        }
        kept = units.frame_rows(connection, draw, ["kept"], wanted)["kept"].to_numpy()
        answers = pending.get(responses.entry) or load_answers(connection, responses)
        renamed = renaming(connection, catalogue, draw, last)
        surveyed.append(
            Surveyed(draw, renamed.occasion(occasion), labels, renamed.answers(answers), kept, codes)
        )
    return Window(surveyed, line_up([each.occasion for each in surveyed]), domains, decisions)


def _values(connection: Connection, draw: Draw, column: str) -> pl.DataFrame:
    if column not in draw.columns:
        return rows_of(connection, "stratum", draw.entry).select(
            value="label", census=pl.col("take_some_n") == 0
        )
    found = units.distinct_text(connection, draw, column).with_columns(pl.col("value").fill_null(BLANK))
    return found.group_by("value", maintain_order=True).agg(pl.col("census").all())


def _codes(occasion: Occasion, labels: list[str], text: pl.DataFrame, column: str, values: pl.Series) -> Ints:
    def coded(series: pl.Series) -> Ints:
        return units.integers(
            series.cast(pl.Enum(values), strict=False).to_physical().cast(pl.Int64).fill_null(-1)
        )

    if column in text.columns:
        return coded(text[column].fill_null(BLANK))
    if column in (STRATUM, BY_LABEL):
        return coded(pl.Series(labels))[occasion.design.strata]
    return np.full(len(occasion.key), -1)
