"""Reading unit-level history: the PRN register, frames, samples and responses."""

import hashlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import polars as pl

from occasio.methods.arrays import Floats, Ints
from occasio.sql.attaching import new_engine
from occasio.sql.catalogue import Draw
from occasio.sql.entry_rows import fetch, read_once, rows_of
from occasio.sql.history import History
from occasio.sql.shared_frames import BASIS, PER_DRAW, as_drawn, frame_entry
from occasio.sql.statements import identifier, statement
from occasio.sql.tables import in_order


def text_slots(count: int) -> list[str]:
    """The store's names for a frame's other columns."""
    return [f"text_{number}" for number in range(1, count + 1)]


def integers(column: pl.Series) -> Ints:
    return column.to_numpy().astype(np.int64, copy=False)


def register(history: History, before: int) -> pl.DataFrame:
    """The ids and PRNs known before an entry. A unit's number is its row."""
    return in_order(_query(history, "register", before=before), "unit")


def unit_ids(history: History, before: int) -> pl.Series:
    """The ids known before an entry, by the units' numbers."""
    return in_order(_query(history, "ids", before=before), "unit")["unit_id"]


def prns(history: History, before: int) -> Floats:
    """The PRNs known before an entry, by the units' numbers."""
    return in_order(_query(history, "prns", before=before), "unit")["prn"].to_numpy()


def registered(history: History, units: Ints) -> pl.DataFrame:
    """The register's rows for these units, in their order."""
    wanted = pl.DataFrame({"unit": units.astype(np.int32)})
    return wanted.join(_query(history, "registered", wanted), on="unit", how="left", maintain_order="left")


def make_prns(seed: str, ids: pl.Series) -> Floats:
    """A keyed hash of each id, uniform on the open interval from 0 to 1."""
    if ids.is_empty():
        return np.zeros(0)
    with new_engine() as engine:
        engine.register("wanted", ids.to_frame("unit_id").to_arrow())
        prns = engine.sql(statement("units.make_prns"), params={"seed": seed}).to_arrow_table()
    return pl.DataFrame(prns)["prn"].to_numpy()


def departures(history: History, draws: Sequence[Draw]) -> pl.DataFrame:
    """The units that left with these draws, the earliest first, and the windows that they left with."""
    return in_order(_query(history, "departures", draws=[draw.entry for draw in draws]), "entry")


def frame_rows(
    history: History, draw: Draw, columns: Iterable[str], units: Ints | None = None
) -> pl.DataFrame:
    """Columns of a stored frame in id order, for all its units or for those among `units`."""
    columns, entry = list(columns), frame_entry(history, draw)
    if entry == draw.entry or PER_DRAW.isdisjoint(columns):
        return _stored_rows(history, entry, columns, units)
    stored = _stored_rows(history, entry, dict.fromkeys((*BASIS, *columns)), units)
    return as_drawn(history, draw, stored)[columns]


def read_together(history: History, draw: Draw, text: Iterable[str], units: Ints | None) -> None:
    """Read a frame's design and the `text` columns that it has in one query, to be asked for one by one."""
    slots = [_slot(draw, name) for name in sorted({*text} & {*draw.columns} - {*history.added_columns})]
    if units is not None:
        _stored_rows(history, frame_entry(history, draw), (*BASIS, "take_all", "kept", *slots), units)


def _stored_rows(history: History, entry: int, columns: Iterable[str], units: Ints | None) -> pl.DataFrame:
    if units is None:
        return rows_of(history, "frame_unit", entry, columns)

    def read(names: Sequence[str] | None) -> pl.DataFrame:
        query = statement("units.frame_rows").format(columns=", ".join(map(identifier, names or ())))
        wanted = pl.DataFrame({"unit": units.astype(np.int32)})
        return in_order(fetch(history, query, wanted, entry=entry))[:, 1:]

    chosen = hashlib.sha256(units.astype(np.int32).tobytes()).digest()
    return read_once(history, entry, ("frame_unit", chosen), columns, read)


def frame_text(history: History, draw: Draw, names: Sequence[str], units: Ints | None = None) -> pl.DataFrame:
    """The frame's other columns under their own names, in the rows that `frame_rows` gives."""
    slots = {_slot(draw, name): name for name in names if name not in history.added_columns}
    rows = frame_rows(history, draw, slots, units).rename(slots) if slots else pl.DataFrame()
    return pl.DataFrame(
        [rows[name] if name in rows.columns else _added_text(history, draw, name, units) for name in names]
    )


def distinct_text(history: History, draw: Draw, name: str) -> pl.DataFrame:
    """Each `value` of a frame's column, and whether its units are all take-all: a `census`."""
    if name in history.added_columns:
        rows = frame_rows(history, draw, ["take_all"]).with_columns(value=_added_text(history, draw, name))
        return rows.group_by("value").agg(census=pl.all("take_all"))
    query = statement("units.distinct_text").format(column=identifier(_slot(draw, name)))
    return read_once(
        history,
        draw.entry,
        ("distinct", name),
        ("value", "census"),
        lambda _: fetch(history, query, entry=draw.entry, frame=frame_entry(history, draw)),
    )


def units_in_strata(history: History, draw: Draw, strata: Ints) -> Ints:
    entry = frame_entry(history, draw)
    return integers(_query(history, "units_in_missed_strata", entry=entry, strata=strata.tolist())["unit"])


def on_frame(history: History, draw: Draw, ids: pl.Series) -> pl.Series:
    """Those of `ids` that are on the draw's frame."""
    entry = frame_entry(history, draw)
    return _query(history, "on_frame", ids.to_frame("unit_id"), entry=entry)["unit_id"]


def described_sample(history: History, sample: int) -> pl.DataFrame:
    """A sample with its ids, labels and PRNs, in id order."""
    return read_once(
        history, sample, "described", None, lambda _: _query(history, "described_sample", sample=sample)
    )


def found_gone(history: History, responses: Sequence[int]) -> Ints:
    """The units that were dead or out of scope when last heard of in these responses, given oldest first."""
    return integers(_query(history, "found_gone", responses=list(responses))["unit"])


def news_of_closed(history: History, responses: Sequence[int], among: Ints) -> pl.DataFrame:
    """For those `among` that were dead or out of scope in these responses: their statuses and departures."""
    wanted = pl.DataFrame({"unit": among.astype(np.int32)})
    return _query(history, "news_of_closed", wanted, responses=list(responses))


def _added_text(history: History, draw: Draw, name: str, units: Ints | None = None) -> pl.Series:
    keys = frame_rows(history, draw, ["unit"], units)
    return keys.join(history.added_columns[name], "unit", "left", maintain_order="left")["value"].alias(name)


def _slot(draw: Draw, name: str) -> str:
    return text_slots(len(draw.columns))[draw.columns.index(name)]


def _query(history: History, name: str, wanted: pl.DataFrame | None = None, **values: Any) -> pl.DataFrame:
    return fetch(history, statement(f"units.{name}"), wanted, **values)
