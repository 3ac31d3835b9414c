"""Sorting and matching ids, and spotting ids and codes that have lost their leading zeros."""

import numpy as np
import polars as pl

from occasio.methods.arrays import Ints
from occasio.schemas.streaming import COLUMN, streamed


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
