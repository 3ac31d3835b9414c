"""Sorting and matching ids, spotting lost leading zeros, and the ids that new ones continue."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from occasio.methods.arrays import Ints
from occasio.schemas.errors import Problem
from occasio.schemas.reading.text import COLUMN, streamed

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


def id_order(ids: pl.Series) -> Ints:
    """The permutation that sorts text by its bytes, blanks first.

    Comparing millions of strings is slow, so it sorts their bytes as integers: eight at first, and then
    four more at a time among those that still tie.
    """
    text = ids.fill_null("").rechunk()
    lowest, highest = str(text.min()).encode(), str(text.max()).encode()
    depth = next((at for at, byte in enumerate(lowest) if byte != highest[at]), len(lowest))
    words = _words(text, depth)
    order = words.arg_sort().to_numpy().astype(np.int64)
    longest = int(text.str.len_bytes().to_numpy().max(initial=0))
    if longest <= depth + 8:
        return order
    key, places = words.to_numpy()[order], np.arange(len(order))
    for skipped in range(depth + 8, longest, 4):
        starts_run = np.concatenate([[True], key[1:] != key[:-1], [True]])
        tied = ~(starts_run[:-1] & starts_run[1:])
        places, run = places[tied], np.cumsum(starts_run[:-1][tied], dtype=np.uint64)
        if not len(places):
            break
        rows = order[places]
        key = run << np.uint64(32) | _words(text.gather(rows), skipped).to_numpy() >> np.uint64(32)
        within = np.argsort(key)
        order[places], key = rows[within], key[within]
    return order


def _words(text: pl.Series, start: int) -> pl.Series:
    """Eight bytes of each text as an integer, with zeros for those past its end."""
    padded = COLUMN.cast(pl.Binary).bin.slice(start, 8) + bytes(8)
    return streamed(text, padded.bin.slice(0, 8).bin.reinterpret(dtype=pl.UInt64, endianness="big"))


def in_id_order(table: pl.DataFrame, column: str) -> pl.DataFrame:
    """The table sorted by a column of text."""
    if table[column].is_sorted():
        return table
    # Rows are picked several times faster from a table in one piece.
    table = table.rechunk()
    return table[id_order(table[column])]


def pair_ids(left: pl.Series, right: pl.Series) -> tuple[Ints, Ints]:
    """The positions in each list of the ids that both have. Sorted lists are the quickest."""
    first, second = (
        in_id_order(ids.to_frame("id").with_row_index(side), "id").lazy().set_sorted("id")
        for side, ids in (("left", left), ("right", right))
    )
    # Only the streaming engine merges sorted lists; the other builds a hash table of millions of strings.
    pairs = first.join(second, on="id").select("left", "right").cast(pl.Int64).collect(engine="streaming")
    return pairs["left"].to_numpy(), pairs["right"].to_numpy()


def zero_twins(new: pl.Series, missing: pl.Series) -> pl.DataFrame:
    """Pairs of a `new` and a `missing` value that differ only in their leading zeros."""
    if not (new.str.starts_with("0").any() or missing.str.starts_with("0").any()):
        new = missing = new.clear()
    left, right = (
        pl.DataFrame({name: values, "digits": values.str.strip_chars_start("0")})
        for name, values in (("new", new), ("missing", missing))
    )
    return left.join(right, on="digits").drop("digits").sort("new", "missing")


LOST_ZEROS_REMEDY = (
    "A spreadsheet does this to a column of numbers: export it again with that column as text."
)
