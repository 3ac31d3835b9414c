"""The occasions that an estimate uses, loaded from the store and lined up with their responses."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Floats, Ints, locate
from occasio.methods.estimation.auxiliary import Auxiliary, auxiliary_of
from occasio.methods.estimation.estimator import Responses
from occasio.methods.estimation.panel import Panel, line_up, nearest_occasion
from occasio.methods.rotation.occasion import Occasion
from occasio.schemas.reading import parse_numbers
from occasio.schemas.settings import Settings
from occasio.sql import units
from occasio.sql.catalogue import Catalogue, Draw, ResponseSet
from occasio.sql.closures import load_closures
from occasio.sql.connection import Connection
from occasio.sql.occasions import labels_of, load_design, load_occasion, read_occasions, window_units
from occasio.sql.responses import Answers, load_answers, read_answers
from occasio.sql.successions import renaming
from occasio.tasks.estimate.domain_sets import (
    BLANK,
    DomainKey,
    DomainSet,
    columns_in,
    crossed,
    in_order,
    is_on_frame,
    set_on_frames,
)
from occasio.tasks.review.decisions import NO_DECISIONS, Decisions


@dataclass(frozen=True)
class YearBefore:
    period: str
    answers: Answers


@dataclass(frozen=True)
class Surveyed:
    """One occasion of a window. `kept` and `codes` have a row for each of the occasion's loaded units."""

    draw: Draw
    occasion: Occasion
    labels: list[str]
    answers: Answers
    kept: Bools
    auxiliaries: Mapping[str, Auxiliary]
    """By column, for those that the frame has."""
    codes: Mapping[DomainKey, Ints] = field(default_factory=dict)
    """By set of domains: the unit's place among its values, or -1."""
    year_before: YearBefore | None = None
    was_closed: Bools | np.bool_ = np.False_
    """For each row of `answers`: the unit was dead or out of scope when it was last heard of before."""

    @cached_property
    def presumed_closed(self) -> Bools:
        """Nobody sends a closed business a questionnaire, so its silence is no nonresponse."""
        return self.was_closed & ~self.answers.responded & ~self.answers.zero

    @cached_property
    def as_counted(self) -> Answers:
        return self.answers.with_dead(self.presumed_closed)


@dataclass(frozen=True)
class Window:
    surveyed: Sequence[Surveyed]
    panel: Panel
    domain_sets: Mapping[DomainKey, DomainSet]
    decisions: Decisions = NO_DECISIONS

    def only(self, surveyed: Sequence[Surveyed]) -> "Window":
        if len(surveyed) == len(self.surveyed):
            return self
        return replace(self, surveyed=surveyed, panel=line_up([each.occasion for each in surveyed]))

    def codes(self, key: DomainKey) -> Ints:
        """Each unit's domain, as units by occasions. A silent unit stays in the one that it last named."""
        domains = self.domain_sets[key]
        codes = self.panel.spread([each.codes[key] for each in self.surveyed], otherwise=-1).astype(np.int64)
        if not domains.asked:
            return codes
        nearest = np.take_along_axis(codes, nearest_occasion(codes >= 0), axis=1)
        blank = domains.coded(pl.Series(["/".join([BLANK] * len(domains.columns))]))[0]
        return np.where(self.panel.sampled, np.where(nearest >= 0, nearest, blank), -1)

    def responses(self, settings: Settings, variable: str) -> Responses:
        numerator, *denominator = columns_of(settings, variable)
        zero = self.lined_up(lambda each: each.as_counted.zero) == 1
        kept = self.panel.spread([each.kept for each in self.surveyed], otherwise=0) == 1
        return Responses(
            values=self.lined_up(lambda each: each.as_counted.values_of(numerator)),
            denominator=self.lined_up(lambda each: each.as_counted.values_of(denominator[0]))
            if denominator
            else None,
            is_index=variable in settings.estimates.indexes,
            responded=self.lined_up(lambda each: each.answers.responded) == 1,
            out_of_scope=zero,
            certain=zero if settings.responses.nonrespondents == "in-scope" else kept,
            year_before=self._year_before((numerator, *denominator)),
            carries_over=settings.estimates.relatives_of(variable) != "previous-period",
            was_closed=self.lined_up(lambda each: each.was_closed) == 1,
        )

    def _year_before(self, columns: Sequence[str]) -> Floats | None:
        """A unit that was dead or out of scope then has no value to go by."""
        earlier = {t: each.year_before.answers for t, each in enumerate(self.surveyed) if each.year_before}
        if not earlier:
            return None
        values = np.full((*self.panel.size.shape, len(columns)), np.nan)
        for t, answers in earlier.items():
            given, rows = (
                np.stack([answers.values_of(c) for c in columns], axis=1),
                locate(answers.units, self.panel.key),
            )
            usable = (rows >= 0) & ~answers.zero & ~np.isnan(given).any(axis=1)
            values[rows[usable], t] = given[usable]
        return values

    def lined_up(self, pick: Callable[[Surveyed], Floats | Bools | np.bool_]) -> Floats:
        """Units by occasions, from a value for each row of an occasion's answers. NaN outside its sample."""
        matrix = np.full(self.panel.size.shape, np.nan)
        for t, each in enumerate(self.surveyed):
            matrix[locate(each.answers.units, self.panel.key), t] = pick(each)
        return matrix


