"""How much of a period's release is hidden, and for which breakdown's sake."""

from dataclasses import dataclass

import polars as pl

from occasio.tasks.release.disclosure.cells import IS_HIDDEN, IS_NEEDED
from occasio.tasks.release.editions import Edition


@dataclass(frozen=True)
class HiddenIn:
    breakdown: str
    cells: int
    hidden: int
    value_share: float | None
    """Of the absolute values, as a mean over the totals."""
    caused: int
    """The cells of any breakdown that are hidden to protect this one's."""


def load_suppression(edition: Edition, period: str) -> list[HiddenIn]:
    """The costliest breakdown first. Empty without disclosure control."""
    if (cells := edition.cells(period)) is None:
        return []
    value = pl.col("value").abs()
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
