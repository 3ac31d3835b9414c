"""The enterprise that each contributing unit belongs to, and whether it has waived its protection."""

import numpy as np
import polars as pl

from occasio.methods.arrays import Ints
from occasio.schemas.reading.words import read_flags
from occasio.schemas.settings.fields import nearest
from occasio.schemas.settings.release import DisclosureSettings
from occasio.sql import units
from occasio.sql.catalogue import Draw, Vintage
from occasio.sql.history import History


class UnusableColumn(Exception):
    """A column that `[disclosure]` names cannot be read. `key` is its setting."""

    def __init__(self, key: str, cause: str, remedy: str) -> None:
        super().__init__(cause)
        self.key, self.cause, self.remedy = f"disclosure.{key}", cause, remedy


def enterprises_of(
    history: History, vintage: Vintage, rules: DisclosureSettings, wanted: Ints
) -> pl.DataFrame:
    """`unit`, `enterprise` (numbered from 0) and `waived`. A waiver counts only if all the units have it."""
    rows = pl.DataFrame({"unit": np.unique(wanted)}).with_columns(name=pl.lit(None, pl.String), waived=False)
    if rules.enterprise not in (None, vintage.settings.frame.id):
        names, _ = _frame_column(history, vintage, "enterprise", str(rules.enterprise), rows)
        rows = rows.with_columns(name=names)
    if rules.waiver is not None:
        text, draw = _frame_column(history, vintage, "waiver", rules.waiver, rows)
        waived, unreadable = read_flags(text, draw.settings.frame.format)
        if unreadable.any():
            cause = f'names "{rules.waiver}", which is not always yes or no in the frame for {draw.period}'
            raise UnusableColumn("waiver", cause, "Name a column of yes and no, or remove the setting.")
        rows = rows.with_columns(waived=waived.fill_null(False))
    own = pl.when(pl.col("name").is_null()).then("unit")
    rows = rows.with_columns(enterprise=pl.struct("name", own).rank("dense").cast(pl.Int64) - 1)
    return rows.select("unit", "enterprise", pl.col("waived").all().over("enterprise"))


def _frame_column(
    history: History, vintage: Vintage, key: str, column: str, rows: pl.DataFrame
) -> tuple[pl.Series, Draw]:
    """Each unit's value on the period's frame, or on the last one before it that listed the unit.

    A period from before the frames had the column takes it from the first that has.
    """
    own = history.draw(vintage.draw)
    first = next(
        (each for each in (own, *history.all_draws) if each.number >= own.number and column in each.columns),
        None,
    )
    if first is None:
        cause = f'names "{column}", which the frame for {own.period} does not have, nor any later one'
        remedy = f"{nearest(column, own.columns)} A new column can serve once a frame with it is drawn."
        raise UnusableColumn(key, cause, remedy.strip())
    earlier = (history.draw(history.response_set(entry).draw) for entry in reversed(vintage.responses[:-1]))
    missing, found = (
        units.integers(rows["unit"]),
        [pl.DataFrame(schema={"unit": pl.Int64, "text": pl.String})],
    )
    for draw in (first, *earlier):
        if len(missing) and column in draw.columns:
            listed = units.integers(units.frame_rows(history, draw, ["unit"], missing)["unit"])
            found.append(
                pl.DataFrame(
                    {"unit": listed, "text": units.frame_text(history, draw, [column], missing)[column]}
                )
            )
            missing = np.setdiff1d(missing, listed)
    return rows.join(pl.concat(found), on="unit", how="left", maintain_order="left")["text"], first