def columns_of(settings: Settings, variable: str) -> tuple[str, ...]:
    return settings.estimates.ratios.get(variable, (variable,))


def load_window(
    connection: Connection,
    catalogue: Catalogue,
    basis: Sequence[ResponseSet],
    domains: Sequence[DomainKey],
    pending: Mapping[int, Answers],
    decisions: Decisions = NO_DECISIONS,
    auxiliaries: Collection[str] = (),
    known_at: int | None = None,
) -> Window:
    """`pending` holds the answers that are not stored yet, by entry. `auxiliaries` are frame columns."""
    (window,) = load_windows(connection, catalogue, [basis], domains, pending, auxiliaries, [known_at])
    return replace(window, decisions=decisions)


def load_windows(
    connection: Connection,
    catalogue: Catalogue,
    bases: Sequence[Sequence[ResponseSet]],
    domains: Sequence[DomainKey],
    pending: Mapping[int, Answers],
    auxiliaries: Collection[str],
    known_at: Sequence[int | None] = (),
) -> list[Window]:
    """Several periods' windows, the latest first, with the same keys for units and codes for domains.

    The window of a stored vintage goes by the closures that were `known_at` its entry; any other by all.
    """
    used = {each.entry: each for basis in bases for each in basis}
    read_occasions(connection, catalogue, {each.sample for each in used.values()})
    read_answers(connection, used.keys() - pending.keys())
    needs = [window_units(connection, catalogue, [each.sample for each in basis]) for basis in bases]
    known = [each for each in needs if each is not None]
    wanted = np.unique(np.concatenate(known)) if len(known) == len(needs) else None
    last, columns = catalogue.draw(bases[0][-1].draw), {c for key in domains for c in columns_in(key)}
    surveyed, texts = {}, {}
    for entry, responses in used.items():
        answers = pending.get(entry) or load_answers(connection, responses)
        units.read_together(connection, catalogue.draw(responses.draw), columns, wanted)
        surveyed[entry] = _load(connection, catalogue, responses, answers, wanted, auxiliaries)
        texts[entry] = _domain_text(connection, surveyed[entry], sorted(columns), wanted)
    shown = [each.entry for each in (*bases[0][-2:-1], *(basis[-1] for basis in bases))]
    sets = {
        key: _domain_set(connection, columns_in(key), last, [(surveyed[e], texts[e]) for e in shown])
        for key in domains
    }
    # Closures are recorded under the keys of their own time, so they are looked up before the renaming.
    closed = list(_closed_before(connection, catalogue, surveyed, bases, known_at))
    for entry, each in surveyed.items():
        renamed = renaming(connection, catalogue, each.draw, last)
        codes = {key: of.coded(crossed([texts[entry][c] for c in of.columns])) for key, of in sets.items()}
        surveyed[entry] = replace(
            each, occasion=renamed.occasion(each.occasion), answers=renamed.answers(each.answers), codes=codes
        )
    windows = [[replace(surveyed[entry], was_closed=rows) for entry, rows in own.items()] for own in closed]
    return [Window(own, line_up([each.occasion for each in own]), sets) for own in windows]


