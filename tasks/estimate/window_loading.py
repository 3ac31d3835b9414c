"""Loading windows from the store."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np
import polars as pl

from occasio.methods.arrays import Bools, Ints, locate
from occasio.methods.estimation.auxiliary import Auxiliary, auxiliary_of
from occasio.methods.panel import line_up
from occasio.schemas.reading import parse_numbers
from occasio.sql import units
from occasio.sql.catalogue import Catalogue, Draw, ResponseSet
from occasio.sql.closures import load_closures
from occasio.sql.connection import Connection
from occasio.sql.occasions import labels_of, load_design, load_occasion, read_occasions, window_units
from occasio.sql.responses import Answers, load_answers, read_answers
from occasio.sql.successions import renaming
from occasio.tasks.estimate.before_window import EarlierAnswers, earlier_answers, long_silent
from occasio.tasks.estimate.breakdowns import (
    BLANK,
    Breakdown,
    DomainKey,
    columns_in,
    crossed,
    in_order,
    is_on_frame,
    set_on_frames,
)
from occasio.tasks.estimate.decisions import NO_DECISIONS, Decisions
from occasio.tasks.estimate.window import OccasionData, Window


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

    The window of a stored vintage goes by the history as it was `known_at` its entry; any other by all.
    """
    as_of = [entry or catalogue.last_entry for _, entry in zip_longest(bases, known_at)]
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
    closed = list(_closed_before(connection, catalogue, surveyed, bases, as_of))
    for entry, each in surveyed.items():
        renamed = renaming(connection, catalogue, each.draw, last)
        codes = {key: of.coded(crossed([texts[entry][c] for c in of.columns])) for key, of in sets.items()}
        surveyed[entry] = replace(
            each, occasion=renamed.occasion(each.occasion), answers=renamed.answers(each.answers), codes=codes
        )
    windows = []
    for basis, was_closed, entry in zip(bases, closed, as_of, strict=True):
        own = [replace(surveyed[responses], was_closed=rows) for responses, rows in was_closed.items()]
        window = Window(own, line_up([each.occasion for each in own]), sets)
        earlier = earlier_answers(connection, catalogue, _long_silent(window), own[0].draw, last, entry)
        coded = [_with_codes(each, window, texts[basis[-1].entry]) for each in earlier]
        windows.append(replace(window, earlier=coded))
    return windows


def _long_silent(window: Window) -> Ints:
    """A price index keeps its silent units' prices itself."""
    take_all = window.panel.take_all.any(axis=1) & (window.surveyed[-1].draw.settings.prices is None)
    return long_silent([each.as_counted for each in window.surveyed], window.panel.key[take_all])


def _with_codes(earlier: EarlierAnswers, window: Window, text: Mapping[str, pl.Series]) -> EarlierAnswers:
    """`text` is that of the window's last occasion, whose frame gives the other columns of a cross."""
    answers, last = earlier.answers, window.surveyed[-1]
    place = locate(answers.units, last.occasion.key)

    def column(name: str) -> pl.Series:
        given = answers.codes_of(name)
        return (
            text[name].gather(np.maximum(place, 0))
            if given is None or is_on_frame(name, last.draw)
            else given
        )

    codes = {
        key: np.where(
            answers.responded & (place >= 0), of.coded(crossed([column(c) for c in of.columns])), -1
        )
        for key, of in window.domain_sets.items()
        if of.asked
    }
    return replace(earlier, codes=codes)


def _closed_before(
    connection: Connection,
    catalogue: Catalogue,
    surveyed: Mapping[int, OccasionData],
    bases: Sequence[Sequence[ResponseSet]],
    known_at: Sequence[int],
) -> Iterator[dict[int, Bools]]:
    """For each basis, its occasions' `was_closed` by the entries of their responses."""
    unanswered = np.concatenate([each.answers.units[~each.answers.responded] for each in surveyed.values()])
    closures = load_closures(connection, catalogue, np.unique(unanswered))
    for basis, entry in zip(bases, known_at, strict=True):
        own = {each.entry: surveyed[each.entry] for each in basis}
        yield {
            responses: np.isin(each.answers.units, closures.before(each.draw, entry))
            for responses, each in own.items()
        }


def _load(
    connection: Connection,
    catalogue: Catalogue,
    responses: ResponseSet,
    answers: Answers,
    wanted: Ints | None,
    auxiliaries: Collection[str],
) -> OccasionData:
    draw = catalogue.draw(responses.draw)
    occasion = load_occasion(connection, draw, responses.sample, wanted)
    kept = units.frame_rows(connection, draw, ["kept"], wanted)["kept"].to_numpy()
    found = {c: _auxiliary(connection, draw, c, occasion.key) for c in auxiliaries if c in draw.columns}
    return OccasionData(draw, occasion, labels_of(connection, draw), answers, kept, found)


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
    connection: Connection, surveyed: OccasionData, columns: Sequence[str], wanted: Ints | None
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
    shown: Sequence[tuple[OccasionData, Mapping[str, pl.Series]]],
) -> Breakdown:
    """The domains of the occasions whose levels the figures compare."""
    if all(is_on_frame(column, last) for column in columns):
        return set_on_frames(
            connection, columns, list({each.draw.entry: each.draw for each, _ in shown}.values())
        )
    named = [crossed([text[column] for column in columns]) for _, text in shown]
    return Breakdown(columns, in_order(pl.concat(named)), True, {})
