"""Frames that come from the store and not from a file: for a replay, or because they serve again."""

import json
from dataclasses import replace

import numpy as np
import polars as pl

from occasio.schemas.findings import Finding, Source, Topic
from occasio.schemas.frame import Frame, Stored
from occasio.sql import units
from occasio.sql.catalogue import Draw
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.sql.ledger import Tables
from occasio.sql.occasions import labels_of
from occasio.sql.shared_frames import BASIS, frame_entry, own_windows, travel_after
from occasio.tasks.draw.departed_units import keeps_the_same
from occasio.tasks.draw.job import DrawJob


def stored_frame(history: History, draw: Draw) -> Frame:
    """The frame as it was used."""
    frame = frame_to_draw_from(history, draw)
    assert frame.stored is not None
    key = frame.stored.key
    imported = rows_of(history, "register", draw.entry).filter("imported")
    given = np.full(key.max() + 1, np.nan)
    given[imported["unit"].to_numpy()] = imported["prn"].to_numpy()
    return replace(
        frame,
        ids=units.unit_ids(history, draw.entry + 1).gather(key),
        columns=units.frame_text(history, draw, draw.columns),
        given_prn=given[key] if len(imported) else None,
    )


def frame_to_draw_from(history: History, draw: Draw) -> Frame:
    """All that another draw from a stored frame needs. Its `ids` and `columns` have no rows."""
    rows = units.frame_rows(history, draw, ("unit", "stratum", "size", "size_adjusted", "forced", "kept"))
    detected = rows_of(history, "input_file", draw.entry)["detected"].item()
    return Frame(
        ids=pl.Series("unit_id", dtype=pl.String),
        labels=labels_of(history, draw),
        strata=units.integers(rows["stratum"]),
        columns=pl.DataFrame(schema=dict.fromkeys(draw.columns, pl.String)),
        source=Source(draw.file, draw.checksum, json.loads(detected)),
        size=rows["size"].to_numpy(),
        size_adjusted=rows["size_adjusted"].to_numpy(),
        forced=rows["forced"].to_numpy(),
        kept=rows["kept"].to_numpy(),
        stored=Stored(frame_entry(history, draw), units.integers(rows["unit"])),
    )


def served_again(job: DrawJob, previous: Draw, checksum: str) -> Frame | None:
    """The previous draw's frame, if reading the file again would give just that."""
    then, now = (
        (each.frame, each.frame_roles, each.prn.column) for each in (previous.settings, job.settings)
    )
    if checksum != previous.checksum or then != now:
        return None
    frame = frame_to_draw_from(job.history, previous)
    return frame if keeps_the_same(job, frame) else None


def change_of_file(previous: Draw, source: Source) -> tuple[Finding, ...]:
    if source.checksum == previous.checksum:
        return ()
    text = f"{source.file} has changed since {previous.period} was drawn from it. This draw uses it as it is."
    return (Finding(Topic.FRAME, text),)


def sharing_tables(job: DrawJob, stored: Stored, strata: pl.DataFrame, windows: pl.DataFrame) -> Tables:
    """What a draw stores in place of a frame that is stored already, given all its units' windows."""
    assert job.previous is not None
    share = job.settings.prn.share
    travel = travel_after(job.history, job.previous, job.rate)
    basis = rows_of(job.history, "frame_unit", stored.entry, BASIS)
    return {
        "stratum": strata.with_columns(travel=travel),
        "shared_frame": pl.DataFrame({"frame": [stored.entry], "share": [share]}),
        "own_window": own_windows(basis, windows, travel, share),
    }
