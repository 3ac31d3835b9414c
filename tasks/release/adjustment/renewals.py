"""When a survey's frame was renewed, and how much of each new one was births."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from occasio.methods.adjustment.births import Renewal
from occasio.methods.arrays import remembered
from occasio.schemas.ids import links_of
from occasio.sql import units
from occasio.sql.catalogue import Draw
from occasio.sql.history import History
from occasio.tasks.release.draft import ReleaseInputs


@dataclass(frozen=True)
class Frames:
    """The frames that a release's periods were drawn from."""

    first: int
    """The number of the period that the first dates from."""
    renewals: dict[str, Renewal]
    """By the first period that was drawn from the new frame."""
    life: int
    """How many periods the latest is meant to serve."""
    measured: pl.DataFrame
    """The rows of `frame_renewal`."""


_MEASURED = {"period": pl.String, "old_draw": pl.Int32, "new_draw": pl.Int32, "factor": pl.Float64}


@remembered
def frames_of(inputs: ReleaseInputs) -> Frames:
    history, calendar, draws = inputs.history, inputs.survey.calendar, draws_of(inputs)
    # Frames are large, so only `verify` measures a pair of them again.
    kept = [] if inputs.stored else inputs.rows_before("frame_renewal").rows()
    known = {(old, new): factor for _, old, new, factor in kept}

    def dates_from(draw: Draw) -> int:
        return calendar.number(draw.settings.frame_calendar.holding(draw.period))

    first = start = dates_from(draws[0])
    renewals, measured = {}, []
    for old, new in pairwise(draws):
        if new.checksum == old.checksum:
            continue
        factor: float | None = 1.0
        # A frame that served one period missed no births.
        if old.settings.shares_frames or start < calendar.number(old.period):
            pair = (old.entry, new.entry)
            factor = known[pair] if pair in known else birth_factor(history, old, new)
            measured.append((new.period, *pair, factor))
        is_due = dates_from(new) > calendar.number(old.period)
        # A frame that was only corrected while in use is no newer for that.
        if is_due or factor != 1:
            end = dates_from(new) if is_due else calendar.number(new.period)
            is_births = new.period not in inputs.rules.release.new_scope
            renewals[new.period], start = Renewal(start, end, factor if is_births else None), end
    life = draws[-1].settings.frame_calendar.months // calendar.months
    return Frames(first, renewals, life, pl.DataFrame(measured, _MEASURED, orient="row"))


def draws_of(inputs: ReleaseInputs) -> list[Draw]:
    """The draws up to the release's last period, so that a frame revises nothing before it is approved."""
    released = {each.period: inputs.history.draw(each.draw) for each in inputs.vintages}
    lineage = inputs.history.lineage(released[inputs.vintages[-1].period])
    return [released.get(draw.period, draw) for draw in lineage]


def birth_factor(history: History, old: Draw, new: Draw) -> float | None:
    """The new frame's size over that of its units that the old listed, as themselves or by a predecessor.

    None if they have no unit in common.
    """
    before, now = (units.frame_rows(history, draw, ("unit", "size", "kept")) for draw in (old, new))
    listed = np.isin(now["unit"].to_numpy(), before.filter(~pl.col("kept"))["unit"].to_numpy())
    if (column := new.settings.frame.predecessor) in new.columns:
        # The store's successions hold only one of the units into which a predecessor split.
        links = links_of(now["unit"], units.frame_text(history, new, [column])[column])
        known = units.on_frame(history, old, links["predecessor"])
        listed[links.filter(pl.col("predecessor").is_in(known.implode()))["row"].to_numpy()] = True
    size = np.where(now["kept"].to_numpy(), 0.0, now["size"].to_numpy())
    continuing = float(size[listed].sum())
    return 1 + float(size[~listed].sum()) / continuing if continuing else None