def _closed_before(
    connection: Connection,
    catalogue: Catalogue,
    surveyed: Mapping[int, Surveyed],
    bases: Sequence[Sequence[ResponseSet]],
    known_at: Sequence[int | None],
) -> Iterator[dict[int, Bools]]:
    """For each basis, its occasions' `was_closed` by the entries of their responses."""
    unanswered = np.concatenate([each.answers.units[~each.answers.responded] for each in surveyed.values()])
    closures = load_closures(connection, catalogue, np.unique(unanswered))
    for basis, entry in zip_longest(bases, known_at):
        own = {each.entry: surveyed[each.entry] for each in basis}
        yield {
            responses: np.isin(each.answers.units, closures.before(each.draw, entry or catalogue.last_entry))
            for responses, each in own.items()
        }


def _load(
    connection: Connection,
    catalogue: Catalogue,
    responses: ResponseSet,
    answers: Answers,
    wanted: Ints | None,
    auxiliaries: Collection[str],
) -> Surveyed:
    draw = catalogue.draw(responses.draw)
    occasion = load_occasion(connection, draw, responses.sample, wanted)
    kept = units.frame_rows(connection, draw, ["kept"], wanted)["kept"].to_numpy()
    found = {c: _auxiliary(connection, draw, c, occasion.key) for c in auxiliaries if c in draw.columns}
    return Surveyed(draw, occasion, labels_of(connection, draw), answers, kept, found)


def _auxiliary(connection: Connection, draw: Draw, column: str, keys: Ints) -> Auxiliary:
    key, design, _ = load_design(connection, draw)
    text = units.frame_text(connection, draw, [column]).to_series()
    values = text.cast(pl.Float64, strict=False)
    if values.null_count() > text.null_count():
        # The frame was stored before the column was named as a number.
        values = parse_numbers(text)
    given = np.nan_to_num(values.to_numpy(), posinf=0.0)
    return auxiliary_of(given, design.size, design.strata, design.take_all).restricted_to(locate(keys, key))


def _domain_text(
    connection: Connection, surveyed: Surveyed, columns: Sequence[str], wanted: Ints | None
) -> dict[str, pl.Series]:
    """Each domain column for the occasion's loaded units, with a null where it is not known."""
    draw, occasion, answers = surveyed.draw, surveyed.occasion, surveyed.answers
    on_frame = units.frame_text(connection, draw, [c for c in columns if c in draw.columns], wanted)
    text = {column.name: column.fill_null(BLANK) for column in on_frame}
    for column in (each for each in columns if each not in text):
        if is_on_frame(column, draw):
            text[column] = pl.Series(surveyed.labels).gather(occasion.design.strata)
            continue
        text[column] = pl.repeat(None, len(occasion.key), dtype=pl.String, eager=True)
        if (given := answers.codes_of(column)) is not None:
            rows = locate(answers.units[answers.responded], occasion.key)
            text[column] = text[column].scatter(rows, given.filter(answers.responded).fill_null(BLANK))
    return text


def _domain_set(
    connection: Connection,
    columns: tuple[str, ...],
    last: Draw,
    shown: Sequence[tuple[Surveyed, Mapping[str, pl.Series]]],
) -> DomainSet:
    """The domains of the occasions whose levels the figures compare."""
    if all(is_on_frame(column, last) for column in columns):
        return set_on_frames(
            connection, columns, list({each.draw.entry: each.draw for each, _ in shown}.values())
        )
    named = [crossed([text[column] for column in columns]) for _, text in shown]
    return DomainSet(columns, in_order(pl.concat(named)), True, {})
