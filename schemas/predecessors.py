"""The column in which a frame names the units that its new ids continue."""

from collections.abc import Iterator

import polars as pl

from occasio.schemas.errors import Problem

SEPARATOR = ";"
_LINES_KEPT = 50


def links_of(ids: pl.Series, cells: pl.Series) -> pl.DataFrame:
    """A row for each predecessor that a unit names: the unit's `row` and `unit_id`, and the `predecessor`."""
    named = pl.DataFrame({"unit_id": ids, "predecessor": cells}).with_row_index("row").drop_nulls()
    links = named.with_columns(pl.col("predecessor").str.split(SEPARATOR)).explode("predecessor")
    links = links.with_columns(pl.col("predecessor").str.strip_chars())
    return links.filter(pl.col("predecessor") != "").unique().sort("row", "predecessor")


def impossible_links(links: pl.DataFrame, column: str, file: str, lines: pl.Series) -> Iterator[Problem]:
    """The links that lead from a unit back to itself, at once or by way of others."""
    to_itself = pl.col("unit_id") == pl.col("predecessor")
    if len(own := links.filter(to_itself)):
        remedy = "Leave it blank for a unit whose id has not changed."
        yield link_problem(own, file, lines, f"{column} names the unit itself", remedy)
    if len(circle := _circular(links.filter(~to_itself))):
        remedy = "Give each new id the id that it had before, and leave the rest blank."
        yield link_problem(circle, file, lines, f"{column} leads in a circle", remedy)


def link_problem(links: pl.DataFrame, file: str, lines: pl.Series | None, cause: str, remedy: str) -> Problem:
    rows = links["row"].unique()
    at_fault = () if lines is None else tuple(lines.gather(rows).sort().head(_LINES_KEPT))
    first = links if lines is None else links.sort(lines.gather(links["row"]))
    return Problem(file, cause, remedy, at_fault, len(rows), f'"{first["predecessor"][0][:80]}"')


def _circular(links: pl.DataFrame) -> pl.DataFrame:
    """What is left once the loose ends have been cut off, again and again."""
    unit, predecessor = pl.col("unit_id"), pl.col("predecessor")
    tied = predecessor.is_in(unit.implode()) & unit.is_in(predecessor.implode())
    while len(fewer := links.filter(tied)) < len(links):
        links = fewer
    return links
