"""Ids and codes that a workbook stores as the number 11 and displays as 0011."""

from collections.abc import Callable
from dataclasses import replace

import polars as pl

from occasio.schemas.reading.names import INVISIBLE
from occasio.schemas.reading.source import Grid, Source

Held = Callable[[str], pl.Series | None]
"""The values that a survey has stored for a column, if any."""


def as_displayed(grid: Grid, source: Source, held: Held | None) -> Grid:
    """Gives cells their zeros, unless the survey holds them without: a unit keeps its id and its PRN."""
    columns = []
    for name, displayed in grid.displayed.items():
        bare = grid.cells[name]
        displayed = displayed.set(displayed.eq_missing(bare), None)
        if not displayed.count():
            continue
        if held and (known := held(name.removesuffix(INVISIBLE))) is not None:
            displayed = _unless_held_bare(displayed, bare, known, source)
        if source.columns.get(name) in ("id", "code") and displayed.count():
            source.detected["zeros"] = "as displayed"
            _refuse_two_spellings(displayed, grid, name, source)
        columns.append(displayed.fill_null(bare).alias(name))
    return replace(grid, cells=grid.cells.with_columns(columns)) if columns else grid


def _unless_held_bare(displayed: pl.Series, bare: pl.Series, known: pl.Series, source: Source) -> pl.Series:
    """Values that are new to the survey are spelled as most of the known ones are."""
    padded = displayed.is_not_null()
    with_zeros = displayed.is_in(known.implode()).fill_null(False)
    # Beside a unit 11, the unit 0011 is another.
    taken = bare.is_in(bare.filter(~padded).implode()) & (source.columns.get(bare.name) == "id")
    without = padded & bare.is_in(known.implode()) & ~with_zeros & ~taken
    if not without.any():
        return displayed
    if bare.name in source.columns:
        source.notes.append(
            f"The workbook displays {bare.name} with zeros that the survey's history lacks, so it is read "
            "without them, as before. Spell it so in text files too."
        )
    return displayed.set(~with_zeros & ~taken if without.sum() > with_zeros.sum() else without, None)


def _refuse_two_spellings(displayed: pl.Series, grid: Grid, name: str, source: Source) -> None:
    """Rows pasted in without the column's format would otherwise make a second stratum, or a second unit."""
    cells = pl.DataFrame(
        {"number": grid.numbers[name], "text": displayed.fill_null(grid.cells[name]), "line": grid.lines}
    ).drop_nulls()
    # Whole numbers lose their decimals later, so 1.00 and 1 agree.
    spelling = pl.col("text").str.replace(r"^([1-9][0-9]*|0)\.00?$", "${1}")
    odd = cells.filter(spelling != spelling.first().over("number"))
    if len(odd):
        raise source.refusal(
            f"{name} displays one number with zeros in some cells and without them in others",
            "Give the whole column one format.",
            lines=odd["line"],
            evidence=odd["text"][0],
        )
