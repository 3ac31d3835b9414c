"""Storing a frame once, however many draws it serves.

From one such draw to the next only the windows move, and within a stratum they move in proportion to π.
So a draw stores one `travel` for each stratum, and rows of their own for the few units that differ.
"""

import numpy as np
import polars as pl

from occasio.methods.arrays import Floats, divide, locate
from occasio.methods.rotation.windows import LEAST_ADVANCE, on_circle
from occasio.methods.selection.design import measure_of
from occasio.schemas.settings.whole import Settings
from occasio.sql.catalogue import Draw
from occasio.sql.entry_rows import rows_of
from occasio.sql.history import History

PER_DRAW = frozenset({"shift", "ahead", "take_all"})
"""The columns of `frame_unit` that differ between the draws from one frame."""
BASIS = ("unit", "stratum", "size", "shift", "ahead")
"""The columns of the stored frame from which they follow."""
# Many small steps and one large one differ by rounding, which is far below this.
_SAME_PLACE = 1e-13


def frame_entry(history: History, draw: Draw) -> int:
    """The entry that holds the rows of a draw's frame."""
    if not draw.settings.shares_frames:
        return draw.entry
    return int(next(iter(rows_of(history, "shared_frame", draw.entry)["frame"]), draw.entry))


def take_some_measure(strata: pl.DataFrame) -> Floats:
    """From a draw's rows of `stratum`, which hold it only where it is not the size."""
    columns = [name for name in ("take_some_measure", "take_some_size") if name in strata.columns]
    return strata.select(pl.coalesce(columns)).to_series().to_numpy()


def travel_after(history: History, draw: Draw, rate: float) -> Floats:
    """Each stratum's travel once the windows of this draw have rotated at `rate`."""
    strata = rows_of(history, "stratum", draw.entry)
    slope = divide(strata["take_some_n"].to_numpy(), take_some_measure(strata))
    so_far: Floats = strata["travel"].fill_null(0.0).to_numpy()
    return so_far + rate * slope


def own_windows(
    stored: pl.DataFrame, drawn: pl.DataFrame, travel: Floats, settings: Settings
) -> pl.DataFrame:
    """Those of a draw's rows that do not follow from the `BASIS` columns of the stored frame."""
    differs = drawn["take_all"].to_numpy().copy()
    for name, expected in _travelled(stored, travel, settings).items():
        if name in drawn.columns:
            differs |= np.abs(drawn[name].to_numpy() - expected) > _SAME_PLACE
    return drawn.filter(differs)


def as_drawn(history: History, draw: Draw, stored: pl.DataFrame) -> pl.DataFrame:
    """Rows of a shared frame, with the `PER_DRAW` columns as they were at this draw."""
    travel = rows_of(history, "stratum", draw.entry)["travel"].to_numpy()
    columns = {**_travelled(stored, travel, draw.settings), "take_all": np.zeros(len(stored), dtype=np.bool_)}
    own = rows_of(history, "own_window", draw.entry)
    rows = locate(own["unit"].to_numpy(), stored["unit"].to_numpy())
    for name, values in columns.items():
        values[rows[rows >= 0]] = np.nan_to_num(own[name].to_numpy())[rows >= 0]
    return pl.DataFrame({**stored.to_dict(), **columns})


def _travelled(stored: pl.DataFrame, travel: Floats, settings: Settings) -> dict[str, Floats]:
    """The windows of take-some units. One that was ahead has gone slowly, for the rotation to catch up."""
    step = travel[stored["stratum"].to_numpy()] * measure_of(
        stored["size"].to_numpy(), settings.design.size_power
    )
    ahead = np.zeros(len(stored))
    if stored["ahead"].count():
        waited = np.minimum(stored["ahead"].to_numpy(), (1 - LEAST_ADVANCE) * step)
        ahead, step = stored["ahead"].to_numpy() - waited, step - waited
    return {"shift": on_circle(stored["shift"].to_numpy() + step, settings.prn.share), "ahead": ahead}
