"""How much of a period's release is hidden, and for which breakdown's sake."""

from dataclasses import dataclass

import polars as pl

from occasio.sql.catalogue import Vintage
from occasio.sql.history import History
from occasio.tasks.release.disclosure.cells import IS_HIDDEN, IS_NEEDED, cells_of


@dataclass(frozen=True)
class HiddenIn:
    breakdown: str
    cells: int
    hidden: int
    value_share: float | None
    """Of the absolute values, as a mean over the totals."""
    caused: int
    """The cells of any breakdown that are hidden to protect this one's."""


def load_suppression(history: History, vintage: Vintage) -> list[HiddenIn]:
    """The costliest breakdown first. Empty until the vintage is released under disclosure control."""
    if history.protecting_entry(vintage) is None:
        return []
    cells, value = cells_of(history, vintage), pl.col("value").abs()
    caused = dict(cells.filter(IS_NEEDED).group_by("cause").len().rows())
    by_total = cells.group_by("breakdown", "total", maintain_order=True).agg(
        cells=pl.len(),
        hidden=IS_HIDDEN.sum(),
        share=(value.filter(IS_HIDDEN).sum() / value.sum()).fill_nan(None),
    )
    rows = by_total.group_by("breakdown", maintain_order=True).agg(
        pl.sum("cells", "hidden"), pl.mean("share")
    )
    found = (
        HiddenIn(name, count, hidden, share, caused.get(name, 0))
        for name, count, hidden, share in rows.rows()
    )
    return sorted(found, key=lambda each: -each.caused)
