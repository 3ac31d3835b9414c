"""Frame rows that come from the store: units kept as zeros, replays, and frames that serve again."""

import json
from dataclasses import replace

import numpy as np
import polars as pl

from occasio.schemas.findings import Finding, Source, Topic
from occasio.schemas.frame import Frame, Stored
from occasio.schemas.ids import id_order
from occasio.schemas.reading.table import read_table
from occasio.sql import units
from occasio.sql.catalogue import Draw
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History
from occasio.sql.occasions import labels_of
from occasio.sql.shared_frames import BASIS, frame_entry, own_windows, travel_after
from occasio.sql.tables import Tables
from occasio.tasks.draw.job import DrawJob, held_by
from occasio.tasks.draw.succession import named_links


def keep_departed(job: DrawJob, frame: Frame) -> Frame:
    """The frame with such units put back, unless an independent source confirms that they are gone."""
    previous = job.previous
    if previous is None or not job.settings.frame.keep_departed or frame.stored is not None:
        return frame
    gone = _unconfirmed(job)
    listed = frame.ids.filter(frame.ids.is_in(gone["unit_id"].implode()))
    # Keeping a predecessor would make its successor's PRN depend on whether it had been sampled.
    accounted_for = pl.concat([listed, named_links(job, frame)["predecessor"]])
    gone = gone.filter(~pl.col("unit_id").is_in(accounted_for.implode()))
    keys = units.integers(gone["unit"])
    rows = units.frame_rows(job.history, previous, ("unit", "stratum", "size"), keys)
    if rows.is_empty():
        return frame
    text = units.frame_text(
        job.history, previous, [c for c in frame.columns.columns if c in previous.columns], keys
    )
    earlier_labels = np.array(labels_of(job.history, previous), dtype=object)[rows["stratum"].to_numpy()]
    ids = pl.concat([frame.ids, rows.join(gone, on="unit", maintain_order="left")["unit_id"]])
    order, added = id_order(ids), len(rows)
    labels = sorted({*frame.labels, *earlier_labels})
    code = {label: code for code, label in enumerate(labels)}
    recoded = np.array([code[label] for label in frame.labels])[frame.strata]
    blank = frame.columns.clear(added)
    columns = pl.concat([frame.columns, blank.with_columns(text)])[order] if blank.width else frame.columns
    lines, given = frame.lines, frame.given_prn
    return replace(
        frame,
        ids=ids.gather(order),
        labels=labels,
        strata=np.append(recoded, [code[label] for label in earlier_labels])[order],
        size=np.append(frame.size, rows["size"])[order],
        size_adjusted=np.pad(frame.size_adjusted, (0, added))[order],
        forced=np.pad(frame.forced, (0, added))[order],
        kept=order >= len(frame.ids),
        columns=columns,
        lines=None if lines is None else lines.extend_constant(None, added).gather(order),
        given_prn=None if given is None else np.append(given, np.full(added, np.nan))[order],
    )


def keeps_the_same(job: DrawJob, frame: Frame) -> bool:
    """Whether all the units that a stored frame kept as zeros are still to be kept."""
    if frame.stored is None or not job.settings.frame.keep_departed:
        return True
    return bool(np.isin(frame.stored.key[frame.kept], _unconfirmed(job)["unit"]).all())


def _unconfirmed(job: DrawJob) -> pl.DataFrame:
    """The register's rows for the units that only the survey knows to be gone."""
    history = job.history
    heard = [each.entry for each in history.latest_responses(history.lineage(job.previous))]
    gone = units.registered(job.history, units.found_gone(job.history, heard))
    return gone.filter(~pl.col("unit_id").is_in(_confirmed(job).implode()))


def _confirmed(job: DrawJob) -> pl.Series:
    wanted = job.settings.frame
    if wanted.confirmed_departures is None:
        return pl.Series(dtype=pl.String)
    path = job.survey.folder / wanted.confirmed_departures
    if not path.is_file():
        raise job.survey.setting_error(
            "frame.confirmed_departures", "names no file", "Correct it, or remove it."
        )
    table = read_table(
        path, {wanted.id: "id"}, file_format=wanted.format, name=job.survey.shown(path), held=held_by(job)
    )
    return table.data[wanted.id].drop_nulls()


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
    """The previous draw's frame, if reading the file again would give just that.

    Under another power of the size, the windows no longer follow from those that it was stored with.
    """
    then, now = (
        (each.frame, each.frame_roles, each.prn.column, each.design.size_power)
        for each in (previous.settings, job.settings)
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
        "own_window": own_windows(basis, windows, travel, job.settings),
    }
