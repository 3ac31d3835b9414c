"""The columns that tell a reader which unit a row is about: its id, and the frame's other columns."""

import polars as pl

from occasio.schemas.settings import Settings
from occasio.sql import units
from occasio.sql.catalogue import Draw
from occasio.sql.history import History


def shown_columns(draw: Draw) -> list[str]:
    return without_stratum(draw.columns, draw.settings)


def without_stratum(columns: list[str], settings: Settings) -> list[str]:
    """A frame's other columns, less one that would only repeat our own `stratum`."""
    return [name for name in columns if (name,) != settings.frame.strata or name != "stratum"]


def unclaimed(name: str, ours: set[str], theirs: list[str], prefix: str = "frame_") -> str:
    """A frame's column keeps its name, unless one of ours has it."""
    if name.lower() not in ours:
        return name
    while name.lower() in ours or name in theirs:
        name = prefix + name
    return name


def with_ids(history: History, rows: pl.DataFrame) -> pl.DataFrame:
    if "unit" not in rows.columns:
        return rows
    ids = pl.Series(dtype=pl.String)
    if len(rows):
        ids = units.registered(history, units.integers(rows["unit"]))["unit_id"]
    return rows.with_columns(unit=ids).rename({"unit": "unit_id"})
